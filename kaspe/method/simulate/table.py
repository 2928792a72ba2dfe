"""Tables of simulations, and their split into training, validation and test sets."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import KaspeError

TEST_SHARE = 0.06


@dataclass(frozen=True)
class Table:
    theta: Array  # (n, d)
    u: Array  # its unbounded coordinates
    summaries: Array  # (n, k); a row that is not finite is an invalid simulation
    row: Array  # (n,): its number in its round

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, rows: Array | slice) -> "Table":
        return Table(*(values[rows] for values in vars(self).values()))

    @property
    def valid(self) -> Array:
        if self.summaries.dtype == object:  # records of varying length
            return np.array([np.isfinite(record).all() for record in self.summaries], bool)
        return np.asarray(np.isfinite(self.summaries).all(tuple(range(1, self.summaries.ndim))))


# A table too large for memory: each call reads it again, a block at a time.
Blocks = Callable[[], Iterable[Table]]


def gather(blocks: Iterable[Table], most: int, dtype: type = np.float64) -> Table:
    """The first `most` rows. Pages never written take no memory, so `most` may be generous."""
    whole, filled = None, 0
    for block in blocks:
        if whole is None:
            whole = Table(
                np.empty((most, block.theta.shape[1])),
                np.empty((most, block.u.shape[1])),
                np.empty((most, *block.summaries.shape[1:]), dtype),
                np.empty(most, int),
            )
        block = block[: most - filled]
        for name, values in vars(block).items():
            getattr(whole, name)[filled : filled + len(block)] = values
        filled += len(block)
        if filled == most:
            break
    if whole is None:
        raise ValueError("a table has at least one block")
    return whole[:filled]


def concatenated(blocks: Sequence[Table]) -> Table:
    return Table(*map(np.concatenate, zip(*(vars(b).values() for b in blocks), strict=True)))


def joined(blocks: Sequence[Table]) -> Table:
    """In the order of their rows."""
    whole = concatenated(blocks)
    return whole[np.argsort(whole.row)]


def chosen(blocks: Blocks, positions: Array) -> Iterator[Table]:
    """The rows at these ascending positions, counted through all the blocks."""
    start = 0
    for block in blocks():
        first, last = np.searchsorted(positions, [start, start + len(block)])
        yield block[positions[first:last] - start]
        start += len(block)


def pick(blocks: Blocks, positions: Array) -> Table:
    """The rows at these positions, in that order."""
    ascending, order = np.unique(positions, return_inverse=True)
    return gather(chosen(blocks, ascending), len(ascending))[order]


def first_valid(blocks: Blocks, most: int) -> Table:
    sample = gather((block[block.valid] for block in blocks()), most)
    if not len(sample):
        raise KaspeError(
            "Every simulation is invalid: its data or its summaries hold NaN or infinity. Run the "
            "simulator and the summary on a draw from the prior, and mend the one that fails."
        )
    return sample


def split(row: Array, held_out: float) -> tuple[Array, Array, Array]:
    """Masks for training, validation and testing. The test rows are among the held-out ones.

    The part follows from the row's number alone, so every network, encoder and round agrees on
    which rows it must not see. Multiples of the golden ratio spread the parts evenly.
    """
    position = (row + 1) * (np.sqrt(5) - 1) / 2 % 1
    return (
        position >= held_out,
        (position < held_out) & (position >= TEST_SHARE),
        position < TEST_SHARE,
    )


@dataclass(frozen=True)
class Sample:
    """Accepted simulations, ready to fit: unbounded parameters, summaries, and their parts."""

    u: Array
    s: Array
    training: Array
    validation: Array
    testing: Array

    def first(self, n: int) -> "Sample":
        """Without a copy."""
        return Sample(*(values[:n] for values in vars(self).values()))

    def at(self, rows: Array) -> "Sample":
        return Sample(*(values[rows] for values in vars(self).values()))

    def __getitem__(self, mask: Array) -> "Sample":
        return self if mask.all() else self.at(mask)
