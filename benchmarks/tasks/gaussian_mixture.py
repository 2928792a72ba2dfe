"""A location seen through noise that is either wide or narrow."""

import numpy as np
from scipy import stats

from kaspe.arrays import Array

prior = {name: stats.uniform(-10, 20) for name in ("theta1", "theta2")}


def simulate(theta: Array, rng: np.random.Generator) -> Array:
    return rng.normal(theta, rng.choice([1.0, 0.1], size=(len(theta), 1)))
