"""An exponential random graph of who works with whom among 36 partners of a law firm (Lazega 2001).

The statistics are those of Hunter and Handcock (2006). `shared_partners` is the sum over ties of
3 (1 − (2/3)ᵏ), where its ends have k partners in common. The rest sum a covariate over ties.
"""

from functools import partial
from pathlib import Path

import numba
import numpy as np
from scipy import stats

from benchmarks.intractable.problem import Array, Problem, Rng, read_columns
from benchmarks.structured.bits import adjacency_matrices, count_bits, next_uniform, random_states
from benchmarks.structured.exponential_family import BridgeSampler

SWEEPS = 25
DECAY = 2 / 3  # each further shared partner adds this much of what the last one did
PRIOR = {
    "edges": stats.uniform(-12, 9),
    "shared_partners": stats.uniform(0, 1.2),
    "seniority": stats.uniform(-0.03, 0.1),
    "practice": stats.uniform(-0.5, 1.5),
    "same_practice": stats.uniform(-0.5, 2.5),
    "same_gender": stats.uniform(-1, 3),
    "same_office": stats.uniform(-0.5, 3),
}
TYPICAL = [-7.01, 0.59, 0.025, 0.39, 0.77, 0.74, 1.16]  # the maximum of the likelihood


def pair_covariates(seniority: Array, practice: Array, gender: Array, office: Array) -> Array:
    """(6, nodes, nodes): what a tie adds to each statistic but `shared_partners`."""
    sums = [np.add.outer(x, x) for x in (seniority, practice)]
    matches = [np.equal.outer(x, x) for x in (practice, gender, office)]
    return np.array([np.ones_like(sums[0]), *sums, *matches], float)


def statistics(graphs: Array, covariates: Array) -> Array:
    y = np.asarray(graphs, float)
    shared_partners = (y * (1 - DECAY ** (y @ y))).sum((1, 2)) / (1 - DECAY)
    return np.insert(np.tensordot(y, covariates, ((1, 2), (1, 2))), 1, shared_partners, axis=1) / 2


def simulate(theta: Array, rng: Rng, covariates: Array, sweeps: int = SWEEPS) -> Array:
    graphs = np.zeros((len(theta), covariates.shape[1]), np.int64)
    for graph, row, state in zip(graphs, theta, random_states(len(theta), rng), strict=True):
        odds = np.exp(covariates.T @ np.append(row[0], row[2:]))
        _metropolis(graph, odds, row[1], sweeps, state)
    return adjacency_matrices(graphs)


@numba.njit(cache=True, error_model="numpy")
def _metropolis(graph: Array, odds: Array, weight: float, sweeps: int, state: np.uint64) -> None:
    """Propose to toggle each pair in turn. `odds` are a tie's, were it to close no triangle.

    A tie multiplies the density by `own` for its own shared partners, and by `other` for each tie
    that it gives one more. Since weight ≥ 0, bounds on those decide many proposals early.
    """
    nodes = len(graph)
    k = np.arange(nodes)
    own, other = np.exp(weight * (1 - DECAY**k) / (1 - DECAY)), np.exp(weight * DECAY**k)
    most = own * other[0] ** (2 * k)
    for i in range(nodes):  # start from independent ties, as if each had many shared partners
        for j in range(i):
            state, u = next_uniform(state)
            if u < (1 - u) * odds[i, j] * own[-1]:
                graph[i] |= 1 << j
                graph[j] |= 1 << i
    for _ in range(sweeps):
        for i in range(nodes):
            for j in range(i):
                state, u = next_uniform(state)
                tied, common = graph[i] >> j & 1, graph[i] & graph[j]
                shared = count_bits(common)
                needed = (1 / u if tied else u) / odds[i, j]
                if not tied and most[shared] < needed:
                    continue
                first, second, factor = graph[i] & ~(1 << j), graph[j] & ~(1 << i), own[shared]
                while common:
                    partner = graph[count_bits(~common & (common - 1))]
                    factor *= (
                        other[count_bits(first & partner)] * other[count_bits(second & partner)]
                    )
                    common &= common - 1
                tie = np.int64(factor > needed)
                graph[i], graph[j] = first | tie << j, second | tie << i


def problem(data: Path) -> Problem:
    nodes = read_columns(data / "lazega_nodes.csv", "Seniority", "Practice", "Gender", "Office")
    covariates = pair_covariates(*nodes.T)
    names = np.loadtxt(data / "lazega_edges.csv", str, delimiter=",", skiprows=1)
    i, j = np.char.lstrip(names, "V").astype(int).T - 1
    y = np.zeros((len(nodes), len(nodes)), np.int8)
    y[i, j] = y[j, i] = 1
    sampler = BridgeSampler(partial(statistics, covariates=covariates))
    return Problem(
        PRIOR, partial(simulate, covariates=covariates), y, None, TYPICAL, sampler=sampler
    )
