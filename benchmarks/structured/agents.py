"""An epidemic among agents on a fixed network. Data are days by agents: 0 is susceptible, 1 is
infectious and 2 is recovered.

Each day a susceptible agent escapes with chance exp(−background − transmission × its infectious
contacts), and an infectious one recovers with chance `recovery`.
"""

import numpy as np
from scipy import stats

from benchmarks.intractable.problem import Array, Problem, Rng, simulated

DAYS, AGENTS, FIRST_CASES, MEAN_CONTACTS = 15, 30, 2, 4
_PAIRS = np.triu(np.random.default_rng(0).random((AGENTS, AGENTS)) < MEAN_CONTACTS / AGENTS, 1)
CONTACTS = (_PAIRS | _PAIRS.T).astype(float)
PRIOR = {
    "transmission": stats.uniform(0, 0.6),
    "background": stats.uniform(0, 0.1),
    "recovery": stats.uniform(0.02, 0.48),
}


def simulate(theta: Array, rng: Rng) -> Array:
    transmission, background, recovery = theta.T[..., None]
    y = np.zeros((len(theta), DAYS, AGENTS), np.int8)
    y[:, 0, :FIRST_CASES] = 1
    for day in range(1, DAYS):
        before = y[:, day - 1]
        infection = -np.expm1(-background - transmission * ((before == 1) @ CONTACTS))
        chances = infection * (before == 0) + recovery * (before == 1)
        y[:, day] = before + (rng.random(before.shape) < chances)
    return y


def log_likelihood(theta: Array, y: Array, rng: Rng) -> Array:
    transmission, background, recovery = theta.T[..., None]
    before, moved = y[:-1], y[1:] > y[:-1]
    hazards = background + transmission * ((before == 1) @ CONTACTS)[before == 0]
    infections = np.where(moved[before == 0], np.log(-np.expm1(-hazards)), -hazards)
    recoveries = np.where(moved[before == 1], np.log(recovery), np.log1p(-recovery))
    return infections.sum(1) + recoveries.sum(1)


def problem() -> Problem:
    truth = [0.18, 0.02, 0.2]
    return Problem(PRIOR, simulate, simulated(simulate, truth), log_likelihood, truth)
