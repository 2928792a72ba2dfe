"""Predator and prey, ten noisy counts of each."""

import numpy as np
from runge_kutta import predator_and_prey
from scipy import stats

from kaspe.arrays import Array

LOG_MEDIANS = {"alpha": -0.125, "beta": -3, "gamma": -0.125, "delta": -3}
prior = {name: stats.lognorm(0.5, scale=np.exp(mean)) for name, mean in LOG_MEDIANS.items()}


def simulate(theta: Array, rng: np.random.Generator) -> Array:
    logs = predator_and_prey(theta, np.tile([30.0, 1.0], (len(theta), 1)), spacing=2.1, points=10)
    return rng.lognormal(logs.clip(np.log(1e-10), np.log(1e4)), 0.1).reshape(len(theta), -1)
