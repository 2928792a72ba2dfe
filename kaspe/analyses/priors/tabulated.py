"""A prior's log density round its posterior, as numbers that a file can hold in place of code.

    log prior(θ) = Σⱼ fⱼ(uⱼ) + g(u_D) + constant

Most coordinates are independent of the others, and each fⱼ is a table. The set D of those that are
not is found by trying. Their term g is kept at scattered points, and interpolated by a quadratic
and radial basis functions, which is exact for a multivariate normal.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from kaspe.arrays import Array, ArrayFunction, map_rows
from kaspe.density.distribution import Distribution
from kaspe.density.support import Support
from kaspe.model.priors import Prior

KNOTS = np.sinh(np.linspace(-5, 5, 301))  # in standard deviations of the posterior
PAIRS = 100  # of points, that test for independence
POINTS, POINTS_PER_CENTRE = 1200, 5
WIDENING = 1.6  # of every other point, so that they reach into the posterior's tails
ROUNDING = 1e-3  # of a log density in single precision


@dataclass(frozen=True)
class TabulatedPrior:
    """NaN stands for a density of zero."""

    knots: Array  # (knots, d)
    terms: Array  # (knots, d): fⱼ, which is 0 for a dependent coordinate
    dependent: Array  # D
    points: Array  # (points, |D|)
    joint_term: Array  # (points,): g

    @classmethod
    def of(
        cls, prior: Prior, posterior: Distribution, rng: np.random.Generator
    ) -> "TabulatedPrior":
        support, d = posterior._support, posterior._support.dimension
        u = posterior._density.sample(POINTS + 2 * d**2, rng)
        centre, scale = u.mean(0), u.std(0)
        u[::2] = centre + WIDENING * (u[::2] - centre)

        def log_prior(points: Array) -> Array:
            with np.errstate(all="ignore"):
                logs = prior.log_prob(support.to_bounded(points.reshape(-1, d)))
            return np.where(np.isfinite(logs), logs, np.nan).reshape(points.shape[:-1])

        anchor = u[np.nan_to_num(log_prior(u[:PAIRS]), nan=-np.inf).argmax()]
        is_dependent = _is_dependent(log_prior, u[:PAIRS], u[PAIRS : 2 * PAIRS])
        lines = np.where(np.eye(d, dtype=bool)[:, None], centre + scale * KNOTS[:, None], anchor)
        points = np.where(is_dependent, u, anchor) if is_dependent.any() else anchor[None]
        return cls(
            np.diagonal(_in_middle_of_cells(support, lines), axis1=0, axis2=2).copy(),
            np.where(is_dependent, 0, log_prior(lines).T - log_prior(anchor[None])),
            np.flatnonzero(is_dependent),
            _in_middle_of_cells(support, points)[:, is_dependent],
            log_prior(points),
        )

    def log_prob(self, support: Support, rows: slice = slice(None)) -> ArrayFunction:
        """A function of θ, in the posterior's `support`. g is fitted to these of its points."""
        is_joint = len(self.dependent) > 0
        joint = _interpolant(self.points[rows], self.joint_term[rows]) if is_joint else None

        def log_prior(theta: Array) -> Array:
            logs, inside = np.full(len(theta), -np.inf), support.contains(theta)
            if inside.any():
                u = support.to_unbounded(theta[inside])
                logs[inside] = np.sum(list(map(np.interp, u.T, self.knots.T, self.terms.T)), 0)
                logs[inside] += joint(u[:, self.dependent]) if joint else 0
            return np.where(np.isnan(logs), -np.inf, logs)

        return log_prior


def _is_dependent(log_prior: ArrayFunction, a: Array, b: Array) -> Array:
    """(d,). Two points can swap an independent coordinate, and keep the sum of their logs."""
    swap = np.eye(a.shape[1], dtype=bool)[:, None]
    swapped = log_prior(np.where(swap, b, a)) + log_prior(np.where(swap, a, b))
    same = np.isclose(swapped, log_prior(a) + log_prior(b), atol=ROUNDING, equal_nan=True)
    return np.asarray(~same.all(1))


def _in_middle_of_cells(support: Support, u: Array) -> Array:
    """Where a discrete value is looked up, so that its mass is found exactly."""
    u = u.copy()
    if support.discrete:
        with np.errstate(all="ignore"):
            middles = support.to_unbounded(support.to_bounded(u))
        u[..., support.discrete] = middles[..., support.discrete]
    return u


def _interpolant(points: Array, values: Array) -> ArrayFunction:
    """By least squares. It is NaN wherever the nearest of the points is."""
    from scipy.spatial import KDTree, distance  # slow to import, and rarely needed

    centre, scale = points.mean(0), np.where(np.ptp(points, axis=0) > 0, points.std(0), 1)
    z, known = (points - centre) / scale, np.isfinite(values)
    centres, tree = z[known][::POINTS_PER_CENTRE], KDTree(z)

    def features(x: Array) -> Array:
        affine = np.column_stack([np.ones(len(x)), x])
        i, j = np.triu_indices(affine.shape[1])
        radial = np.sqrt(1 + distance.cdist(x, centres, "sqeuclidean"))
        return np.hstack([affine[:, i] * affine[:, j], radial])

    coefficients = np.linalg.lstsq(features(z[known]), values[known], rcond=1e-7)[0]

    def interpolated(u: Array) -> Array:
        x = ((u - centre) / scale).clip(KNOTS[0], KNOTS[-1])
        possible = known.all() or known[tree.query(x)[1]]
        return np.where(possible, features(x) @ coefficients, np.nan)

    return partial(map_rows, interpolated, rows=2000)
