"""The parts of a data set, and which of their axes have no order.

Axes of one length are taken for one dimension, and are only ever reordered together. That keeps a
network's rows with its columns, and with an output that describes its nodes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.data.parts import MOST_COLUMNS, Part
from kaspe.method.structure.symmetry import has_order
from kaspe.seeds import stream

TESTED_VALUES, FEWEST_TESTED = 2_000_000, 100  # of the simulations


@dataclass(frozen=True)
class Block:
    """A part, with what is known of it."""

    part: Part
    dimensions: Array  # of its rows and of its columns. A list's rows have one of their own
    is_unordered: Array  # each of the two
    is_symmetric: bool = False

    @property
    def is_network(self) -> bool:
        """Its nodes may still differ, by covariates that the simulator keeps to itself."""
        is_square = self.dimensions[0] == self.dimensions[1]
        return bool(is_square and (self.is_symmetric or self.is_unordered[0]))

    @property
    def is_matrix(self) -> bool:
        """All its values are of one kind, unlike those in the columns of a table."""
        is_wide = self.part.place.shape[1] > MOST_COLUMNS and not self.part.is_list
        return is_wide or self.is_network

    @property
    def description(self) -> str:
        (rows, columns), free = self.part.place.shape, self.is_unordered
        order = ", whose order means nothing" if free[0] else ", whose order matters"
        if self.is_network:
            return f"a network of {rows} nodes{order if free[0] else ', which are not all alike'}"
        if self.is_matrix:
            sides = " and ".join(np.compress(free, ["rows", "columns"]).tolist())
            order = f", where the order of the {sides} means nothing" if sides else order
            return f"a matrix of {rows} by {columns}{order}"
        if rows == 1:
            return f"{columns} single value{'s' * (columns > 1)}"
        items = "values" if columns == 1 else f"rows of {columns} values"
        return f"{'a list of' if self.part.is_list else f'{rows:,}'} {items}{order}"


@dataclass(frozen=True)
class Structure:
    blocks: list[Block]

    @classmethod
    def ordered(cls, parts: Sequence[Part]) -> "Structure":
        def dimensions(number: int, part: Part) -> Array:
            rows, columns = part.place.shape
            return np.array([-1 - number, 1] if part.is_list else [rows, columns])

        return cls([Block(p, dimensions(i, p), np.zeros(2, bool)) for i, p in enumerate(parts)])

    @classmethod
    def of_rows(cls, part: Part, is_set: bool) -> "Structure":
        """Of a table that is known to be a set of rows, or a series."""
        return cls([Block(part, np.array([-1, 1]), np.array([is_set, False]))])

    @classmethod
    def find(cls, parts: Sequence[Part], u: Array, y: Array, seed: int) -> "Structure":
        """From simulations, whose data y are flattened."""
        n = max(FEWEST_TESTED, TESTED_VALUES // y.shape[1])
        u, y, plain = u[:n], y[:n], cls.ordered(parts)
        # A few single values are kept as they are, unless they go with another part's axis.
        tables = [block for block in plain.blocks if block.dimensions[0] != 1]
        lengths = sorted({int(x) for block in tables for x in block.dimensions} - {1})
        free = [x for x in lengths if not plain._has_order(x, u, y, stream(seed, "order", abs(x)))]
        plain = cls.ordered([_as_column_if_alike(block, free) for block in plain.blocks])
        return cls(
            [
                replace(
                    b, is_unordered=np.isin(b.dimensions, free), is_symmetric=_is_symmetric(b, y)
                )
                for b in plain.blocks
            ]
        )

    def along(self, dimension: int, y: Array) -> Iterator[tuple[Block, Array]]:
        """The blocks that have this dimension, each with its tables: (n, dimension, the other)."""
        for block in self.blocks:
            if dimension in block.dimensions:
                table = block.part.table(y)
                yield block, table if block.dimensions[0] == dimension else table.mT

    def _has_order(self, dimension: int, u: Array, y: Array, rng: np.random.Generator) -> bool:
        blocks, tables = map(list, zip(*self.along(dimension, y), strict=True))
        if (part := blocks[0].part).is_list:  # as many first rows as half of the lists have
            rows = int(min(np.median(y[:, part.length_at]), len(part.place)))
            if rows < 2 or np.any(part.rising):
                return True
            is_long = y[:, part.length_at] >= rows
            u, y, tables = u[is_long], y[is_long], [tables[0][is_long, :rows]]
        is_square = [block.dimensions[0] == block.dimensions[1] for block in blocks]
        rest = [b.part.place.ravel() for b in self.blocks if dimension not in b.dimensions]
        others = y[:, np.concatenate([np.empty(0, int), *rest])]
        return len(u) < FEWEST_TESTED or has_order(tables, is_square, others, u, rng)

    @property
    def unordered(self) -> list[int]:
        """The dimensions that have no order."""
        return sorted({int(x) for b in self.blocks for x in b.dimensions[b.is_unordered]})

    def shuffled(self, y: Array) -> Array:
        """Flattened data sets, as they might come from the simulator, however they were sorted."""
        return np.take_along_axis(y, self.shuffle(y), axis=1)

    def shuffle(self, y: Array) -> Array:
        """Where each value of `shuffled` comes from.

        They are sorted first, so that their given order leaves as little trace as it can.
        """
        y, everyone = y.copy(), np.arange(len(y))[:, None]
        sources = np.tile(np.arange(y.shape[1]), (len(y), 1))
        for dimension in self.unordered:
            found = list(self.along(dimension, y))
            keys = sum(_sorting_keys(block, table) for block, table in found)
            places = np.argsort(keys, axis=1, kind="stable")  # the NaN past a list's end come last
            lots = np.where(np.isnan(np.sort(keys)), 2, stream(0, "lots").random(places.shape[1]))
            order = np.take_along_axis(places, np.argsort(lots, axis=1, kind="stable"), axis=1)
            for block, _ in found:
                for axis in np.flatnonzero(block.dimensions == dimension):
                    place = block.part.place.T if axis else block.part.place
                    for x in (y, sources):
                        x[:, place] = x[:, place][everyone, order]
        return sources

    @property
    def description(self) -> str:
        return "; and ".join(block.description for block in self.blocks)


def _as_column_if_alike(block: Block, unordered: list[int]) -> Part:
    """Single values with no order are of one kind, as is an attribute of a few nodes."""
    rows, columns = block.dimensions
    return Part(block.part.place.T) if rows == 1 and columns in unordered else block.part


def _is_symmetric(block: Block, y: Array) -> bool:
    table = block.part.table(y[:FEWEST_TESTED])
    return bool(block.dimensions[0] == block.dimensions[1] > 1 and np.allclose(table, table.mT))


def _sorting_keys(block: Block, table: Array) -> Array:
    """One number for each slice, which no other reordering changes."""
    if block.is_unordered.all():
        return (table * np.sqrt(np.abs(table).sum(1, keepdims=True) + np.pi)).sum(2).round(9)
    return table @ np.sqrt(np.arange(table.shape[2]) + np.pi)
