"""The scale z on which an unobserved output is learned, and the way back to the values it takes.

Each value is a cell of z: a count reaches halfway to its neighbours, and a frequent lowest or
highest value, such as an extinct population's 0, takes all that lies beyond it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from kaspe.analyses.unobserved.features import pooled, smallest_size, wide_standardiser
from kaspe.arrays import Array
from kaspe.method.likelihood.columns import FAR, Column
from kaspe.transforms import Chain, TailCompression, VarianceStabiliser

FEWEST_TIES = 3  # simulations at a value's extreme, that make it a bound


@dataclass(frozen=True)
class Scale:
    """Of tables (n, rows, columns), which hold NaN where a value is undefined."""

    transform: Chain
    step: Array  # (columns,): between the values of a discrete one, and otherwise 0
    extremes: Array  # (2, rows, columns): the lowest and the highest that were simulated
    is_bound: Array  # (2, rows, columns): whether those are

    @classmethod
    def fit(cls, h: Array, takes_log: Array) -> Self:
        """Of the columns that `takes_log` marks, those that are never negative get a log scale."""
        x, extremes = pooled(h), np.stack([np.nanmin(h, 0), np.nanmax(h, 0)])
        log = VarianceStabiliser.log(smallest_size(x) * takes_log * ~(h < 0).any((0, 1)))
        transform = Chain(log, wide_standardiser(log.forward(x)), TailCompression())
        step = np.array([Column.of(values[np.isfinite(values)]).step for values in x.T])
        ties = np.stack([(h == extreme).sum(0) for extreme in extremes])
        return cls(transform, step, extremes, ties >= FEWEST_TIES)

    def cells(self, h: Array) -> tuple[Array, Array]:
        """Their lower and upper edges, which coincide for a continuous value."""
        low, high = (self.transform.forward(h + side * self.step) for side in (-0.5, 0.5))
        is_least, is_most = (self.is_bound[i] & (h == self.extremes[i]) for i in (0, 1))
        return np.where(is_least, -FAR, low), np.where(is_most, FAR, high)

    def values(self, z: Array) -> Array:
        """They stay within what was simulated: nothing is known of the tails beyond it."""
        h = self.transform.inverse(z.clip(-30, 30)).clip(*self.extremes)
        least, step = self.extremes[0], np.where(self.step > 0, self.step, 1)
        return np.where(self.step > 0, least + step * np.round((h - least) / step), h)

    def is_beyond(self, h: Array) -> Array:
        """Whether values have run into the end of what was simulated, where that is no bound."""
        return ((h <= self.extremes[0]) & ~self.is_bound[0]) | (
            (h >= self.extremes[1]) & ~self.is_bound[1]
        )
