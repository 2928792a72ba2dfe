"""Influenza in an English boarding school (British Medical Journal, 4 March 1978).

A stochastic SIR epidemic among 763 boys, from one case on the day before the first count. The
daily counts of boys in bed scatter around the number infected. The likelihood would need a sum
over every path of the epidemic. Given the counts, kaspe also infers that number on each day, and
forecasts the counts of the next week.
"""

import numpy as np
from scipy import stats

BOYS, DAYS, DAYS_AHEAD, STEPS_PER_DAY = 763, 14, 7, 10

prior = {
    "infection_rate": stats.lognorm(s=0.5, scale=2.0),  # per day
    "recovery_rate": stats.lognorm(s=0.5, scale=0.5),  # per day
    "count_noise": stats.lognorm(s=0.75, scale=0.2),  # relative error, on top of Poisson's
}


def simulate(theta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    infection_rate, recovery_rate, noise = theta.T
    susceptible, infected = np.full(len(theta), BOYS - 1), np.ones(len(theta), dtype=int)
    daily = []
    for _ in range(DAYS + DAYS_AHEAD):
        for _ in range(STEPS_PER_DAY):
            risk = infection_rate * infected / BOYS
            infections = rng.binomial(susceptible, -np.expm1(-risk / STEPS_PER_DAY))
            recoveries = rng.binomial(infected, -np.expm1(-recovery_rate / STEPS_PER_DAY))
            susceptible, infected = susceptible - infections, infected + infections - recoveries
        daily.append(infected)
    curve = np.array(daily)
    counts = rng.poisson(curve * rng.gamma(noise**-2, noise**2, curve.shape))
    return {"in_bed": counts[:DAYS].T, "infected": curve[:DAYS].T, "next_week": counts[DAYS:].T}


def summarize(y: dict[str, np.ndarray]) -> np.ndarray:
    """The counts on a log scale, where the noise is about equal on every day."""
    return np.log1p(y["in_bed"])


def derived(theta: np.ndarray) -> dict[str, np.ndarray]:
    return {"R0": theta[:, 0] / theta[:, 1], "days_infectious": 1 / theta[:, 1]}
