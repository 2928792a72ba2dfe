"""q(hⱼ | θ, y) at the observed data, averaged over draws of θ and over the networks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from kaspe.analyses.unobserved.network import Mixtures
from kaspe.analyses.unobserved.scale import Scale
from kaspe.arrays import Array

DRAWS, DRAWN_VALUES = 40_000, 4_000_000
# Further out, too few simulations shape a tail. On a log scale it could still decide the moments.
TAIL = 0.0005
LEVELS = np.linspace(0.05, 0.95, 10)


@dataclass(frozen=True)
class Average:
    mixtures: Sequence[Mixtures]  # of each network, at the same draws of θ
    scale: Scale
    z: Array  # (repeats, networks, draws of θ, rows, columns)

    @classmethod
    def of(cls, mixtures: Sequence[Mixtures], scale: Scale, rng: np.random.Generator) -> Self:
        n, rows, columns = mixtures[0].undefined.shape
        repeats = max(2, min(DRAWS, DRAWN_VALUES // (rows * columns)) // (len(mixtures) * n))
        z = np.array([[q.sample(rng) for q in mixtures] for _ in range(repeats)])
        return cls(mixtures, scale, z)

    @cached_property
    def draws(self) -> Array:
        """(n, rows, columns), in the output's own units."""
        z = self.z.reshape(-1, *self.z.shape[3:])
        return self.scale.values(z.clip(*np.quantile(z, [TAIL, 1 - TAIL], axis=0)))

    @property
    def by_network(self) -> Array:
        """The draws as (networks, n, rows, columns)."""
        each = self.draws.reshape(self.z.shape).swapaxes(0, 1)
        return each.reshape(len(each), -1, *each.shape[3:])

    def quantiles(self, levels: Array) -> Array:
        return np.quantile(self.draws, levels, axis=0, method="inverted_cdf")

    @cached_property
    def points(self) -> Array:
        """Values of z at which to compare distribution functions."""
        return self.scale.cells(self.quantiles(LEVELS))[1]

    def cdfs(self, points: Array) -> Array:
        """(networks, points, draws of θ, rows, columns)"""
        return np.array([[q.cdf(z) for z in points] for q in self.mixtures])

    @property
    def share_of_spread(self) -> Array:
        """The standard deviation that is left given θ, over the whole."""
        return np.sqrt(self.z.var(0, ddof=1).mean((0, 1)) / self.z.var((0, 1, 2))).clip(max=1)

    @property
    def undefined(self) -> Array:
        return np.mean([q.undefined.sigmoid().numpy() for q in self.mixtures], (0, 1))
