"""Fit a Gaussian mixture to points by expectation-maximisation."""

import numpy as np

from kaspe.arrays import Array
from kaspe.density.mixture import Mixture, precision_factor
from kaspe.scaling import centre_and_scale, soften

PROPOSAL_COMPONENTS = 8
PRIOR_POINTS = 5  # how strongly each covariance is drawn towards the typical one
VARIANCE_FLOOR = 1e-8


def seed_clusters(points: Array, size: int, rng: np.random.Generator) -> Array:
    """Labels from the nearest of `size` points picked at random."""
    return _nearest(points, points[rng.choice(len(points), size, replace=False)])


def spread_clusters(points: Array, size: int, rng: np.random.Generator) -> Array:
    """Likewise, but picked far apart as in k-means++, so that a rare branch gets its own."""
    picked, squares = [int(rng.integers(len(points)))], np.full(len(points), np.inf)
    for _ in range(size - 1):
        squares = np.minimum(squares, ((points - points[picked[-1]]) ** 2).sum(1) + 1e-12)
        picked.append(rng.choice(len(points), p=squares / squares.sum()))
    return _nearest(points, points[picked])


def _nearest(points: Array, centres: Array) -> Array:
    return ((centres**2).sum(1) - 2 * points @ centres.T).argmin(1)


def fit_mixture(
    points: Array,
    labels: Array,
    iterations: int,
    causes: int = 0,
    copies: Array | None = None,
) -> Mixture:
    """`points` are on a unit scale, and `labels` give the first clusters.

    With `causes`, it is a mixture of regressions on that many first coordinates, with one residual
    covariance for all. Each step is one matrix product with the statistics (1, x, xxᵀ).

    Each point has so many other `copies` among them.
    """
    n, d = points.shape
    i, j = np.triu_indices(d)
    statistics = np.hstack([np.ones((n, 1)), points, points[:, i] * points[:, j]])
    responsibilities = (np.unique(labels)[:, None] == labels).astype(float)
    precisions = None
    for _ in range(iterations):
        if copies is not None and copies.any():
            responsibilities = _well_founded(responsibilities, copies, 2 * (d + 1))
        sums = responsibilities @ statistics
        counts = sums[:, 0] + 1e-9
        means, sizes = sums[:, 1 : 1 + d] / counts[:, None], counts[:, None, None]
        scatter = np.empty((len(counts), d, d))
        scatter[:, i, j] = scatter[:, j, i] = sums[:, 1 + d :]
        scatter -= sizes * means[:, :, None] * means[:, None, :]
        if precisions is None:
            precisions = np.linalg.inv((scatter + 1e-3 * np.eye(d)) / (sizes + 1))
        # A harmonic mean, so that a few wide components do not blur the narrow ones.
        typical = np.linalg.inv((sizes * precisions).sum(0) / n)
        covariances = (scatter + PRIOR_POINTS * typical) / (sizes + PRIOR_POINTS)
        if causes:
            _tie_residual_covariances(covariances, counts / n, causes)
        covariances = (covariances + covariances.mT) / 2 + VARIANCE_FLOOR * np.eye(d)
        precisions = np.linalg.inv(covariances)
        linear = np.einsum("lij,lj->li", precisions, means)
        constant = (
            np.log(counts) - (np.linalg.slogdet(covariances)[1] + (linear * means).sum(1)) / 2
        )
        quadratic = -(precisions * (1 - np.eye(d) / 2))[:, i, j]
        terms = np.column_stack([constant, linear, quadratic]) @ statistics.T
        terms -= terms.max(0)
        unnormalised = np.exp(np.maximum(terms, -50, dtype=np.float32))
        responsibilities = (unnormalised / unnormalised.sum(0)).astype(float)
    return Mixture(counts / counts.sum(), means, precision_factor(covariances))


def _well_founded(responsibilities: Array, copies: Array, fewest: int) -> Array:
    """A component with too few effective points for a covariance gives them to the others.

    Otherwise it would shrink onto a point that has many copies, and make a spike there.
    """
    effective = responsibilities.sum(1) ** 2 / (responsibilities @ (1 + copies) + 1e-30)
    kept = (responsibilities + 1e-30) * (effective >= min(fewest, effective.max()))[:, None]
    return kept / kept.sum(0)


def _tie_residual_covariances(covariances: Array, weights: Array, d: int) -> None:
    cross = covariances[:, :d, d:]
    explained = cross.mT @ np.linalg.solve(
        covariances[:, :d, :d] + VARIANCE_FLOOR * np.eye(d), cross
    )
    noise = np.tensordot(weights, covariances[:, d:, d:] - explained, axes=1)
    covariances[:, d:, d:] = explained + noise


def fit_proposal(
    draws: Array, rng: np.random.Generator, size: int = PROPOSAL_COMPONENTS
) -> Mixture:
    """A few Gaussians that cover the draws, in the draws' own units."""
    centre, scale = centre_and_scale(draws)
    z = 100 * soften((draws - centre) / scale / 100)
    mixture = fit_mixture(z, seed_clusters(z, size, rng), iterations=25).pruned()
    return Mixture(mixture.weights, centre + scale * mixture.means, mixture.factors / scale)
