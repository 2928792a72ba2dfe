"""The gap from the exact posterior on models that people fit by simulation, with nothing set.

Each fit runs in a fresh interpreter. Its CPU seconds leave out the simulator, and its memory is the
peak of its largest process. A missing reference posterior is made first.
"""

import argparse
import json
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import harness
from benchmarks.cost import python
from benchmarks.harness import ROOT, number
from benchmarks.intractable import PROBLEMS, PUT_ASIDE
from benchmarks.intractable.problem import Problem
from benchmarks.intractable.reference import kolmogorov_distances, make_reference
from kaspe.parallel import in_processes, using_cores


class ProblemSet(NamedTuple):
    name: str  # of its folder of results
    problems: Mapping[str, Callable[[Path], Problem]]
    put_aside: tuple[str, ...]
    fit_module: str  # run to make one fit


INTRACTABLE = ProblemSet("likelihood_free", PROBLEMS, PUT_ASIDE, "benchmarks.intractable.fit")


class Run(NamedTuple):
    problem: str
    simulations: int | None  # None is the checkout's default
    seed: int
    checkout: str
    effort: float

    @property
    def name(self) -> str:
        """It holds all the settings, since the harness keeps results by name."""
        name = f"{self.problem}-{self.simulations or 'default'}-{self.seed}-{self.checkout}"
        return name if self.effort == 1 else f"{name}-effort{self.effort:g}"


def case(run: Run, checkout: Path, fit_module: str, data: Path, references: Path) -> harness.Result:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # The checkout may have benchmarks of its own, which must not hide these.
        (folder / "kaspe").symlink_to(checkout / "kaspe")
        (folder / "benchmarks").symlink_to(ROOT / "benchmarks")
        arguments = run.problem, data, run.seed, run.simulations or 0, run.effort
        python(folder, folder, "-m", fit_module, *map(str, arguments))
        draws, facts = np.load(folder / "draws.npy"), json.loads((folder / "fit.json").read_text())
    gaps = kolmogorov_distances(draws, np.load(references / f"{run.problem}.npy"))
    return {"gap": float(gaps.max()), "gaps": gaps.round(3).tolist(), **facts}


def make_missing_references(
    options: argparse.Namespace, problem_set: ProblemSet = INTRACTABLE
) -> None:
    def make(name: str) -> None:
        print("Making the reference of", name, flush=True)
        with threadpool_limits(1):
            make_reference(problem_set.problems[name](options.data), files[name])

    files = {name: options.references / f"{name}.npy" for name in options.problems}
    if missing := [name for name, file in files.items() if not file.exists()]:
        with using_cores(options.cores):
            in_processes(make, missing)


def print_runs(runs: list[Run], results: Mapping[Run, harness.Result]) -> None:
    def cells(result: harness.Result | None) -> list[str]:
        if result is None:
            return ["–", "–", "no result", "–", "–"]
        gap, error, seconds, gigabytes = (
            "–" if result[key] is None else number(result[key])
            for key in ("gap", "error", "seconds", "gigabytes")
        )
        return [gap, error, result["verdict"], seconds, gigabytes]

    harness.print_table(
        [*Run._fields, "gap", "error", "verdict", "CPU seconds", "GB"],
        [
            [
                r.problem,
                r.simulations or "default",
                r.seed,
                r.checkout,
                r.effort,
                *cells(results.get(r)),
            ]
            for r in runs
        ],
    )


def print_medians(
    runs: list[Run], results: Mapping[Run, harness.Result], put_aside: tuple[str, ...]
) -> None:
    groups: dict[tuple[str, int | str, str], list[Run]] = {}
    for run in runs:
        for problems in ("all", "put aside") if run.problem in put_aside else ("all",):
            key = problems, run.simulations or "default", run.checkout
            groups.setdefault(key, []).append(run)

    def cells(group: list[Run]) -> list[str]:
        fits = [results[run] for run in group if run in results]
        columns = ([fit[key] for fit in fits] for key in ("gap", "seconds", "gigabytes"))
        return [f"{len(fits)} of {len(group)}", *map(harness.median_and_range, columns)]

    harness.print_table(
        ["problems", "simulations", "checkout", "finished", "gap", "CPU seconds", "GB"],
        [[*key, *cells(group)] for key, group in groups.items()],
    )


def parse(problem_set: ProblemSet, description: str | None) -> argparse.Namespace:
    problems, put_aside = problem_set.problems, problem_set.put_aside
    parser = harness.parser(description)
    parser.add_argument("data", type=Path, help="the folder of the real data sets")
    parser.add_argument(
        "--problems",
        nargs="+",
        choices=list(problems),
        default=[name for name in problems if name not in put_aside],
        metavar="NAME",
        help=f"of {', '.join(problems)}. By default, all but {', '.join(put_aside)}",
    )
    parser.add_argument("--simulations", type=int, nargs="+", default=[None], help="budgets")
    parser.add_argument(
        "--seeds", type=int, nargs="*", default=[1], help="with none, just make the references"
    )
    parser.add_argument("--effort", type=float, default=1)
    parser.add_argument("--baseline", type=Path, help="another checkout, to make the same fits")
    parser.add_argument("--references", type=Path, help="by default, `references` in the output")
    options = parser.parse_args()
    # Without this, the baseline's fits would quietly use the installed kaspe.
    if options.baseline and not (options.baseline / "kaspe" / "__init__.py").is_file():
        parser.error(f"{options.baseline} is not a checkout of kaspe")
    options.references = options.references or options.output / "references"
    return options


def main(problem_set: ProblemSet, description: str | None) -> None:
    options = parse(problem_set, description)
    make_missing_references(options, problem_set)
    checkouts = {"ours": ROOT}
    if options.baseline:
        checkouts[f"baseline_{options.baseline.resolve().name}"] = options.baseline.resolve()
    # A fit and its baseline are neighbours, so that a drift in speed favours neither.
    runs = [
        Run(problem, simulations, seed, checkout, options.effort)
        for simulations in options.simulations
        for seed in options.seeds
        for problem in options.problems
        for checkout in checkouts
    ]
    shared = problem_set.fit_module, options.data.absolute(), options.references
    cases = {run.name: partial(case, run, checkouts[run.checkout], *shared) for run in runs}
    by_name = harness.run(problem_set.name, cases, options)
    results = {run: by_name[run.name] for run in runs if run.name in by_name}
    if runs:
        print_runs(runs, results)
        print()
        print_medians(runs, results, problem_set.put_aside)


if __name__ == "__main__":
    main(INTRACTABLE, __doc__)
