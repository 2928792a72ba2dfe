"""An exponential random graph of exchangeable nodes, by its edges, two-stars and triangles.

The prior penalises two-stars enough that no θ has both a sparse and a dense phase.
"""

import numba
import numpy as np
from scipy import stats

from benchmarks.intractable.problem import Array, Problem, Rng, simulated
from benchmarks.structured.bits import adjacency_matrices, count_bits, next_uniform, random_states
from benchmarks.structured.exponential_family import BridgeSampler

NODES, SWEEPS = 16, 100
PRIOR = {
    "edges": stats.uniform(0, 10),
    "two_stars": stats.uniform(-1.2, 1),
    "triangles": stats.uniform(-1.5, 2),
}


def statistics(graphs: Array) -> Array:
    y = np.asarray(graphs, float)
    degrees = y.sum(2)
    two_stars = (degrees * (degrees - 1)).sum(1) / 2
    return np.column_stack([degrees.sum(1) / 2, two_stars, (y * (y @ y)).sum((1, 2)) / 6])


def simulate(theta: Array, rng: Rng, nodes: int = NODES, sweeps: int = SWEEPS) -> Array:
    return adjacency_matrices(_gibbs(theta, nodes, sweeps, random_states(len(theta), rng)))


@numba.njit(cache=True)
def _gibbs(theta: Array, nodes: int, sweeps: int, states: Array) -> Array:
    """From an empty graph, draw each pair's tie in turn given all the others."""
    graphs = np.zeros((len(theta), nodes), np.int64)
    for n in range(len(theta)):
        graph, state = graphs[n], states[n]
        by_stars = np.exp(theta[n, 0] + theta[n, 1] * np.arange(2 * nodes))
        by_triangles = np.exp(theta[n, 2] * np.arange(nodes))
        for _ in range(sweeps):
            for i in range(nodes):
                for j in range(i):
                    first, second = graph[i] & ~(1 << j), graph[j] & ~(1 << i)
                    stars, closed = (
                        count_bits(first) + count_bits(second),
                        count_bits(first & second),
                    )
                    state, u = next_uniform(state)
                    tie = np.int64(u < (1 - u) * by_stars[stars] * by_triangles[closed])
                    graph[i], graph[j] = first | tie << j, second | tie << i
    return graphs


def problem() -> Problem:
    truth = [4, -0.5, 0.1]
    y = simulated(simulate, truth)
    return Problem(PRIOR, simulate, y, None, truth, sampler=BridgeSampler(statistics))
