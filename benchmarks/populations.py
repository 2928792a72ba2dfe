"""Populations with nothing set, against MCMC with the exact likelihood.

CPU seconds leave out the simulator. A missing reference is made first.
"""

import functools
import resource
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

import kaspe
from benchmarks import harness
from benchmarks.hierarchical import reference
from benchmarks.hierarchical.problems import PROBLEMS, Problem
from kaspe.arrays import Array
from kaspe.method.evaluate.metrics import largest_gaps


def exact(problem: Problem, file: Path) -> tuple[Array, Array]:
    if not file.exists():
        with np.errstate(all="ignore"):
            population, subjects = reference.sample(problem)
        file.parent.mkdir(parents=True, exist_ok=True)
        np.savez(file, population=population, subjects=subjects.astype(np.float32))
    return np.load(file)["population"], np.load(file)["subjects"]


def case(name: str, data: Path, references: Path, seed: int, **settings: Any) -> harness.Result:
    problem, simulating = PROBLEMS[name](data), list[float]()

    @functools.wraps(problem.simulate)
    def simulate(*arguments: Any, **keywords: Any) -> Array:
        y, spent = harness.timed(lambda: problem.simulate(*arguments, **keywords))
        simulating.append(spent)
        return y

    settings |= {"conditions": problem.conditions, "seed": seed, "progress": False}
    with warnings.catch_warnings(action="ignore"):
        fit, seconds = harness.timed(
            lambda: kaspe.infer_population(problem.prior, simulate, problem.observed, **settings)
        )
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    population, subjects = exact(problem, references / f"{name}.npz")
    gaps = largest_gaps(fit.sample(20_000, 0), np.vstack(list(population)))
    own = [
        (largest_gaps(x.sample(5000, 0), np.vstack(list(subjects[:, :, s]))).max(), x.error.max())
        for s, x in enumerate(fit.subjects.values())
    ]
    return {
        "gap": gaps.max(),
        "gaps": gaps.round(3).tolist(),
        "errors": fit.error.round(3).tolist(),
        "error": fit.error.max(),
        "subject_gap": np.median(own, axis=0)[0],
        "subject_error": np.median(own, axis=0)[1],
        "verdict": fit.verdict,
        "troubles": [c["message"] for c in fit.checks if c["status"] in ("warning", "failed")],
        "lowest": fit.interval(0.95)[:, 0].round(3).tolist(),
        "seconds": seconds - sum(simulating),
        "gigabytes": gigabytes,
        "reference_size": array_stats.ess(population, chain_axis=1, draw_axis=0).min(),
    }


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("data", type=Path, help="the folder of theoph, cbpp and radon")
    parser.add_argument("--references", type=Path, help="by default, `populations` in the output")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    folders = options.data.absolute(), options.references or options.output / "populations"
    cases = {
        f"{name}-{options.seed}": functools.partial(case, name, *folders, options.seed)
        for name in PROBLEMS
    }
    keys = [
        "gap",
        "error",
        "subject_gap",
        "subject_error",
        "seconds",
        "gigabytes",
        "reference_size",
    ]
    harness.print_table(
        ["population", "verdict", *(key.replace("_", " ") for key in keys)],
        [
            [name, found["verdict"], *(harness.number(found[key]) for key in keys)]
            for name, found in harness.run("populations", cases, options).items()
        ],
    )


if __name__ == "__main__":
    main()
