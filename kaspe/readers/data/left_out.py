"""Stop where a column that was left out says that the rows mean something else."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from kaspe.data.labels import some
from kaspe.errors import KaspeError
from kaspe.readers.data.cells import numbers
from kaspe.readers.data.columns import NO_COINCIDENCE
from kaspe.readers.data.groups import Conditions
from kaspe.readers.data.names import FREQUENCY, OCCASION, is_named, names_a_time, names_an_index
from kaspe.readers.data.readings import Observed


def require_no_frequencies(observed: Observed, conditions: Conditions) -> None:
    """For rows that may come in any number. A table of frequencies lists each value once."""
    if not observed.left_out or observed.parts:
        return
    table = observed.values.reshape(len(observed.values), -1)
    rows = list(zip(*table.T.tolist(), *(x.tolist() for x in conditions.values()), strict=False))
    consecutive = np.all(table % 1 == 0) and np.ptp(table) < 2 * len(rows)
    is_distinct = len(set(rows)) == len(rows) > 2
    listed = is_distinct and consecutive and (conditions or rows == sorted(rows))
    for name, cells in observed.left_out.items():
        x = numbers(cells, ".")
        x = x[np.isfinite(x)]
        counts = 2 * len(x) > len(cells) and np.all(x >= 0) and np.all(x % 1 == 0) and np.ptp(x) > 0
        is_index = names_an_index(name) or (len(x) >= NO_COINCIDENCE and np.all(np.diff(x) == 1))
        if counts and not is_index and (listed or is_named(FREQUENCY, name)):
            raise KaspeError(
                f"{observed.source}: {name!r} was left out, but it may say how often each row was "
                f"seen. If so, add frequencies: {name} to observed; if not, frequencies: false. "
                f"In a notebook, give observed.loc[observed.index.repeat(observed[{name!r}])] or "
                "the rows as they are, in either case without that column."
            )


def require_one_subject(observed: Observed, conditions: Conditions) -> None:
    """Two studies may use the same number for different subjects."""
    rows = observed.rows
    if rows is None or any(len(x) != len(rows) for x in conditions.values()):
        return
    times = {name: x for name, x in observed.left_out.items() if names_a_time(name)}
    others = {name: x for name, x in observed.left_out.items() if name not in times}
    design = list(zip(*(x.tolist() for x in (conditions | times).values()), strict=True))
    blocks = np.cumsum(np.diff(rows, prepend=0) > 2)  # of adjacent rows; a blank one parts nothing
    clocks = [x for name, x in (conditions | times).items() if names_a_time(name)]
    restarts = [np.diff(blocks) > 0, *(np.diff(numbers(x.astype(str), ".")) < 0 for x in clocks)]
    occasions = [name for name in others if is_named(OCCASION, name)]
    suspects = {name: x for name, x in others.items() if name not in occasions}
    for name, parts in (suspects if occasions else suspects | {"": blocks}).items():
        changes, sizes = parts[1:] != parts[:-1], Counter(parts.tolist()).values()
        if len(sizes) < 2 or min(sizes) < 2:
            continue
        # The same times or conditions come once in each part, or the parts start where they do.
        repeats = len(set(design)) < len(set(zip(parts, design, strict=False))) == len(rows)
        if repeats or (name and any(np.array_equal(changes, x) for x in restarts)):
            raise KaspeError(
                f"its rows start again in row {rows[changes.argmax() + 1]}. If these are different "
                f"subjects, tell them apart by several columns, as in by: [{name or 'study'}, "
                "subject]. If they are one, set order: keep."
            )


def require_one_order(each: Mapping[str, Observed]) -> None:
    """Rows are matched to the simulator's by position, so a column that keys them must agree."""
    orders: dict[tuple[str, frozenset[str]], tuple[str, list[str]]] = {}
    for name, observed in each.items():
        for column, cells in observed.left_out.items():
            keys = cells.tolist()
            other, order = orders.setdefault((column, frozenset(keys)), (name, keys))
            if order != keys and len(set(keys)) == len(keys) == len(order):
                raise KaspeError(
                    f"{column!r} runs {some(keys)} in data set {name!r}, but {some(order)} in "
                    f"{other!r}. Sort each one's rows in the simulator's order. If that column "
                    "has no bearing on the order, delete it."
                )


def differences_in_times(each: Mapping[str, Observed]) -> list[str]:
    """The first row in which each one's times part from those of the first that has any."""
    timed, found = [(name, x.times) for name, x in each.items() if x.times], []
    for name, times in timed[1:]:
        for own, other in ((timed[0][1].get(part), x) for part, x in times.items()):
            if not own or own.dated != other.dated:
                continue
            apart = abs(own.values[: len(other)] - other.values[: len(own)]) > 0
            for i in np.flatnonzero(apart)[:1]:
                found.append(
                    f"The times differ: row {i + 1} has {own.name!r} {own.texts[i]} in "
                    f"{timed[0][0]!r}, but {other.texts[i]} in {name!r}."
                )
    return list(dict.fromkeys(found))
