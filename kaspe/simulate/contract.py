"""What a simulator takes and what it returns, and what to say when it does otherwise."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from kaspe.arrays import Array, is_pandas, real_array
from kaspe.data.labels import order, some
from kaspe.errors import KaspeError


@dataclass(frozen=True)
class Returned:
    y: Array
    labels: list[str]  # of its last axis, from a DataFrame's columns or a Series' index


def check_arguments(simulate: Callable[..., Any]) -> list[str]:
    """The names of its arguments, of which the first two take θ and the generator."""
    if not callable(simulate):
        raise KaspeError(f"simulate must be a function of (theta, rng), and is {simulate!r:.60}.")
    # A decorator may supply arguments of its own, so only ours is looked through.
    single = getattr(simulate, "one_at_a_time", False)
    called = getattr(simulate, "__wrapped__", simulate) if single else simulate
    signature = inspect.signature(called, follow_wrapped=False)
    names = list(inspect.signature(simulate).parameters)
    try:
        signature.bind(0, 0, **{name: 0 for name in names if name == "observed_size"})
        if names[:1] != ["rng"]:
            return [*names, "_", "_"]
    except TypeError:
        pass
    raise KaspeError(
        f"simulate takes ({', '.join(names)}), but it is called as simulate(theta, rng). Define "
        "it with these two arguments: theta holds all the parameters, and rng is the numpy "
        "Generator to draw its noise from. Give any other argument a default."
    )


def unpack(result: Any) -> Returned | None:
    """None if the result is a list of one None, as a function of a single θ gives."""
    parts = result if isinstance(result, list) and result else [result]
    if parts is result and len(parts) == 1 and parts[0] is None:
        return None
    if all(part is None for part in parts):
        result = None
    if isinstance(parts[0], Mapping):
        raise KaspeError(
            "simulate returned a dict. Return an array, or a DataFrame if the data have names."
        )
    if parts is not result:  # a batch's rows are its draws, so only columns can be labels
        labels = _labels(result) if getattr(result, "ndim", 0) == 2 else []
        return Returned(real_array(result, "simulate"), labels)
    if labels := _labels(parts[0]):
        each = (Returned(real_array(part, "simulate"), _labels(part)) for part in parts)
        result = [in_order(part, labels) for part in each]
    return Returned(real_array(result, "simulate"), labels)


def in_order(returned: Returned, labels: list[str]) -> Array:
    if not returned.labels or returned.labels == labels:
        return returned.y
    if len(returned.labels) != len(labels) or not (places := order(labels, returned.labels)):
        raise KaspeError(
            f"simulate labelled its data {some(labels)}, then {some(returned.labels)}. Return the "
            "same columns each time."
        )
    return returned.y[..., places]


def _labels(data: Any) -> list[str]:
    """Names only: numbers on an axis may be times or positions, which can change with each draw."""
    names = list(data.axes[-1]) if is_pandas(data) else []
    return names if all(isinstance(name, str) for name in names) else []
