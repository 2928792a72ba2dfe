"""A population on a logistic curve, counted every ten years with a relative error."""

import numpy as np
from scipy import stats

DECADES = np.arange(19)

prior = {
    "start": stats.lognorm(0.5, scale=4),
    "limit": stats.lognorm(1, scale=400),
    "rate": stats.lognorm(0.8, scale=0.25),
    "noise": stats.lognorm(0.7, scale=0.05),
}


def simulate(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    start, limit, rate, noise = theta.T[..., None]
    return rng.lognormal(np.log(limit / (1 + (limit / start - 1) * np.exp(-rate * DECADES))), noise)
