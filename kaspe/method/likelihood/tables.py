"""A data set as one table of rows, whose number may vary from one simulation to the next."""

from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array, ArrayFunction
from kaspe.data.form import Shape
from kaspe.data.view import STATISTICS

MOST_CHANNELS = 12


def as_rows(y: Array) -> Array:
    """(n, ...) as (n, rows, channels). A wide table is turned, and a large one read as a list."""
    y = y.reshape(len(y), y.shape[1], -1)
    if y.shape[2] <= MOST_CHANNELS:
        return y
    return y.mT if y.shape[1] <= MOST_CHANNELS else y.reshape(len(y), -1, 1)


@dataclass(frozen=True)
class Tables:
    """Turns data sets, as the method sees them, into tables."""

    shape: Array  # of a data set that has a fixed one
    rising: Array | None = None  # for each column of a list: it rises, as the times of events do
    span: Array | None = None  # of those columns, in the observation

    @classmethod
    def of(cls, shape: Shape, observed: Array, rising: list[bool] | None) -> "Tables":
        if rising is None:
            return cls(np.array(shape))
        tables = cls(np.array(shape), np.array(rising))
        steps = tables(observed[None])[0][0, :-1, rising]
        return cls(tables.shape, tables.rising, np.abs(steps.sum(-1)) + 1e-30)

    @property
    def width(self) -> int:
        """Of the lines, if the data could be a lattice; or 0."""
        height, width = self.shape[0], int(np.prod(self.shape[1:]))
        return width if self.rising is None and min(height, width) > MOST_CHANNELS else 0

    @property
    def progress_columns(self) -> int:
        return 0 if self.rising is None else 1 + 2 * int(self.rising.sum())

    def __call__(self, y: Array) -> tuple[Array, Array | None]:
        """(n, rows, channels); and for lists their lengths, with a row to spare for the end.

        A rising column is given as its steps. Rows past a list's length mean nothing.
        """
        if self.rising is None:
            return as_rows(y.reshape(len(y), *self.shape)), None
        y, columns = y.reshape(len(y), -1), len(self.rising)
        lengths, statistics, rows = np.split(y, [1, 1 + len(STATISTICS) * columns], axis=1)
        least = statistics.reshape(len(y), -1, columns)[:, [STATISTICS.index("least")]]
        rows = rows.reshape(len(y), -1, columns)
        steps, others = np.hstack([least, rows]), np.hstack([rows, rows[:, :1]])
        return np.where(self.rising, steps, others), lengths[:, 0]

    def shuffled(self, y: Array, seed: int) -> Array:
        return self._reordered(y, np.random.default_rng(seed).permutation)

    def reversed(self, y: Array, axis: int) -> Array:
        return self._reordered(y, lambda place: np.flip(place, axis))

    def _reordered(self, y: Array, reorder: ArrayFunction) -> Array:
        """Data sets of a fixed shape, with their values in another order."""
        [place] = as_rows(np.arange(y[0].size).reshape(1, *self.shape))
        flat, order = y.reshape(len(y), -1), np.empty(place.size, int)
        order[place] = reorder(place)
        return flat[:, order].reshape(y.shape)

    def progress(self, values: Array) -> Array:
        """(n, rows, progress columns): how far a list has come before each row."""
        n, rows, _ = values.shape
        steps = values[:, :, self.rising] / self.span
        elapsed = (steps.cumsum(1) - steps).clip(-3, 3)
        count = np.broadcast_to(np.linspace(-1, 1, rows)[:, None], (n, rows, 1))
        return np.concatenate([count, 2 * elapsed - 1, np.tanh(rows / 8 * (elapsed - 1))], axis=2)
