"""Counts of an allele (0, 1 or 2), for individuals by independent loci.

A locus has an ancestral frequency p ~ Beta(shape, shape). The first and second halves of the
individuals are subpopulations, whose frequencies are Beta(c p, c (1 − p)) with c = 1/divergence − 1
(Balding and Nichols 1995). With chance `inbreeding`, an individual's two alleles are copies of one.
"""

from functools import partial

import numba
import numpy as np
from scipy import special, stats

from benchmarks.intractable.problem import Array, Problem, Rng, simulated

GROUP = 10  # individuals in each subpopulation
NODES = 2 * GROUP + 1  # a locus's likelihood is a polynomial in p, so this quadrature is exact
BINOMIALS = special.comb(*np.ogrid[: GROUP + 1, : GROUP + 1])
PRIOR = {
    "shape": stats.loguniform(0.2, 5),
    "inbreeding": stats.uniform(0, 0.6),
    "divergence": stats.uniform(0.005, 0.395),
}


def simulate(theta: Array, rng: Rng, loci: int) -> Array:
    shape, inbreeding, divergence = theta.T[..., None, None, None]
    ancestral = rng.beta(shape, shape, (len(theta), 1, 1, loci)).clip(1e-12, 1 - 1e-12)
    c = 1 / divergence - 1
    p = rng.beta(c * ancestral, c * (1 - ancestral), (len(theta), 2, 1, loci))
    half_of_ones = (1 - inbreeding) * p * (1 - p)
    u = rng.random((len(theta), 2, GROUP, loci), np.float32)
    y = (u < p + half_of_ones).astype(np.int8) + (u < p - half_of_ones)
    return y.reshape(len(theta), 2 * GROUP, loci)


def _quadrature(shape: Array) -> tuple[Array, Array]:
    """Gauss's nodes and weights for Beta(shape, shape), each (n, NODES), by Golub and Welsch."""
    a, k = 2 * shape[:, None], np.arange(2, NODES)
    squares = np.hstack([1 / (a + 1), k * (k + a - 2) / ((2 * k + a - 1) * (2 * k + a - 3))])
    jacobi = np.zeros((len(shape), NODES, NODES))
    jacobi[:, np.arange(1, NODES), np.arange(NODES - 1)] = np.sqrt(squares)
    nodes, vectors = np.linalg.eigh(jacobi)
    return (1 + nodes) / 2, vectors[:, 0] ** 2


@numba.njit(cache=True, fastmath=True)
def _group_chances(inbreeding: float, c: float, p: Array, counts: Array) -> Array:
    """(counts, NODES): the chance of genotypes with these numbers of zeros, ones and twos, given p.

    If i of the zeros and j of the twos are not inbred, the independent alleles are a Pólya sample.
    """
    first, second = np.ones((2 * GROUP + 1, NODES)), np.ones((2 * GROUP + 1, NODES))
    total = np.ones(2 * GROUP + 1)  # these three are rising factorials
    for k in range(2 * GROUP):
        first[k + 1], second[k + 1] = first[k] * (c * (1 - p) + k), second[k] * (c * p + k)
        total[k + 1] = total[k] * (c + k)
    patterns = inbreeding ** np.arange(GROUP, -1, -1) * (1 - inbreeding) ** np.arange(GROUP + 1)
    result = np.zeros((len(counts), NODES))
    for row in range(len(counts)):
        zeros, ones, twos = counts[row]
        for i in range(zeros + 1):
            for j in range(twos + 1):
                a, b = zeros + ones + i, twos + ones + j
                ways = BINOMIALS[zeros, i] * BINOMIALS[twos, j]
                weight = ways * patterns[ones + i + j] / total[a + b]
                for node in range(NODES):
                    result[row, node] += weight * first[a, node] * second[b, node]
    return result


def log_likelihood(theta: Array, y: Array, rng: Rng) -> Array:
    counts = (y.reshape(2, GROUP, -1, 1) == np.arange(3)).sum(1)
    distinct, index = np.unique(counts.reshape(-1, 3), axis=0, return_inverse=True)
    first, second = index.reshape(2, -1)

    def one(inbreeding: float, divergence: float, p: Array, weights: Array) -> float:
        chances = _group_chances(inbreeding, 1 / divergence - 1, p, distinct)
        return np.log((chances[first] * chances[second]) @ weights).sum()

    return np.array(list(map(one, theta[:, 1], theta[:, 2], *_quadrature(theta[:, 0]))))


def problem(loci: int = 100) -> Problem:
    truth, simulator = [0.8, 0.2, 0.1], partial(simulate, loci=loci)
    return Problem(PRIOR, simulator, simulated(simulator, truth), log_likelihood, truth)
