"""Simulators that take conditions: of a single trial, or of all the rows of a data set.

A simulated row is stored as its values, then its conditions.
"""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.data.labels import some
from kaspe.errors import KaspeError
from kaspe.model.contract import Returned, is_lone_nan, unpack

FEW_LEVELS = 12  # with no more, a condition may be a factor, with no values between its levels
SLACK = 0.05  # of a number's range, by which a later data set's may lie beyond it


def per_trial(simulate: Callable[..., Any]) -> Callable[..., Any]:
    """Declare that a simulator makes single, independent trials. A data set may hold any number.

    Args:
        simulate: `simulate(theta, rng)` returns one trial for each θ: (n,) or (n, k). If it has an
            argument `conditions`, that is a dict of (n,) arrays.

    Example:
        >>> @kaspe.per_trial
        ... def simulate_trial(theta, rng, conditions):
        ...     return rng.normal(theta[:, 0] * conditions["dose"])
    """

    @functools.wraps(simulate)
    def marked(*arguments: Any, **keywords: Any) -> Any:
        return simulate(*arguments, **keywords)

    marked.per_trial = True  # type: ignore[attr-defined]
    return marked


class MissingConditionError(KaspeError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class Given(dict[str, Array]):
    """The conditions, as a simulator gets them."""

    def __missing__(self, name: str) -> Array:
        raise MissingConditionError(
            f"simulate asks for the condition {name!r}, but has only {some(list(self))}. Add it "
            "to conditions."
        )


@dataclass(frozen=True)
class Design:
    """The distinct conditions of the observed data. Simulations draw theirs from these."""

    names: list[str]
    levels: list[list[str]]  # of each condition that is text, which `rows` has by number
    rows: Array
    # Unless the rows are trials: the distinct data sets' conditions, end to end.
    tables: Array | None = None
    lengths: Array | None = None
    personal: Array | None = None  # whether most of a condition's values are one data set's alone
    # Each condition's numpy type, unless that is just float for fractions and int for the others.
    types: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, datasets: Sequence[Mapping[str, Array]]) -> "Design":
        if not (names := list(datasets[0])):
            return cls([], [], np.zeros((1, 0)))
        every = {name: np.concatenate([each[name] for each in datasets]) for name in names}
        levels: list[list[str]] = [
            np.unique(x).tolist() if x.dtype.kind == "U" else [] for x in every.values()
        ]
        coded = cls(names, levels, np.empty(0)).coded(every, len(every[names[0]]))
        each = np.split(coded, np.cumsum([len(own[names[0]]) for own in datasets])[:-1])
        tables = [x for _, x in sorted({x.tobytes(): x for x in each}.items())]
        holders = (
            np.unique(np.concatenate([np.unique(x[:, j]) for x in each]), return_counts=True)[1]
            for j in range(len(names))
        )
        personal = np.array([len(x) > 2 < len(each) and np.median(x) < 2 for x in holders])
        lengths = np.array([len(x) for x in tables])
        design = cls(names, levels, np.unique(coded, axis=0), np.vstack(tables), lengths, personal)
        types = ["int64" if x.dtype.kind == "U" else x.dtype.name for x in every.values()]
        return design if types == design.dtypes else replace(design, types=types)

    @functools.cached_property
    def dtypes(self) -> list[str]:
        return self.types or ["float64" if np.any(x % 1) else "int64" for x in self.rows.T]

    def of_trials(self) -> "Design":
        return replace(self, tables=None, lengths=None)

    @property
    def has_memory(self) -> bool:
        """Whether a simulation is a whole data set, whose rows may depend on each other."""
        return self.tables is not None

    @functools.cached_property
    def each(self) -> list[Array]:
        """The conditions of each distinct data set."""
        assert self.tables is not None and self.lengths is not None
        return np.split(self.tables, self.lengths.cumsum()[:-1])

    @property
    def factors(self) -> list[bool]:
        """Whether each condition has levels, as a text has, and not a range, as a dose has."""
        few = np.array([len(np.unique(x)) <= FEW_LEVELS for x in self.rows.T], bool)
        few &= True if self.personal is None else ~self.personal
        return [bool(levels or x) for levels, x in zip(self.levels, few, strict=True)]

    def coded(self, conditions: Mapping[str, Array], rows: int) -> Array:
        """(rows, conditions), with NaN for a text that it does not know."""
        found = np.full((rows, len(self.names)), np.nan)
        for j, (name, levels) in enumerate(zip(self.names, self.levels, strict=True)):
            if not levels and conditions[name].dtype.kind != "U":
                found[:, j] = conditions[name]
            for number, level in enumerate(levels):
                found[conditions[name].astype(str) == level, j] = number
        return found

    def covers(self, coded: Array) -> bool:
        """Whether the simulations teach about a data set with these conditions."""
        factors, slack = np.array(self.factors, bool), SLACK * np.ptp(self.rows, axis=0)
        known = set(map(tuple, self.rows[:, factors].tolist()))
        within = np.all((coded >= self.rows.min(0) - slack) & (coded <= self.rows.max(0) + slack))
        if self.lengths is not None:
            within &= self.lengths.min() <= len(coded) <= self.lengths.max()
        return bool(within) and set(map(tuple, coded[:, factors].tolist())) <= known

    def as_given(self, coded: Array) -> dict[str, Array]:
        def column(j: int) -> Array:
            if self.levels[j]:
                return np.array(self.levels[j])[coded[..., j].astype(int)]
            return coded[..., j].astype(self.dtypes[j])

        return Given({name: column(j) for j, name in enumerate(self.names)})


