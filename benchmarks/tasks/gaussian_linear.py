"""Ten Gaussian means with a Gaussian prior."""

import numpy as np
from scipy import stats

from kaspe.arrays import Array

prior = {f"theta{j}": stats.norm(0, np.sqrt(0.1)) for j in range(1, 11)}


def simulate(theta: Array, rng: np.random.Generator) -> Array:
    return rng.normal(theta, np.sqrt(0.1))
