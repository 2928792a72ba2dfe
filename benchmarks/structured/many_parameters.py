"""An SIR epidemic in daily steps, with a transmission rate of its own for each week.

The reported cases are negative binomial, with mean μ and variance μ + (dispersion μ)².
"""

import numpy as np
from scipy import special, stats

from benchmarks.intractable.problem import Array, Problem, Rng, simulated
from benchmarks.structured.ensemble import sample_by_ensemble

WEEKS, POPULATION, RECOVERY, REPORTED = 21, 1e6, 0.2, 0.3
PRIOR = {
    **{f"transmission_{week + 1}": stats.lognorm(0.35, scale=0.22) for week in range(WEEKS)},
    "first_cases": stats.lognorm(0.7, scale=200),
    "dispersion": stats.lognorm(0.5, scale=0.15),
}


def _expected_reports(theta: Array) -> Array:
    infectious = theta[:, WEEKS]
    susceptible, cases = POPULATION - infectious, np.empty((7 * WEEKS, len(theta)))
    for day in range(7 * WEEKS):
        cases[day] = -susceptible * np.expm1(-theta[:, day // 7] * infectious / POPULATION)
        susceptible, infectious = susceptible - cases[day], (1 - RECOVERY) * infectious + cases[day]
    return REPORTED * cases.T


def simulate(theta: Array, rng: Rng) -> Array:
    size = theta[:, -1:] ** -2
    return rng.poisson(rng.gamma(size, _expected_reports(theta) / size))


def log_likelihood(theta: Array, y: Array, rng: Rng) -> Array:
    size = theta[:, -1:] ** -2
    odds = _expected_reports(theta) / size
    ways = special.gammaln(y + size) - special.gammaln(size)
    return (ways + y * np.log(odds) - (y + size) * np.log1p(odds)).sum(1)


def problem() -> Problem:
    two_waves = 0.22 * np.exp(0.35 * np.cos(2 * np.pi * np.arange(WEEKS) / 13))
    truth = [*two_waves, 250, 0.15]
    y = simulated(simulate, truth)
    return Problem(PRIOR, simulate, y, log_likelihood, truth, sampler=sample_by_ensemble)
