"""Whether the simulators that are Markov chains run long enough, where the posterior lies.

At each of many draws from the reference, one chain runs as usual and one ten times as long. The
table compares their sufficient statistics, in units of the sd over all the longer chains.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.harness import print_table
from benchmarks.intractable.problem import Problem, Rng
from benchmarks.structured import PROBLEMS, lazega, pines, triangles
from benchmarks.structured.exponential_family import BridgeSampler

SWEEPS = {"lazega": lazega.SWEEPS, "pines": pines.SWEEPS, "triangles": triangles.SWEEPS}


def compare(problem: Problem, theta: np.ndarray, sweeps: int, rng: Rng) -> list[str]:
    assert isinstance(problem.sampler, BridgeSampler)
    simulate: Callable[..., Any] = problem.simulate
    short, long = (
        problem.sampler.statistics(simulate(theta, rng, sweeps=n)) for n in (sweeps, 10 * sweeps)
    )
    shifts, ratios = (short - long) / long.std(0), short.std(0) / long.std(0)
    worst = np.abs(shifts.mean(0)).argmax()
    return [
        f"{shifts[:, worst].mean():.3f} ± {stats.sem(shifts[:, worst]):.3f}",
        f"{ratios.min():.3f}–{ratios.max():.3f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="as for `any_data`")
    parser.add_argument("references", type=Path, help="the folder that `any_data` filled")
    parser.add_argument("--problems", nargs="+", choices=list(SWEEPS), default=list(SWEEPS))
    parser.add_argument("--draws", type=int, default=5000)
    options = parser.parse_args()
    rows, rng = [], np.random.default_rng(1)
    for name in options.problems:
        theta = np.load(options.references / f"{name}.npy")[: options.draws]
        rows.append([name, *compare(PROBLEMS[name](options.data), theta, SWEEPS[name], rng)])
    print_table(["problem", "largest shift of a mean", "ratios of the sds"], rows)


if __name__ == "__main__":
    main()
