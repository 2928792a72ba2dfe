"""Stored simulations that can stand in for draws from the posterior predictive distribution."""

import numpy as np

from kaspe.arrays import Array
from kaspe.density.blend import Density

FEWEST_REPLICAS = 20
MATCHES = 4  # draws for each simulation that is wanted, since several may have the same neighbour
IMPLAUSIBLE = 0.001  # the posterior's mass at lower densities


def nearest_to_draws(density: Density, u: Array, count: int, rng: np.random.Generator) -> Array:
    """Up to `count` rows of `u`, each the nearest to a draw from the posterior.

    Where they lie densely, they then follow the posterior, whatever they were drawn from. Where
    they are sparse they are spread somewhat wider, but never beyond its 99.9% region.
    """
    from scipy.spatial import KDTree

    draws = density.sample(max(MATCHES * count, 4000), rng)
    level = np.quantile(density.log_prob(draws), IMPLAUSIBLE)
    plausible = np.flatnonzero(density.log_prob(u) >= level)
    plausible = plausible[np.sort(np.unique(u[plausible], axis=0, return_index=True)[1])]
    if not len(plausible):
        return plausible
    scale = draws.std(0)
    _, nearest = KDTree(u[plausible] / scale).query(draws[: MATCHES * count] / scale)
    return plausible[list(dict.fromkeys(nearest.tolist()))[:count]]


def twins(theta: Array) -> tuple[Array, Array]:
    """The rows of the first and of the second simulation, for each θ that has two."""
    _, first, which = np.unique(theta, axis=0, return_index=True, return_inverse=True)
    second = np.flatnonzero(first[which.ravel()] != np.arange(len(theta)))
    return first[which.ravel()[second]], second
