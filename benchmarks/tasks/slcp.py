"""Simple likelihood, complex posterior: four points from a bivariate normal, and four modes."""

import numpy as np
from scipy import stats

from kaspe.arrays import Array

prior = {f"theta{j}": stats.uniform(-3, 6) for j in range(1, 6)}


def simulate(theta: Array, rng: np.random.Generator) -> Array:
    sd = theta[:, 2:4] ** 2
    covariance = sd[:, :, None] * sd[:, None, :] + 1e-6 * np.eye(2)
    covariance[:, [0, 1], [1, 0]] *= np.tanh(theta[:, [4]])
    noise = rng.standard_normal((len(theta), 4, 2))
    return theta[:, None, :2] + noise @ np.linalg.cholesky(covariance).mT
