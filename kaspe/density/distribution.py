"""A normalised density in the user's own units."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.density.transforms import Support
from kaspe.errors import KaspeError


class Distribution:
    """A density of the unbounded parameters, carried back to their support."""

    def __init__(self, names: Sequence[str], support: Support, density: Density) -> None:
        self.names = list(names)
        self._support, self._density = support, density

    def sample(self, n: int, rng: np.random.Generator | int | None = None) -> Array:
        """(n, d) independent draws."""
        return self._support.to_bounded(self._density.sample(n, np.random.default_rng(rng)))

    def log_prob(self, theta: ArrayLike) -> Array:
        """(..., d) → (...), and −inf outside the bounds. With one parameter, (n,) will do too."""
        points, d = np.asarray(theta, dtype=float), len(self.names)
        if d == 1 and points.ndim < 2:
            points = points[..., None]
        if points.shape[-1:] != (d,):
            raise KaspeError(f"theta has shape {points.shape}. Give {d} columns: {self.names}.")
        rows = points.reshape(-1, d)
        inside = self._support.contains(rows)
        u = self._support.to_unbounded(rows[inside])
        result = np.where(np.isnan(rows).any(1), np.nan, -np.inf)
        result[inside] = self._density.log_prob(u) - self._support.log_jacobian(u)
        return result.reshape(points.shape[:-1])

    def marginal(self, *names: str) -> "Distribution":
        """The exact marginal posterior of the named parameters, in that order."""
        if not names or len(set(names) & set(self.names)) < len(names):
            raise KaspeError(f"Cannot take the marginal of {names}. Name some of {self.names}.")
        columns = [self.names.index(name) for name in names]
        return Distribution(names, self._support.select(columns), self._density.marginal(columns))

    def interval(self, level: float = 0.95) -> Array:
        """(d, 2): each parameter's central credible interval."""
        if not 0 < level < 1:
            raise KaspeError(f"The level is {level}. Give a probability, such as 0.95.")
        tails = np.array([1 - level, 1 + level]) / 2
        return self._support.to_bounded(self._density.quantiles(tails)).T

    def mode(self) -> Array:
        """(d,): the highest point. The search leaves out the last 0.1% beside each bound."""
        from scipy.optimize import minimize  # slow to import, and rarely needed

        low, high = self._density.quantiles(np.array([0.001, 0.999]))
        draws = (self._density.sample(5000, np.random.default_rng(0)) - low) / (high - low)

        def depth(x: Array) -> Array:
            u = np.atleast_2d(low + (high - low) * x)
            return self._support.log_jacobian(u) - self._density.log_prob(u)

        starts = draws.clip(0, 1)[np.argsort(depth(draws.clip(0, 1)))[:10]]
        ends = [minimize(lambda x: depth(x)[0], x, bounds=[(0, 1)] * len(x)) for x in starts]
        return self._support.to_bounded(low + (high - low) * min(ends, key=lambda end: end.fun).x)
