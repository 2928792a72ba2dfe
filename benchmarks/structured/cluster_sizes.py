"""The sizes of the clusters of a Pitman–Yor partition, largest first, so their number varies.

With k clusters so far, an item starts a new one with weight concentration + k discount, and joins
one with weight its size − discount.
"""

import numba
import numpy as np
from scipy import special, stats

from benchmarks.intractable.problem import Array, Problem, Rng, simulated

ITEMS = 200
PRIOR = {"discount": stats.uniform(0, 0.9), "concentration": stats.loguniform(0.5, 50)}


def simulate(theta: Array, rng: Rng) -> list[Array]:
    partitions = (_partition(row[0], row[1], rng.random(ITEMS)) for row in theta)
    return [-np.sort(-sizes) for sizes in partitions]


@numba.njit(cache=True)
def _partition(discount: float, concentration: float, uniforms: Array) -> Array:
    sizes, clusters = np.zeros(ITEMS, np.int64), 0
    for item in range(ITEMS):
        weight, k = uniforms[item] * (item + concentration), 0
        while k < clusters and weight >= sizes[k] - discount:
            weight -= sizes[k] - discount
            k += 1
        sizes[k] += 1
        clusters = max(clusters, k + 1)
    return sizes[:clusters]


def log_likelihood(theta: Array, y: Array, rng: Rng) -> Array:
    """Pitman's sampling formula."""
    discount, concentration = theta.T[..., None]
    starts = np.log(concentration + discount * np.arange(len(y)))
    joins = special.gammaln(y - discount) - special.gammaln(1 - discount)
    totals = np.log(concentration + np.arange(ITEMS))
    return (starts + joins).sum(1) - totals.sum(1)


def problem() -> Problem:
    truth = [0.4, 5]
    return Problem(PRIOR, simulate, simulated(simulate, truth), log_likelihood, truth)
