"""A data set as one sequence of values, for a likelihood that predicts each from the earlier ones.

The parts follow each other, each row by row. Every value belongs to a column, whose values share a
scale and a kind of distribution. A list ends with the special value `END`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from kaspe.arrays import Array
from kaspe.data.view import SHORT
from kaspe.method.structure.structure import Block, Structure

END = np.inf
NEAREST = 8  # earlier values of a table that each value sees, besides those of its own row
RADIUS = 2  # of the square of a matrix that it sees
COMPARED = 3000  # simulations, that show which values are constants or copies


@dataclass(frozen=True)
class Values:
    y: Array  # (n, values), with NaN for those that are absent
    given: Array  # (n, k, values): what else is known of each, such as its conditions

    def __getitem__(self, data_sets: Array | slice) -> "Values":
        return Values(self.y[data_sets], self.given[data_sets])


@dataclass(frozen=True)
class Grid:
    """The shape of one part of the sequence."""

    rows: int
    width: int
    is_matrix: bool  # all its values are one column
    is_alike: bool  # its rows have one distribution, but for their dependence on each other
    is_ordered: bool

    @property
    def size(self) -> int:
        return self.rows * self.width

    def nearest(self) -> tuple[Array, Array]:
        """(size, k): how far back each neighbour is, or 0; and whether it is in the same row."""
        row, place = np.divmod(np.arange(self.size)[:, None], self.width)
        if self.is_matrix:
            steps = range(-RADIUS, RADIUS + 1)
            up, left = np.transpose([x for x in product(steps, steps) if x > (0, 0)])
        else:
            lags = range(1 + min(self.rows - 1, NEAREST // self.width + (self.width > NEAREST)))
            up, other = np.transpose(list(product(lags, range(self.width))))
            left = place - other
        back = up * self.width + left
        is_inside = (back > 0) & (row >= up) & (place >= left) & (place - left < self.width)
        return back * is_inside, np.broadcast_to(up == 0, is_inside.shape)


def columns_of(grids: Sequence[Grid]) -> Array:
    """The column of each value."""
    counts = [1 if grid.is_matrix else grid.width for grid in grids]
    starts = np.cumsum([0, *counts])
    pairs = zip(grids, counts, starts, strict=False)
    return np.concatenate([start + np.arange(grid.size) % count for grid, count, start in pairs])


@dataclass(frozen=True)
class Layout:
    structure: Structure
    is_copy: Array  # for each value of a flattened data set: a constant, or an earlier value again
    spans: Array  # for each block: how far a list usually rises

    @classmethod
    def of(cls, structure: Structure, y: Array) -> "Layout":
        some = y[:COMPARED]
        signatures = (np.sqrt(np.arange(len(some)) + np.pi)[:, None] * np.arcsinh(some)).sum(0)
        _, first, which = np.unique(signatures, return_index=True, return_inverse=True)
        is_copy = first[which] != np.arange(y.shape[1])
        # Values far from 0 can share a signature by chance.
        own, originals = some[:, is_copy], some[:, first[which][is_copy]]
        slack = 1e-3 * np.ptp(own, axis=0) + 1e-14 * np.abs(own).max(0)
        is_copy[is_copy] = np.abs(own - originals).max(0) <= slack
        spans = [
            np.median(np.nansum(np.abs(_steps(block, some)[..., _clock(block)]), 1)) + 1e-30
            if block.part.is_list
            else 1.0
            for block in structure.blocks
        ]
        return cls(structure, is_copy | (np.ptp(some, axis=0) == 0), np.array(spans))

    @property
    def grids(self) -> list[Grid]:
        return [_grid(block) for block in self.structure.blocks]

    def __call__(self, y: Array) -> Values:
        """Of flattened data sets."""
        blocks, tables, given = self.structure.blocks, [], []
        has_lists = any(block.part.is_list for block in blocks)
        for block, span in zip(blocks, self.spans, strict=True):
            if block.part.is_list:
                table, progress = _listed(block, y, span)
            else:
                place = block.part.place.T if _is_turned(block) else block.part.place
                table = y[:, place].astype(float, copy=False)
                table[:, self.is_copy[place]] = np.nan
                progress = np.zeros((len(y), 3 * has_lists, len(place)), np.float32)
            tables.append(table.reshape(len(y), -1))
            given.append(progress.repeat(table.shape[2], axis=2))
        return Values(np.hstack(tables) if len(tables) > 1 else tables[0], np.dstack(given))

    @property
    def places(self) -> Array:
        """Of each value of the sequence in a flattened data set. A list's spare row has −1."""
        each = (
            np.pad(x.part.place, ((0, int(x.part.is_list)), (0, 0)), constant_values=-1)
            for x in self.structure.blocks
        )
        pairs = zip(self.structure.blocks, each, strict=True)
        return np.concatenate([(x.T if _is_turned(block) else x).ravel() for block, x in pairs])


def _is_turned(block: Block) -> bool:
    """A narrow matrix whose columns alone have no order is a set of those columns."""
    is_narrow = block.is_matrix and len(block.part.place) <= SHORT
    return is_narrow and block.is_unordered.tolist() == [False, True]


def _grid(block: Block) -> Grid:
    (rows, width), free = block.part.place.shape, block.is_unordered
    if block.part.is_list:
        return Grid(rows + 1, width, False, is_alike=True, is_ordered=True)
    if _is_turned(block):
        return Grid(width, rows, False, is_alike=True, is_ordered=False)
    if block.is_matrix and (free.all() or not free[0] or width > SHORT):
        return Grid(rows, width, True, is_alike=bool(free.all()), is_ordered=True)
    return Grid(rows, width, False, is_alike=bool(free[0]), is_ordered=not free[0])


def _clock(block: Block) -> int:
    """The column that says how far a list has come: the first that rises, or else the first."""
    return int(np.argmax(block.part.rising))


def _steps(block: Block, y: Array) -> Array:
    """A rising column, such as the times of events, is read as its steps."""
    part, values = block.part, y[:, block.part.place]
    steps = np.concatenate([y[:, None, part.least], values[:, :-1]], axis=1)
    is_past = np.arange(len(part.place))[:, None] >= y[:, part.length_at, None, None]
    return np.where(is_past, np.nan, np.where(part.rising, steps, values))


def _listed(block: Block, y: Array, span: float) -> tuple[Array, Array]:
    """A list's rows with its end; and before each row, its number and how far the list has come."""
    table, length = _steps(block, y), y[:, block.part.length_at].astype(int)
    n, rows, width = table.shape
    # A longer list than the view shows must still say that it goes on, by any usual value.
    spare = np.where(np.arange(width) == 0, table[:, [rows // 2]], np.nan)
    table = np.hstack([table, np.where(length[:, None, None] > rows, spare, np.nan)])
    steps = np.nan_to_num(np.abs(table[..., _clock(block)])) / span
    elapsed = (steps.cumsum(1) - steps).clip(max=3)
    count = np.broadcast_to(np.linspace(-1, 1, rows + 1), elapsed.shape)
    table[np.arange(n)[length <= rows], length[length <= rows], 0] = END
    return table, np.stack([count, 2 * elapsed - 1, np.tanh(rows / 8 * (elapsed - 1))], axis=1)
