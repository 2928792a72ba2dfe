"""What each kind of posterior network is worth, and what the kernel is, on our own problems.

Each is left out of the stack in turn. The figure is the rise in −log q, in nats, on the test set's
simulations that are nearest the observation.
"""

import warnings
from contextlib import suppress
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.special import logsumexp

import kaspe
from benchmarks import harness
from benchmarks.own_problems import PROBLEMS
from kaspe.arrays import Array
from kaspe.data.view import SHORT
from kaspe.method import algorithm
from kaspe.method.simulate.table import Sample
from kaspe.method.train import candidates, stacking

KINDS = candidates.DEEP, candidates.SPARSE, candidates.ADJUSTED, candidates.REGRESSIONS
KERNEL = "all under a kernel"
LENGTHS = "short", "long"
FEWEST_TESTED, MOST_TESTED = 60, 1500


class Measured(BaseException):
    """Ends the fit, whose later stages are not needed."""


def rises(
    fits: list[candidates.Fit], kernels: Array, sample: Sample, depth: Array, distance: Array
) -> dict[str, float]:
    listed = candidates.list_candidates(depth.max(), sample.u.shape[1], sample.s.shape[1])
    kinds, rows = np.array([kind for _, kind in listed]), np.flatnonzero(sample.testing)
    count = np.clip(np.sum(depth[rows] > kernels.max()), FEWEST_TESTED, MOST_TESTED)
    rows = rows[np.argsort(distance[rows])[:count]]
    logs = np.column_stack([stacking._log_densities(fit, sample, rows) for fit in fits])

    def loss(is_kept: Array) -> float:
        kept = np.flatnonzero(is_kept)
        weights, _ = stacking.stack([fits[i] for i in kept], kernels[kept], sample, depth, distance)
        stacked = logsumexp(logs[:, kept], b=weights, axis=1)
        return -np.maximum(stacked, logs.max(1) - 20).mean()

    without = {kind: kinds != kind for kind in KINDS} | {KERNEL: kernels == 0}
    return {name: loss(is_kept) - loss(kernels >= 0) for name, is_kept in without.items()}


def case(name: str, simulations: int) -> harness.Result:
    problem, found = PROBLEMS[name], harness.Result()

    def measure(*arguments: Any) -> None:
        found.update(rises(*arguments))
        raise Measured

    given = problem.prior, problem.simulate, problem.observed()
    with patch.object(algorithm, "stack", measure), suppress(Measured):
        warnings.simplefilter("ignore")
        kaspe.infer(*given, simulations=simulations, progress=False)
    return found


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--simulations", type=int, default=20_000)
    options = parser.parse_args()
    budget = options.simulations
    cases = {
        f"{LENGTHS[problem.observed().size > SHORT]}-{name}": partial(case, name, budget)
        for name, problem in PROBLEMS.items()
    }
    results = harness.run(f"ablation-{budget}", cases, options)
    harness.print_table(
        ["left out", "short data", "long data"],
        [
            [key, *(harness.median_and_range(harness.column(results, x, key)) for x in LENGTHS)]
            for key in (*KINDS, KERNEL)
        ],
    )


if __name__ == "__main__":
    main()
