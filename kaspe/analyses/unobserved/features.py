"""θ and the data, as the inputs of a regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from kaspe.arrays import Array
from kaspe.scaling import soften
from kaspe.transforms import Standardiser, Whitening

FITTED_VALUES = 300_000  # of a column: enough to estimate its scale


def as_table(x: Array) -> Array:
    """(n, ...) → (n, rows, columns). The rows are along the longest axis, which is mostly time."""
    x = x.reshape(len(x), *(x.shape[1:] or (1,)))
    x = np.moveaxis(x, 1 + int(np.argmax(x.shape[1:])), 1)
    return x.reshape(*x.shape[:2], -1)


def from_table(table: Array, shape: tuple[int, ...]) -> Array:
    """(..., rows, columns) → (..., *shape), which undoes `as_table`."""
    first, axis, sides = table.ndim - 2, int(np.argmax(shape)), list(shape)
    rows = sides.pop(axis)
    return np.moveaxis(table.reshape(*table.shape[:first], rows, *sides), first, first + axis)


def pooled(table: Array) -> Array:
    """(values, columns): the rows of the first simulations, end to end."""
    return table[: max(2000, FITTED_VALUES // table.shape[1])].reshape(-1, table.shape[2])


def wide_standardiser(x: Array) -> Standardiser:
    """By the range of 98% of each column, so that the whole of a trend stays on a linear scale."""
    least, low, centre, high, most = np.nanquantile(x, [0, 0.01, 0.5, 0.99, 1], axis=0)
    width = np.where(high > low, high - low, most - least)
    return Standardiser(centre, np.where(width > 0, width / 4, 1))


def smallest_size(x: Array) -> Array:
    """Of each column, apart from zeros and the very few below it: the floor of its logarithm."""
    sizes = (np.abs(column[np.abs(column) > 0]) for column in x.T)
    return np.array([np.quantile(each, 0.002) if len(each) else 1.0 for each in sizes])


@dataclass(frozen=True)
class _Columns:
    """Each column gives its value and the log of its size, which tells of a rate or a variance."""

    is_gap: Array  # (rows, columns), in the observed data
    origin: Array  # from which sizes are measured
    floor: Array
    standardiser: Standardiser

    @classmethod
    def fit(cls, table: Array, is_gap: Array) -> Self:
        x = pooled(table)
        origin = np.where(x.min(0) >= 0, 0, np.median(x, axis=0))
        floor = smallest_size(x - origin)
        return cls(is_gap, origin, floor, wide_standardiser(_with_sizes(x, origin, floor)))

    def __call__(self, table: Array) -> Array:
        z = soften(self.standardiser.forward(_with_sizes(table, self.origin, self.floor)))
        return np.where(np.tile(self.is_gap, 2), 0, z).astype(np.float32)


def _with_sizes(x: Array, origin: Array, floor: Array) -> Array:
    return np.concatenate([x, np.arcsinh(np.abs(x - origin) / floor)], -1)


@dataclass(frozen=True)
class Inputs:
    """Of n simulations; or of n draws of θ, each with the observed data."""

    static: Array  # (n, features): θ, and the data that are single numbers
    series: list[Array]  # (n, rows, features) each, with 0 in the observed data's gaps

    def __len__(self) -> int:
        return len(self.static)

    def __getitem__(self, rows: Array | slice) -> "Inputs":
        return Inputs(self.static[rows], [x[rows] for x in self.series])


@dataclass(frozen=True)
class Features:
    whitening: Whitening
    pieces: list[_Columns]

    @classmethod
    def fit(cls, u: Array, tables: Sequence[Array], observed: Sequence[Array]) -> Self:
        pairs = zip(tables, observed, strict=True)
        return cls(Whitening.fit(u), [_Columns.fit(x, np.isnan(own[0])) for x, own in pairs])

    @property
    def gaps(self) -> list[Array]:
        """(rows, columns) for each series."""
        return [piece.is_gap for piece in self.pieces if len(piece.is_gap) > 1]

    def __call__(self, u: Array, tables: Sequence[Array]) -> Inputs:
        """A lone data set serves every row of `u`."""
        each = [piece(x) for piece, x in zip(self.pieces, tables, strict=True)]
        each = [np.broadcast_to(x, (len(u), *x.shape[1:])) for x in each]
        single = [x[:, 0] for x in each if x.shape[1] == 1]
        static = np.hstack([soften(self.whitening.forward(u)), *single], dtype=np.float32)
        return Inputs(static, [x for x in each if x.shape[1] > 1])
