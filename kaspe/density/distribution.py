"""A normalised density in the user's own units."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.density.cells import log_mass
from kaspe.density.projection import project
from kaspe.density.support import Support
from kaspe.errors import KaspeError
from kaspe.global_settings import numpy_defaults

FITTED_DRAWS = 50_000


class Distribution:
    """A density of the unbounded parameters, carried back to their support."""

    def __init__(self, names: Sequence[str], support: Support, density: Density) -> None:
        self.names = list(names)
        self._support, self._density = support, density

    @property
    def _layout(self) -> dict[str, float | None]:
        """A simulator's columns: the value of a constant, and None for a parameter."""
        return dict.fromkeys(self.names)

    def _as_prior_content(self) -> dict[str, Any]:
        """All that a fit with this prior depends on, as plain values for the cache's keys."""
        support, density = self._support.record(), asdict(self._density)
        return {"names": self.names, "support": support, "density": density}

    @numpy_defaults
    def sample(self, n: int, rng: np.random.Generator | int | None = None) -> Array:
        """Independent draws, of shape (n, d).

        Args:
            n: how many.
            rng: a numpy generator, or a seed for one.

        Example:
            >>> posterior.sample(1000, rng=1).shape
            (1000, 1)
        """
        return self._support.to_bounded(self._density.sample(n, np.random.default_rng(rng)))

    @numpy_defaults
    def log_prob(self, theta: ArrayLike) -> Array:
        """The normalised log density, which is −inf outside the prior's support.

        It is a mass in a discrete parameter. On a simplex, the last share adds no dimension.

        Args:
            theta: points of shape (..., d). With one parameter, (n,) will do too.

        Example:
            >>> int(posterior.log_prob([-1, 0.8, 3]).argmax())
            1
        """
        points, d = np.asarray(theta, dtype=float), len(self.names)
        if d == 1 and points.ndim < 2:
            points = points[..., None]
        if points.shape[-1:] != (d,):
            raise KaspeError(f"theta has shape {points.shape}. Give {d} columns: {self.names}.")
        rows = points.reshape(-1, d)
        inside = self._support.contains(rows)
        result = np.where(np.isnan(rows).any(1), np.nan, -np.inf)
        result[inside] = self._log_prob(rows[inside])
        return result.reshape(points.shape[:-1])

    def _log_prob(self, theta: Array) -> Array:
        u, discrete = self._support.to_unbounded(theta), self._support.discrete
        log_jacobian = np.delete(self._support.log_slopes(u, theta), discrete, axis=1).sum(1)
        if discrete and len(u):
            return log_mass(self._density, u, discrete, self._support.cells(theta)) - log_jacobian
        return self._density.log_prob(u) - log_jacobian

    @numpy_defaults
    def marginal(self, *names: str) -> "Distribution":
        """The marginal posterior of the named parameters, in that order.

        It is exact, unless it has a share or a sorted draw without all those before it. Then it is
        fitted to many draws.
        """
        if not names or len(set(names) & set(self.names)) < len(names):
            raise KaspeError(f"Cannot take the marginal of {names}. Name some of {self.names}.")
        columns = [self.names.index(name) for name in names]
        support = self._support.select(columns)
        if coordinates := self._support.coordinates(columns):
            return Distribution(names, support, self._density.marginal(coordinates))
        return Distribution(names, support, self._refitted(columns, support))

    def _refitted(self, columns: list[int], support: Support) -> Density:
        rng = np.random.default_rng(0)
        return project(support.to_unbounded(self.sample(FITTED_DRAWS, rng)[:, columns], rng), rng)

    @numpy_defaults
    def interval(self, level: float = 0.95) -> Array:
        """Each parameter's central credible interval, of shape (d, 2). An angle's may wrap round.

        Args:
            level: the probability that it holds.

        Example:
            >>> [[low, high]] = posterior.interval(0.5)
            >>> bool(0 < low < 0.8 < high < 1.6)
            True
        """
        if not 0 < level < 1:
            raise KaspeError(f"The level is {level}. Give a probability, such as 0.95.")
        tails = np.array([1 - level, 1 + level]) / 2
        ends = self._support.to_bounded(self._density.quantiles(tails)).T
        if not self._support.is_box:
            draws = self.sample(4 * FITTED_DRAWS, 0)
            for j, column in enumerate(self._support.columns):
                if not self._support.select([j]).is_box or column.after:
                    ends[j] = column.figures(draws[:, j], tails)[2]
        return ends

    @numpy_defaults
    def mode(self) -> Array:
        """The highest point, of shape (d,). The search leaves out the last 0.1% beside each bound.

        Example:
            >>> posterior.mode().round()
            array([1.])
        """
        from scipy.optimize import minimize  # slow to import, and rarely needed

        low, high = self._density.quantiles(np.array([0.001, 0.999]))
        draws = (self._density.sample(5000, np.random.default_rng(0)) - low) / (high - low)

        def depth(x: Array) -> Array:
            u = np.atleast_2d(low + (high - low) * x)
            return self._support.log_slopes(u).sum(1) - self._density.log_prob(u)

        starts = draws.clip(0, 1)[np.argsort(depth(draws.clip(0, 1)))[:10]]
        ends = [minimize(lambda x: depth(x)[0], x, bounds=[(0, 1)] * len(x)) for x in starts]
        peaks = self._support.to_bounded(low + (high - low) * np.array([end.x for end in ends]))
        if self._support.discrete:  # a cell's mass need not follow the height at one point of it
            peaks = np.vstack([peaks, self.sample(1000, 0)])
        return peaks[self.log_prob(peaks).argmax()]


def suited(replicates: list[Distribution]) -> list[Distribution]:
    """Under the one map that suits their draws. An angle's should not cut through its posterior."""
    names, old = replicates[0].names, replicates[0]._support
    new, columns = old.suited_to(replicates[0].sample(5000, 0)), list(range(len(names)))
    if new == old:
        return replicates
    return [Distribution(names, new, each._refitted(columns, new)) for each in replicates]
