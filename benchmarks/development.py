"""The defaults, and poor settings, on our own problems. The error's formula was chosen on these."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import harness
from benchmarks.own_problems import PROBLEMS
from benchmarks.problems import Problem
from benchmarks.scoring import POOR_SETTINGS, print_verdicts, score


def case(name: str, folder: Path, **settings: object) -> harness.Result:
    problem, file = Problem(PROBLEMS[name], PROBLEMS[name].observed()), folder / f"{name}.npy"
    if not file.exists():
        np.save(file, PROBLEMS[name].exact_draws(problem.observed))
    return score(replace(problem, reference=np.load(file)), **settings)  # type: ignore[arg-type]


def main() -> None:
    options = harness.parser(__doc__).parse_args()
    cases, poor = {}, list(POOR_SETTINGS.items())
    for i, name in enumerate(PROBLEMS):
        run = partial(case, name, options.output)
        for n in (600, 8000) if i % 2 else (2000, 45_000) if i % 4 == 0 else (2000,):
            cases[f"{name}-{n}"] = partial(run, simulations=n)
        for label, settings in (poor[i % len(poor)], poor[(i + 2) % len(poor)]):
            cases[f"{name}-{label}"] = partial(run, **settings)
    print_verdicts(harness.run("development", cases, options))


if __name__ == "__main__":
    main()
