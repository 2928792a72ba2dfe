"""A normalised density in the user's own units."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kaspe.arrays import Array, ArrayFunction
from kaspe.density.blend import Density
from kaspe.density.cells import log_mass
from kaspe.density.projection import project
from kaspe.density.support import Support
from kaspe.density.tails import without_spikes
from kaspe.errors import KaspeError
from kaspe.global_settings import numpy_defaults

FITTED_DRAWS = 50_000
BULK = 2.5**2 / 2  # nats below its peak: a normal density's, at 2.5 standard deviations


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
        # What an older file lacks stays out, so that it keeps its key.
        density = {name: x for name, x in asdict(self._density).items() if x is not None}
        return {"names": self.names, "support": self._support.record(), "density": density}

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
        density = self._refitted(columns, support)
        if self._density.shift:  # the new fit has tails of its own
            density = without_spikes(density, support, self.sample(FITTED_DRAWS, 0)[:, columns])
        return Distribution(names, support, density)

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
        """The highest point, of shape (d,), within about 2.5 standard deviations of the centre.

        Further out the fit rests on few simulations, and its height there can be an accident.

        Example:
            >>> posterior.mode().round()
            array([1.])
        """
        draws = self._density.sample(5000, np.random.default_rng(0))
        box = self._density.quantiles(np.array([0.001, 0.999]))
        top = self._density.log_prob(_peaks(self._density.log_prob, draws, box)).max()

        def height(u: Array) -> Array:
            log_q = self._density.log_prob(u)
            beyond = np.maximum(top - BULK - log_q, 0)
            return log_q - self._support.log_slopes(u).sum(1) - 10 * beyond**2

        peaks = _peaks(height, draws, box)
        if not self._support.discrete:
            return self._support.to_bounded(peaks[height(peaks).argmax()])
        # A cell's mass need not follow the height at one point of it.
        points = self._support.to_bounded(np.vstack([peaks, draws[:1000]]))
        return points[self.log_prob(points).argmax()]


def _peaks(height: ArrayFunction, draws: Array, box: Array) -> Array:
    """The local maxima within the box that lie uphill of the ten highest draws."""
    from scipy.optimize import minimize  # slow to import, and rarely needed

    (low, high), d = box, draws.shape[1]
    steps = np.vstack([np.zeros(d), 1e-8 * np.eye(d)])

    def depth_and_gradient(x: Array) -> tuple[float, Array]:
        depths = -height(low + (high - low) * (x + steps))
        return depths[0], (depths[1:] - depths[0]) / 1e-8

    draws = draws.clip(low, high)
    starts = (draws[np.argsort(-height(draws))[:10]] - low) / (high - low)
    ends = [minimize(depth_and_gradient, x, jac=True, bounds=[(0, 1)] * d).x for x in starts]
    return low + (high - low) * np.array(ends)


def finished(replicates: list[Distribution], prior_draws: Array) -> list[Distribution]:
    """As they are published: with no spike at a bound, and under one map that suits their draws.

    An angle's map should not cut through its posterior.
    """
    names, old = replicates[0].names, replicates[0]._support
    new, columns = old.suited_to(replicates[0].sample(5000, 0)), list(range(len(names)))
    densities = [x._density if new == old else x._refitted(columns, new) for x in replicates]
    return [Distribution(names, new, without_spikes(x, new, prior_draws)) for x in densities]


def moved(distribution: Distribution, theta: Array) -> Array:
    """Draws from a distribution before it was `finished`, as draws from it now."""
    support, shift = distribution._support, distribution._density.shift
    return support.to_bounded(shift.inverse(support.to_unbounded(theta))) if shift else theta
