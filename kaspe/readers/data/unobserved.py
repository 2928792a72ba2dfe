"""Check the names of the outputs that the user wants inferred, against the model and the data."""

import math
from collections.abc import Sequence

from kaspe.data.form import VARIES, Form
from kaspe.data.labels import some
from kaspe.errors import KaspeError
from kaspe.readers.data.readings import Readings

MOST_VALUES = 10_000  # of one output


def require_outputs(unobserved: Sequence[str], form: Form) -> None:
    if not form.named:
        raise KaspeError(
            f"unobserved names {some(unobserved)}, but the simulator's outputs have no names. "
            f"Let simulate return a dict, such as {{'data': ..., {unobserved[0]!r}: ...}}."
        )
    for name in unobserved:
        if name not in form.shapes:
            raise KaspeError(
                f"unobserved: the simulator gives no {name!r}, only {some(list(form.shapes))}. "
                "Correct the name, or return it from simulate."
            )
        if VARIES in form.shapes[name]:
            raise KaspeError(
                f"unobserved: the length of {name!r} varies, so its values have no fixed places. "
                "Return it on a fixed grid, or return its length or its total."
            )
        if not 0 < (size := math.prod(form.shapes[name])) <= MOST_VALUES:
            raise KaspeError(
                f"unobserved: {name!r} has {size:,} values, and may have 1 to {MOST_VALUES:,}. "
                "Return it on another grid."
            )
    if set(form.shapes) <= set(unobserved):
        raise KaspeError(
            "unobserved names every output of the simulator, which leaves none to compare with "
            "the data. Take out those that were observed."
        )


def remarks_on_data(unobserved: Sequence[str], readings: Readings) -> list[str]:
    """A file may hold more than is used. What the user listed as observed may not be left out."""
    whole = readings.candidates
    given = list(readings.parts) or (whole[0].table.names if isinstance(whole, list) else [])
    both = [name for name in unobserved if name in given]
    if both and readings.exact:
        raise KaspeError(
            f"{some(both)} is both observed and unobserved. Take it out of one of them. To infer "
            "the values in its gaps, return it a second time under another name."
        )
    return [f"The data's {name!r} is not used, because unobserved names it." for name in both]
