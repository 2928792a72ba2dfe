"""A trait at the tips of a fixed tree, seen through normal noise.

Along the branches it is a stationary Ornstein–Uhlenbeck process, so two tips have the covariance
sd² exp(−pull × the length of the path between them).
"""

import numpy as np
from scipy import stats
from scipy.sparse import coo_array, csgraph

from benchmarks.intractable.problem import Array, Problem, Rng, simulated
from benchmarks.structured.sites import log_density

PRIOR = {
    "optimum": stats.norm(0, 2),
    "sd": stats.lognorm(0.7),
    "pull": stats.lognorm(0.9, scale=1.5),
    "noise": stats.lognorm(0.7, scale=0.3),
}


def _yule_tree(size: int, rng: Rng) -> tuple[Array, Array, list[int]]:
    """Of height 1: each node's parent and branch's length, and the tips as a drawing lists them.

    Node 0 is the root, and parents come before their children.
    """
    parents, ends, tips = [0, 0, 0], np.zeros(2 * size - 1), [1, 2]
    while True:
        ends[tips] += rng.exponential(1 / len(tips))
        if len(tips) == size:
            return np.array(parents), (ends - ends[parents]) / ends.max(), tips
        i, children = rng.integers(len(tips)), [len(parents), len(parents) + 1]
        parents += [tips[i]] * 2
        ends[children] = ends[tips[i]]
        tips[i : i + 1] = children


PARENTS, LENGTHS, TIPS = _yule_tree(60, np.random.default_rng(0))
_BRANCHES = coo_array((LENGTHS, (np.arange(len(PARENTS)), PARENTS)), (len(PARENTS),) * 2)
DISTANCES = csgraph.shortest_path(_BRANCHES.toarray(), directed=False)[np.ix_(TIPS, TIPS)]


def simulate(theta: Array, rng: Rng) -> Array:
    optimum, sd, pull, noise = theta.T
    kept = np.exp(-np.outer(LENGTHS, pull))
    z = rng.standard_normal(kept.shape)
    z[1:] *= np.sqrt(1 - kept[1:] ** 2)
    for node in range(1, len(z)):
        z[node] += kept[node] * z[PARENTS[node]]
    return rng.normal(optimum + sd * z[TIPS], noise).T


def log_likelihood(theta: Array, y: Array, rng: Rng) -> Array:
    return np.array(
        [log_density(y, DISTANCES, mean, sd, 1 / pull, noise) for mean, sd, pull, noise in theta]
    )


def problem() -> Problem:
    truth = [1, 1.2, 1.5, 0.3]
    return Problem(PRIOR, simulate, simulated(simulate, truth), log_likelihood, truth)
