"""One fit with nothing set, by whichever kaspe is on the path. It uses only the public library.

`python -m benchmarks.intractable.fit NAME DATA SEED SIMULATIONS EFFORT` writes `draws.npy` and
`fit.json` into the working directory. 0 simulations stand for the default.
"""

import json
import resource
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import kaspe
from benchmarks.intractable import PROBLEMS
from benchmarks.intractable.problem import Array, Problem, Rng

DRAWS = 40_000
PROCESSES = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN


def cpu_seconds() -> float:
    return sum(sum(resource.getrusage(who)[:2]) for who in PROCESSES)


def fit(
    problem: Problem, folder: Path, seed: int, simulations: int | None = None, effort: float = 1
) -> None:
    calls = folder / "simulator_seconds.txt"  # a file, since the simulator may run in a fork

    def simulate(theta: Array, rng: Rng) -> Array:
        start = time.process_time()
        y = problem.simulate(theta, rng)
        with calls.open("a") as file:
            print(time.process_time() - start, file=file)
        return y

    budget: dict[str, Any] = {"simulations": simulations} if simulations else {}
    start = cpu_seconds()
    with warnings.catch_warnings(action="ignore"):
        posterior = kaspe.infer(
            problem.prior,
            simulate,
            problem.observed,
            seed=seed,
            effort=effort,
            progress=False,
            **budget,
        )
    total, simulator = cpu_seconds() - start, np.loadtxt(calls).sum()
    facts = {
        "error": None if posterior.error is None else float(posterior.error.max()),
        "verdict": posterior.verdict,
        "seconds": total - simulator,
        "simulator_seconds": simulator,
        "gigabytes": max(resource.getrusage(who).ru_maxrss for who in PROCESSES) / 1e6,
        "troubles": {
            check["name"]: check["message"]
            for check in posterior.checks or []
            if check["status"] in ("warning", "failed")
        },
    }
    np.save(folder / "draws.npy", posterior.sample(DRAWS, 0))
    (folder / "fit.json").write_text(json.dumps(facts))


def main(problems: Mapping[str, Callable[[Path], Problem]]) -> None:
    name, data, seed, simulations, effort = sys.argv[1:]
    fit(problems[name](Path(data)), Path.cwd(), int(seed), int(simulations), float(effort))


if __name__ == "__main__":
    main(PROBLEMS)
