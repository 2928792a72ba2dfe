"""Lifetimes of 50 components, from a gamma distribution. Replace it with your own model."""

import numpy as np
from scipy import stats

# A scipy distribution for each parameter, continuous or discrete.
prior = {"rate": stats.lognorm(s=1), "shape": stats.uniform(0.5, 4.5)}


def simulate(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One data set for each row of theta, whose columns follow the prior. Draw from rng only."""
    rate, shape = theta[:, [0]], theta[:, [1]]
    return rng.gamma(shape, 1 / rate, size=(len(theta), 50))


def summarize(y: np.ndarray) -> np.ndarray:
    """A few numbers for each data set. Delete this function to let kaspe choose them."""
    return np.column_stack([np.log(y.mean(1)), np.log(y).mean(1)])
