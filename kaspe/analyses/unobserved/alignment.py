"""Where each row of an unobserved output lies among the rows of a series of data.

The user does not say, so it is read from their correlations in the simulations, given θ. Most
outputs lie along a line: the same rows, later ones, or a finer or coarser grid. A row that is
clearly tied to some other place, as under irregular times, is put there instead.
"""

from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array

MOST_SIMULATIONS, MOST_PROBES = 5000, 200
CLEARLY = 5.0  # standard errors of a correlation
BLOCK, MARGIN = 16, 64  # rows whose weak correlations count together; those read beyond the last


@dataclass(frozen=True)
class Alignment:
    positions: Array  # (output's rows,), in rows of the series. They may lie between or beyond them
    read: slice  # the rows of the series that say anything of the output, with a margin
    is_gap: Array  # (series' rows, columns), in the observed data

    @property
    def nearest(self) -> Array:
        return _nearest(self.positions, self.read.start, self.read.stop)


def align(z: Array, series: Array, is_gap: Array, static: Array) -> Alignment:
    """`z` is the output as (n, rows, columns), and `is_gap` marks the data's missing values."""
    n, length = min(len(z), MOST_SIMULATIONS), series.shape[1]
    is_missing_row = np.asarray(is_gap.all(1))
    seen, rows = np.flatnonzero(~is_missing_row), np.arange(length)
    # The data may tell only how far a value strays, as they do of a later return.
    with_sizes = np.concatenate([z[:n], np.abs(z[:n] - z[:n].mean(0))], 2)
    found = _partial_correlations(with_sizes, series[:n, seen], static[:n])
    strength = np.array([np.interp(rows, seen, each) for each in found])
    chance = CLEARLY / np.sqrt(n)

    line = _best_line(strength)
    on_line = strength[np.arange(len(line)), place := _nearest(line, 0, length)]
    is_elsewhere = (strength.max(1) > on_line + chance) & ~is_missing_row[place]
    positions = np.where(is_elsewhere, strength.argmax(1), line)

    blocks = np.arange(0, length, BLOCK)
    telling = blocks[np.add.reduceat(strength**2, blocks, 1).max(0) > 4 * chance**2]
    telling = telling if len(telling) else blocks  # what correlations miss may lie anywhere
    needed = np.concatenate([_nearest(positions, 0, length), telling, telling + BLOCK])
    first, last = max(0, needed.min() - MARGIN), min(length, needed.max() + MARGIN)
    return Alignment(positions, slice(first, last), is_gap)


def _nearest(positions: Array, first: int, stop: int) -> Array:
    return np.floor(positions + 0.5).clip(first, stop - 1).astype(int)


def _partial_correlations(a: Array, b: Array, given: Array) -> Array:
    """(a's rows, b's rows): the largest in size between any of their columns."""
    basis = np.linalg.qr(np.column_stack([np.ones(len(a), given.dtype), given, given**2]))[0]

    def residuals(x: Array) -> Array:
        x = x.reshape(len(x), -1).astype(np.float32)
        x = x - basis @ (basis.T @ x)
        return x / (np.linalg.norm(x, axis=0) + 1e-4 * np.sqrt(len(x)))

    products = residuals(a).T @ residuals(b)
    return np.abs(products).reshape(*a.shape[1:], *b.shape[1:]).max((1, 3))


def _best_line(strength: Array) -> Array:
    """The positions start + slope · row along which the correlations are strongest."""
    count, length = strength.shape
    probes, ratios = np.arange(0, count, 1 + count // MOST_PROBES), np.arange(2, 33)
    same_span = [length / count, (length - 1) / max(count - 1, 1)]
    best, line = -1.0, np.zeros(count)
    for slope in (1, *same_span, *1 / ratios, *ratios):
        # From the latest start down, so that a forecast begins just after the data.
        starts = np.arange(length, -slope * count - 1, -1)
        places = _nearest(starts[:, None] + slope * probes, 0, length)
        totals = strength[probes, places].sum(1)
        if totals.max() > best:
            best, line = totals.max(), starts[totals.argmax()] + slope * np.arange(count)
    return line
