"""How large do orange trees grow, and how much do they differ? model.py credits the data."""

import numpy as np
from scipy import stats
from scipy.special import expit

import kaspe

# The trees differ in their final size, and share the rest.
prior = {
    "final": kaspe.varying(
        stats.lognorm, scale=stats.lognorm(0.4, scale=200), s=stats.halfnorm(scale=0.5)
    ),
    "midpoint": stats.norm(700, 200),
    "pace": stats.lognorm(0.4, scale=350),
    "noise": stats.lognorm(0.5, scale=8),
}


def simulate(theta: np.ndarray, rng: np.random.Generator, conditions: dict) -> np.ndarray:
    final, midpoint, pace, noise = theta.T[..., None]
    return rng.normal(final * expit((conditions["age"] - midpoint) / pace), noise)
