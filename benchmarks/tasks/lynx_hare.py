"""The Hudson's Bay Company's hare and lynx pelts, in the model that posteriordb fits with Stan."""

import numpy as np
from runge_kutta import predator_and_prey
from scipy import stats

from kaspe.arrays import Array

RATE, COUPLING = stats.truncnorm(-2, np.inf, 1, 0.5), stats.truncnorm(-1, np.inf, 0.05, 0.05)
START, NOISE = stats.lognorm(1, scale=10), stats.lognorm(1, scale=np.exp(-1))
prior = {
    "alpha": RATE,
    "beta": COUPLING,
    "gamma": RATE,
    "delta": COUPLING,
    "hare_start": START,
    "lynx_start": START,
    "hare_noise": NOISE,
    "lynx_noise": NOISE,
}


def simulate(theta: Array, rng: np.random.Generator) -> Array:
    """Log counts: (n, 21 years, 2 species)."""
    logs = predator_and_prey(theta[:, :4], theta[:, 4:6], spacing=1, points=21).mT
    return logs + theta[:, None, 6:] * rng.standard_normal(logs.shape)