def share_of_gaps(tables: Sequence[Array]) -> float:
    """That training hides, if these data sets have any. It is coarse, so that it rarely changes."""
    return float(np.ceil(5 * np.isnan(np.vstack(tables)).mean()).clip(max=4) / 5)


def under(design: Design, simulate: Callable[..., Any]) -> Callable[..., Any]:
    """As an ordinary simulator, which draws the conditions too."""
    wanted = inspect.signature(simulate).parameters.get("conditions")
    if design.names and not wanted:
        raise KaspeError(
            f"The observed data have the conditions {some(design.names)}, but simulate takes "
            "none. Define it as simulate(theta, rng, conditions)."
        )
    if wanted and wanted.default is wanted.empty and not design.names:
        raise KaspeError(
            "simulate takes conditions, but none are given. Name their columns, as in observed: "
            '{file: ..., conditions: [dose]}, or with conditions=["dose"] in a notebook.'
        )
    if getattr(simulate, "per_trial", False):
        return functools.partial(_trials, design, simulate)
    return functools.partial(_data_sets, design, simulate) if design.names else simulate


def _trials(
    design: Design, simulate: Callable[..., Any], theta: Array, rng: np.random.Generator
) -> Returned | None:
    coded = design.rows[rng.integers(len(design.rows), size=len(theta))]
    keywords = {"conditions": design.as_given(coded)} if design.names else {}
    if (returned := unpack(simulate(theta, rng, **keywords))) is None:
        return None
    columns, named = list(returned.parts.values()), "" not in returned.parts
    for part in columns:
        widest = (len(theta), 1) if named else np.shape(part)[:2]
        if isinstance(part, list) or np.shape(part) not in ((len(theta),), widest):
            raise KaspeError(
                f"simulate is per_trial, so return one trial for each of the {len(theta)} rows "
                "of theta: an array of shape (n,) or (n, k), or a dict of (n,) arrays."
            )
    if len(columns[0]) != len(theta):
        return returned  # which `Simulator` explains
    return Returned({"": np.column_stack([*columns, coded])}, _labels(returned, design), False)


def _data_sets(
    design: Design, simulate: Callable[..., Any], theta: Array, rng: np.random.Generator
) -> Returned | None:
    """The simulator is called once for each number of rows."""
    tables = [design.each[i] for i in rng.integers(len(design.each), size=len(theta))]
    lengths, labels = np.array([len(table) for table in tables]), list[str]()
    for length in np.unique(lengths).tolist():
        own = np.flatnonzero(lengths == length)
        coded = np.array([tables[i] for i in own])
        returned = unpack(simulate(theta[own], rng, conditions=design.as_given(coded)))
        if returned is None or (returned.listed and length > 1 and is_lone_nan(returned.parts)):
            return returned
        parts = [_by_row(part, len(own), length) for part in returned.parts.values()]
        for i, rows in zip(own, np.concatenate([*parts, coded], axis=2), strict=True):
            tables[i] = rows
        if "" not in returned.parts or len(returned.labels) == parts[0].shape[2]:
            labels = _labels(returned, design)
    return Returned({"": tables}, labels, listed=True)


def _by_row(part: Any, n: int, rows: int) -> Array:
    shape = part.shape if isinstance(part, np.ndarray) else (len(part), "varying")
    if shape[:2] != (n, rows) and not (shape == (n,) and rows == 1):
        raise KaspeError(
            f"simulate got conditions of shape {(n, rows)}, and returned shape {shape}. Return a "
            "value for each of their rows: an array of shape (n, rows) or (n, rows, k), or a dict "
            "of (n, rows) arrays. If it makes one trial, put @kaspe.per_trial above it."
        )
    return part.reshape(n, rows, -1)


def _labels(returned: Returned, design: Design) -> list[str]:
    labels = returned.labels if "" in returned.parts else list(returned.parts)
    return labels and [*labels, *design.names]
