"""What a simulator takes and what it returns, and what to say when it does otherwise."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kaspe.arrays import Array, is_pandas, is_xarray, real_array
from kaspe.data.axes import Axis, axes_of
from kaspe.data.form import Parts
from kaspe.data.labels import order, some
from kaspe.errors import KaspeError


@dataclass(frozen=True)
class Returned:
    parts: Parts
    labels: list[str]  # of its last axis, from a DataFrame's columns or a Series' index
    listed: bool  # draw by draw, so that their lengths may vary
    axes: dict[str, list[Axis]] = field(default_factory=dict)  # of each output that has any


def check_arguments(simulate: Callable[..., Any]) -> list[str]:
    """The names of its arguments, of which the first two take θ and the generator."""
    if not callable(simulate):
        raise KaspeError(f"simulate must be a function of (theta, rng), and is {simulate!r:.60}.")
    # A decorator may supply arguments of its own, so only ours is looked through.
    single = getattr(simulate, "one_at_a_time", False)
    called = getattr(simulate, "__wrapped__", simulate) if single else simulate
    signature = inspect.signature(called, follow_wrapped=False)
    names = list(inspect.signature(simulate).parameters)
    supplied = ["conditions", *["observed_size"] * (not getattr(simulate, "per_trial", False))]
    try:
        signature.bind(0, 0, **{name: 0 for name in names if name in supplied})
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
    if isinstance(result, Returned):
        return result
    if isinstance(result, Mapping):
        _check_names(result)
        parts = {str(k): _batch(part, f"simulate, as '{k}',") for k, part in result.items()}
        return Returned(parts, [], any(map(_is_list, result.values())))
    if not _is_list(result) or not len(result):  # a batch's rows are draws, and have no labels
        labels = _labels(result) if getattr(result, "ndim", 0) == 2 else []
        return Returned({"": real_array(result, "simulate")}, labels, listed=False)
    if all(draw is None for draw in result):
        return None if len(result) == 1 else unpack(None)
    if isinstance(first := result[0], Mapping):
        for draw in result:
            require_same_names(list(first), list(draw) if isinstance(draw, Mapping) else [""])
        return unpack({name: [draw[name] for draw in result] for name in first})
    if labels := _labels(first):
        result = [in_order(real_array(y, "simulate"), _labels(y), labels) for y in result]
    return Returned({"": _batch(result, "simulate")}, labels, listed=True)


def is_lone_nan(parts: Parts) -> bool:
    """As a function of a single θ may return for a draw that is invalid."""
    return np.shape(lone := parts.get("", ())) == (1,) and bool(np.isnan(lone[0]))


def in_order(y: Array, own: list[str], labels: list[str]) -> Array:
    if not own or own == labels:
        return y
    if len(own) != len(labels) or not (places := order(labels, own)):
        raise KaspeError(
            f"simulate labelled its data {some(labels)}, then {some(own)}. Return the same columns "
            "each time."
        )
    return y[..., places]


def require_same_names(first: list[str], then: list[str]) -> None:
    if set(first) != set(then):
        was, now = (some(names) if all(names) else "an array" for names in (first, then))
        raise KaspeError(f"simulate returned {was}, then {now}. Return the same outputs each time.")


def _check_names(result: Mapping[Any, Any]) -> None:
    if not result or not all(isinstance(name, str) and name for name in result):
        raise KaspeError(
            f"simulate returned a dict with the keys {list(result)}. Name each output with a text."
        )


def _is_list(result: Any) -> bool:
    objects = isinstance(result, np.ndarray) and result.dtype == object and result.ndim == 1
    return objects or isinstance(result, list)


def _batch(draws: Any, source: str) -> Array | list[Array]:
    """One array, or a list if the draws differ in shape."""
    try:
        return real_array(draws, source)
    except KaspeError:
        if not _is_list(draws):
            raise
    return [real_array(draw, source) for draw in draws]


def _labels(data: Any) -> list[str]:
    """Names only: numbers on an axis may be times or positions, which can change with each draw."""
    if is_xarray(data) and data.ndim:
        return axes_of(data)[-1].names
    names = list(data.axes[-1]) if is_pandas(data) else []
    return names if all(isinstance(name, str) for name in names) else []
