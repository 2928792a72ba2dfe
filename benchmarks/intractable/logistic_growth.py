"""Stochastic logistic growth, dN = rN(1 − N/K) dt + σN dW, with a Poisson(N) count each year.

The data are 27 counts of great tits in Wytham Wood (McCleery and Perrins 1991). N₀ is the size a
year before the first. The model is Euler's scheme for log N, which keeps N positive, and both the
simulator and the likelihood take the same steps.
"""

from pathlib import Path

import numpy as np
from scipy import special, stats

from benchmarks.intractable.filters import forward, normal_densities
from benchmarks.intractable.problem import Array, Problem, Rng, read_columns

YEARS, STEPS_A_YEAR = 27, 32
# Below this the grid would be huge, and the counts vary far too much for the posterior to go there.
SMALLEST_SIGMA = 0.05
TYPICAL = [4.0, 0.7, 210.0, 150.0]
PRIOR = {
    "r": stats.uniform(0, 10),
    "sigma": stats.uniform(0, 2),
    "K": stats.uniform(0, 600),
    "N0": stats.uniform(0, 600),
}


def drifted(log_size: Array, r: Array | float, sigma: Array | float, k: Array | float) -> Array:
    return log_size + (r * (1 - np.exp(log_size) / k) - sigma**2 / 2) / STEPS_A_YEAR


def simulate(theta: Array, rng: Rng) -> Array:
    r, sigma, k, start = theta.T
    log_size, counts = np.log(start), np.empty((len(theta), YEARS))
    for year in range(YEARS):
        for shock in rng.standard_normal((STEPS_A_YEAR, len(theta))):
            log_size = drifted(log_size, r, sigma, k) + sigma * shock / np.sqrt(STEPS_A_YEAR)
        counts[:, year] = rng.poisson(np.exp(log_size))
    return counts


def log_likelihood(theta: Array, y: Array, rng: Rng) -> Array:
    """A grid filter for log N, whose transition over a year is a power of that over one step."""
    counts, log_factorials = y[:, None], special.gammaln(y + 1)[:, None]

    def one(r: float, sigma: float, k: float, start: float) -> float:
        if sigma < SMALLEST_SIGMA:
            return -np.inf
        sd = sigma / np.sqrt(STEPS_A_YEAR)
        spacing = min(sd, 1 / np.sqrt(y.max()))  # the second is a count's sd, on the log scale
        margin = 0.3 + 2 * sigma  # between two counts, a path's sd is at most σ/2
        low, high = np.log([min(start, y.min() + 1), max(start, y.max())])
        grid = np.arange(low - margin, high + margin, spacing)
        step = spacing * normal_densities(drifted(grid, r, sigma, k), sd, grid)
        [first] = spacing * normal_densities(drifted(np.log([start]), r, sigma, k), sd, grid)
        for _ in range(STEPS_A_YEAR - 1):
            first = first @ step
        poisson = np.exp(counts * grid - np.exp(grid) - log_factorials)
        return forward(first, np.linalg.matrix_power(step, STEPS_A_YEAR), poisson)

    return np.array([one(*row) for row in theta])


def problem(data: Path) -> Problem:
    y = read_columns(data / "parus.csv", "pop")
    return Problem(PRIOR, simulate, y, log_likelihood, TYPICAL, 8000)
