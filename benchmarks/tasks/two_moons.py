"""Two crescent-shaped modes."""

import numpy as np
from scipy import stats

from kaspe.arrays import Array

prior = {name: stats.uniform(-1, 2) for name in ("theta1", "theta2")}


def simulate(theta: Array, rng: np.random.Generator) -> Array:
    angle, radius = (
        rng.uniform(-np.pi / 2, np.pi / 2, len(theta)),
        rng.normal(0.1, 0.01, len(theta)),
    )
    a, b = theta.T / np.sqrt(2)
    return np.column_stack(
        [radius * np.cos(angle) + 0.25 - abs(a + b), radius * np.sin(angle) + b - a]
    )
