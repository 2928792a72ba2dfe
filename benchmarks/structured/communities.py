"""A stochastic block model: each node is in the smaller of two hidden communities with chance
`share`, and two nodes are tied with chance `within` or `between`.
"""

from functools import partial

import numba
import numpy as np
from scipy import stats

from benchmarks.intractable.problem import Array, Problem, Rng, simulated
from benchmarks.intractable.reference import DRAWS
from benchmarks.structured.ensemble import effective_size

BURN_IN, THINNING, BATCHES = 2000, 20, 100
# `_gibbs` relies on these laws.
PRIOR = {"share": stats.uniform(0, 0.5), "within": stats.uniform(), "between": stats.uniform()}


def simulate(theta: Array, rng: Rng, nodes: int) -> Array:
    return _graphs(theta, nodes, rng)


@numba.njit(cache=True)
def _graphs(theta: Array, nodes: int, rng: Rng) -> Array:
    y = np.zeros((len(theta), nodes, nodes), np.int8)
    for n in range(len(theta)):
        share, within, between = theta[n]
        labels = rng.random(nodes) < share
        for i in range(nodes):
            for j in range(i):
                chance = within if labels[i] == labels[j] else between
                y[n, i, j] = y[n, j, i] = rng.random() < chance
    return y


def sample_posterior(problem: Problem, rng: Rng) -> tuple[Array, float]:
    chain = _gibbs(problem.observed, np.array(problem.typical), BURN_IN + THINNING * DRAWS, rng)
    draws = chain[BURN_IN::THINNING]
    return draws, effective_size(draws.reshape(BATCHES, -1, len(PRIOR)))


@numba.njit(cache=True)
def _gibbs(y: Array, start: Array, sweeps: int, rng: Rng) -> Array:
    """Draw each label given the rest, and then θ given the labels.

    The share roams over (0, 1) and is folded at a half, since the two labels can swap names.
    """
    nodes, chain = len(y), np.empty((sweeps, 3))
    share, within, between = start
    labels, degrees = rng.integers(0, 2, nodes), y.sum(1)
    pairs, ties = nodes * (nodes - 1) // 2, degrees.sum() // 2
    for sweep in range(sweeps):
        # The log odds that a pair is in one community, from a tie or from the lack of one.
        tie, gap = np.log(within / between), np.log((1 - within) / (1 - between))
        prior_log_odds, size, ties_between = np.log(share / (1 - share)), labels.sum(), 0
        for i in range(nodes):
            size -= labels[i]
            ties_to_ones = 0
            for j in range(nodes):
                ties_to_ones += y[i, j] * labels[j]
            more_ties, more_nodes = 2 * ties_to_ones - degrees[i], 2 * size - (nodes - 1)
            log_odds = prior_log_odds + tie * more_ties + gap * (more_nodes - more_ties)
            labels[i] = rng.random() * (1 + np.exp(-log_odds)) < 1
            size += labels[i]
            for j in range(i):
                ties_between += y[i, j] * (labels[i] != labels[j])
        gaps_between = size * (nodes - size) - ties_between
        share = rng.beta(1 + size, 1 + nodes - size)
        within = rng.beta(1 + ties - ties_between, 1 + pairs - ties - gaps_between)
        between = rng.beta(1 + ties_between, 1 + gaps_between)
        chain[sweep] = min(share, 1 - share), within, between
    return chain


def problem(nodes: int = 30) -> Problem:
    truth, simulator = [0.3, 0.55, 0.15], partial(simulate, nodes=nodes)
    y = simulated(simulator, truth)
    return Problem(PRIOR, simulator, y, None, truth, sampler=sample_posterior)
