"""A gene that represses itself, after Goodwin (1965). From zero, mRNA, enzyme and product follow

    m′ = transcription / (1 + (p / threshold)²) − mrna_decay m,
    e′ = translation m − enzyme_decay e,
    p′ = catalysis e − removal p / (saturation + p).

Only m and p are seen, through normal noise. So the data show translation × catalysis, but neither.
"""

import numba
import numpy as np
from scipy import stats

from benchmarks.intractable.problem import Array, Problem, Rng, simulated
from benchmarks.structured.ensemble import sample_by_ensemble

TIMES, STEPS = 20, 8  # the observations are a unit of time apart, with this many steps between
PRIOR = {
    "transcription": stats.lognorm(0.8, scale=1.5),
    "threshold": stats.lognorm(0.8),
    "mrna_decay": stats.lognorm(0.8, scale=0.4),
    "translation": stats.lognorm(0.8, scale=0.5),
    "enzyme_decay": stats.lognorm(0.8, scale=0.4),
    "catalysis": stats.lognorm(0.8, scale=0.5),
    "removal": stats.loguniform(0.3, 5),
    "saturation": stats.loguniform(0.3, 10),
    "noise": stats.loguniform(0.05, 0.5),
}


@numba.njit(cache=True, fastmath=True, error_model="numpy", inline="always")
def _slopes(m: float, e: float, p: float, theta: Array) -> tuple[float, float, float]:
    return (
        theta[0] * theta[1] ** 2 / (theta[1] ** 2 + p**2) - theta[2] * m,
        theta[3] * m - theta[4] * e,
        theta[5] * e - theta[6] * p / (theta[7] + abs(p)),
    )


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def solve(theta: Array) -> Array:
    """(n, TIMES, 2), by the classical Runge–Kutta method."""
    result, h = np.empty((len(theta), TIMES, 2)), 1 / STEPS
    for n in range(len(theta)):
        m, e, p, row = 0.0, 0.0, 0.0, theta[n]
        for time in range(TIMES):
            for _ in range(STEPS):
                m1, e1, p1 = _slopes(m, e, p, row)
                m2, e2, p2 = _slopes(m + h / 2 * m1, e + h / 2 * e1, p + h / 2 * p1, row)
                m3, e3, p3 = _slopes(m + h / 2 * m2, e + h / 2 * e2, p + h / 2 * p2, row)
                m4, e4, p4 = _slopes(m + h * m3, e + h * e3, p + h * p3, row)
                m += h / 6 * (m1 + 2 * m2 + 2 * m3 + m4)
                e += h / 6 * (e1 + 2 * e2 + 2 * e3 + e4)
                p += h / 6 * (p1 + 2 * p2 + 2 * p3 + p4)
            result[n, time] = m, p
    return result


def simulate(theta: Array, rng: Rng) -> Array:
    return rng.normal(solve(theta), theta[:, -1, None, None])


def log_likelihood(theta: Array, y: Array, rng: Rng) -> Array:
    noise = theta[:, -1]
    return -((y - solve(theta)) ** 2).sum((1, 2)) / (2 * noise**2) - y.size * np.log(noise)


def problem() -> Problem:
    truth = [2, 0.8, 0.5, 0.7, 0.3, 0.4, 1.5, 1.5, 0.15]
    y = simulated(simulate, truth)
    return Problem(PRIOR, simulate, y, log_likelihood, truth, sampler=sample_by_ensemble)
