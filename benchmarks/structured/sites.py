"""A Gaussian field at fixed sites, scattered over the unit square and listed in no order.

Its covariance is sd² exp(−distance / range), and `nugget` is the sd of independent noise.
"""

import numpy as np
from scipy import stats
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from benchmarks.intractable.problem import Array, Problem, Rng, simulated

SITES = np.random.default_rng(0).random((80, 2))
DISTANCES = cdist(SITES, SITES)
PRIOR = {
    "mean": stats.norm(0, 2),
    "sd": stats.lognorm(0.7),
    "range": stats.lognorm(0.8, scale=0.2),
    "nugget": stats.lognorm(0.7, scale=0.3),
}


def _cholesky(distances: Array, sd: float, length: float, noise: float) -> Array:
    covariance = sd**2 * np.exp(distances * (-1 / length))
    np.fill_diagonal(covariance, sd**2 + noise**2)
    return lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)[0]


def log_density(
    y: Array, distances: Array, mean: float, sd: float, length: float, noise: float
) -> float:
    """Of a field with an exponential covariance, seen through noise."""
    factor = _cholesky(distances, sd, length, noise)
    z = lapack.dtrtrs(factor, y - mean, lower=True)[0]
    return -z @ z / 2 - np.log(factor.diagonal()).sum()


def simulate(theta: Array, rng: Rng) -> Array:
    fields = [_cholesky(DISTANCES, *row[1:]) @ rng.standard_normal(len(SITES)) for row in theta]
    return theta[:, :1] + fields


def log_likelihood(theta: Array, y: Array, rng: Rng) -> Array:
    return np.array([log_density(y, DISTANCES, *row) for row in theta])


def problem() -> Problem:
    truth = [0.5, 1.2, 0.25, 0.3]
    return Problem(PRIOR, simulate, simulated(simulate, truth), log_likelihood, truth)
