"""amplitude sin(2π frequency t + phase), seen through normal noise at fixed, irregular times.

The likelihood has about 200 modes along the frequency, and one of them holds all the posterior.
"""

import numpy as np
from scipy import stats

from benchmarks.intractable.problem import Array, Problem, Rng, simulated

TIMES = np.sort(np.random.default_rng(0).uniform(0, 100, 80))
PRIOR = {
    "frequency": stats.uniform(0.02, 1.98),
    "phase": stats.uniform(0, 2 * np.pi),
    "amplitude": stats.uniform(0, 3),
    "noise": stats.loguniform(0.2, 2),
}
# The reference starts at the true mode, which tempering might miss. A test rules out the others.
SEARCH_RADIUS = np.array([0.001, 0.3, 0.15, 0.08])


def _signal(theta: Array) -> Array:
    frequency, phase, amplitude, _ = theta.T[..., None]
    return amplitude * np.sin(2 * np.pi * frequency * TIMES + phase)


def simulate(theta: Array, rng: Rng) -> Array:
    return rng.normal(_signal(theta), theta[:, -1:])


def log_likelihood(theta: Array, y: Array, rng: Rng) -> Array:
    noise = theta[:, -1]
    return -((y - _signal(theta)) ** 2).sum(1) / (2 * noise**2) - len(y) * np.log(noise)


def problem() -> Problem:
    truth = [0.73, 2.5, 1.2, 0.7]
    y = simulated(simulate, truth)
    return Problem(PRIOR, simulate, y, log_likelihood, truth, search_radius=SEARCH_RADIUS)
