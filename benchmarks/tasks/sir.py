"""A deterministic epidemic in a million people, sampled a thousand at a time."""

import numpy as np
from runge_kutta import solve
from scipy import stats

from kaspe.arrays import Array

prior = {"beta": stats.lognorm(0.5, scale=0.4), "gamma": stats.lognorm(0.2, scale=0.125)}


def simulate(theta: Array, rng: np.random.Generator) -> Array:
    beta, gamma = theta.T

    def slope(logs: Array) -> Array:
        susceptible, infected = np.exp(logs)
        return np.array([-beta * infected, beta * susceptible - gamma])

    start = np.log([[1 - 1e-6], [1e-6]]) * np.ones(len(theta))
    infected = np.exp(solve(slope, start, spacing=17, points=10, substeps=34)[:, 1].T)
    return rng.binomial(1000, infected.clip(0, 1))
