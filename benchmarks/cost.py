"""Does a run take the time that it states, use its cores, and cost a fast simulator nothing?
How much does the workflow add to a small fit, and what does `make` cost?

Its cases run one at a time, and need two cores that are otherwise idle.
"""

import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks import harness
from benchmarks.harness import ROOT, number

TOY = """
import time
import kaspe
from scipy import stats

prior = {"a": stats.norm(), "b": stats.norm()}

def draw(theta, rng):
    return theta + 0.1 * rng.normal(size=theta.shape)
"""
SLEEPER = """
{mark}
def simulate(theta, rng):
    start = time.time()
    time.sleep({seconds} * theta.size / 2)
    with open("calls.txt", "a") as file:
        print(start, time.time(), theta.size // 2, file=file)
    return draw(theta, rng)
"""
MARKS = {"one_at_a_time": "@kaspe.one_at_a_time", "vectorised": ""}
UNITS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}
RUN = "from kaspe.cli import main; main()"
INFER = """
import runpy, sys, numpy, kaspe
model = runpy.run_path("model.py")
observed = numpy.loadtxt("observed.csv", skiprows=1, delimiter=",", usecols=-1)
kaspe.infer(
    model["prior"], model["simulate"], observed, summary=model.get("summarize"),
    simulations=int(sys.argv[1]),
)
"""
# The outbreak without its unobserved outputs, so that any release can fit it.
ONLY_THE_COUNTS = """
every_output, summarize = simulate, np.log1p

def simulate(theta, rng):
    return every_output(theta, rng)["in_bed"]
"""


@contextmanager
def study(model: str, simulations: Any, observed: Path | None = None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.py").write_text(model)
        (folder / "observed.csv").write_text("y\n0.5\n-0.3\n")
        if observed:
            shutil.copyfile(observed, folder / "observed.csv")
        toy = {"model": "model.py", "observed": "observed.csv", "simulations": simulations}
        (folder / "config.yaml").write_text(yaml.safe_dump({"experiments": {"toy": toy}}))
        yield folder


def python(folder: Path, checkout: Path, *arguments: str) -> tuple[str, harness.Result]:
    """What it says, and the wall and CPU seconds of it and all its jobs.

    A process counts once its parent has waited for it. Snakemake waits for the job server, and the
    server for each job.
    """

    def cpu() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start, used = time.monotonic(), cpu()
    done = subprocess.run(
        [sys.executable, "-P", *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError((done.stdout + done.stderr)[-2000:])
    return done.stdout + done.stderr, {"wall": time.monotonic() - start, "cpu": cpu() - used}


def stated_seconds(said: str) -> float | None:
    found = re.search(rf"each: about ([\d.,]+) ({'|'.join(UNITS)})", said)
    return float(found[1].replace(",", "")) * UNITS[found[2]] if found else None


def busy_seconds(starts_and_ends: list[list[float]]) -> float:
    """For how long at least one call was under way."""
    total, reached = 0.0, 0.0
    for start, end in sorted(starts_and_ends):
        total += max(0, end - max(start, reached))
        reached = max(reached, end)
    return total


def slow(kind: str, seconds: float, simulations: Any, cores: int) -> harness.Result:
    with study(TOY + SLEEPER.format(mark=MARKS[kind], seconds=seconds), simulations) as folder:
        said, spent = python(folder, ROOT, "-c", RUN, "run", "--cores", str(cores))
        calls = np.loadtxt(folder / "calls.txt")
    return {
        "stated": stated_seconds(said),
        "simulating": busy_seconds(calls[:, :2].tolist()),
        "calls": int(calls[:, 2].sum()),
        **spent,
    }


def _compile(checkout: Path) -> None:
    if not (checkout / "kaspe").is_dir():  # or the installed kaspe would stand in for it
        raise RuntimeError(f"{checkout} is not a checkout of kaspe.")
    python(checkout, checkout, "-m", "compileall", "-q", "kaspe")


def overhead(simulations: int) -> harness.Result:
    """A cheap model through `kaspe run`, with its report, and through `kaspe.infer` in a script."""
    _compile(ROOT)
    ways = {"ours": (RUN, "run", "--cores", "2"), "baseline": (INFER, str(simulations))}
    times = {}
    for label, arguments in ways.items():
        with study(f"{TOY}\nsimulate = draw\n", simulations) as folder:
            spent = python(folder, ROOT, "-c", *arguments)[1]
        times[label] = {key: [value] for key, value in spent.items()}
    return times


def make(baseline: Path) -> harness.Result:
    """What `make` runs once it has installed: each checkout's root config, in an empty folder."""
    times = {}
    for label, checkout in (("ours", ROOT), ("baseline", baseline)):
        _compile(checkout)
        with tempfile.TemporaryDirectory() as folder:
            arguments = "run", "--cores", "2", "--configfile", str(checkout / "config.yaml")
            spent = python(Path(folder), checkout, "-c", RUN, *arguments)[1]
        times[label] = {key: [value] for key, value in spent.items()}
    return times


def fast(name: str, way: str, simulations: int, baseline: Path, repeats: int) -> harness.Result:
    flu = ROOT / "examples" / "flu"
    model, observed = {
        "trivial": (f"{TOY}\nsimulate = draw\n", None),
        "flu": ((flu / "model.py").read_text() + ONLY_THE_COUNTS, flu / "in_bed.csv"),
    }[name]
    arguments = (RUN, "run", "--cores", "2") if way == "run" else (INFER, str(simulations))
    checkouts = [("ours", ROOT), ("baseline", baseline)]
    for _, checkout in checkouts:
        _compile(checkout)
    times: dict[str, Any] = {label: {"wall": [], "cpu": []} for label, _ in checkouts}
    for repeat in range(repeats):
        # In turns, and each first as often as the other, so that a drift in speed favours neither.
        for label, checkout in checkouts[:: -1 if repeat % 2 else 1]:
            with study(model, simulations, observed) as folder:
                for key, value in python(folder, checkout, "-c", *arguments)[1].items():
                    times[label][key].append(value)
    return times


def _ratio(top: float | None, bottom: float | None) -> str:
    return f"{top / bottom:.2f}" if top and bottom else "–"


def _slow_row(result: harness.Result, alone: harness.Result) -> list[str]:
    stated, simulating, wall = (result[key] for key in ("stated", "simulating", "wall"))
    return [
        *(number(value) if value else "–" for value in (stated, simulating, wall)),
        _ratio(stated, simulating),
        _ratio(stated, wall),
        *(_ratio(result[key], alone.get(key)) for key in ("simulating", "wall")),
    ]


def _fast_row(result: harness.Result) -> Iterator[str]:
    for key in ("wall", "cpu"):
        ours, baseline = (np.array(result[label][key]) for label in ("ours", "baseline"))
        yield from map(harness.median_and_range, (ours, baseline, ours / baseline))


def _table(header: str, rows: list[list[Any]]) -> None:
    if rows:
        print()
        harness.print_table(header.split(" | "), rows)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.set_defaults(cores=1)
    parser.add_argument("--simulations", type=int, default=1000, help="of a slow simulator")
    parser.add_argument("--seconds", type=float, default=0.3, help="that each of them takes")
    parser.add_argument("--time", type=int, default=90, help="a budget in seconds")
    parser.add_argument("--baseline", type=Path, help="a checkout to time `make` and fits against")
    parser.add_argument("--fast-simulations", type=int, default=20_000)
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    n, seconds, clock = options.simulations, options.seconds, options.time

    # A name holds its case's settings, since the harness keeps results by name.
    counted = {(k, c): f"slow-{k}-{n}x{seconds}s-cores{c}" for k in MARKS for c in (1, 2)}
    clocked = {kind: f"clock-{kind}-{clock}s-at-{seconds}s" for kind in MARKS}
    quick = {
        (name, way): f"fast-{name}-{way}-{options.fast_simulations}x{options.repeats}"
        for name in ("trivial", "flu")
        for way in ("run", "infer")
        if options.baseline
    }
    cases: dict[str, Callable[[], harness.Result]] = {}
    for (kind, cores), case in counted.items():
        cases[case] = partial(slow, kind, seconds, n, cores)
    for kind, case in clocked.items():
        cases[case] = partial(slow, kind, seconds, {"time": f"{clock}s"}, 2)
    for (name, way), case in quick.items():
        settings = options.fast_simulations, options.baseline.absolute(), options.repeats
        cases[case] = partial(fast, name, way, *settings)
    cases["overhead-4000"] = partial(overhead, 4000)
    if options.baseline:
        cases["make"] = partial(make, options.baseline.absolute())
    results = harness.run("cost", cases, options)

    _table(
        "simulator | cores | stated, s | simulating, s | whole run, s | stated / simulating | "
        "stated / whole | simulating / one core's | whole / one core's",
        [
            [kind, cores, *_slow_row(results[case], results.get(counted[kind, 1], {}))]
            for (kind, cores), case in counted.items()
            if case in results
        ],
    )
    _table(
        "simulator | budget, s | calls | simulating, s | whole run, s | simulating / budget",
        [
            [
                kind,
                clock,
                *(number(result[key]) for key in ("calls", "simulating", "wall")),
                _ratio(result["simulating"], clock),
            ]
            for kind, case in clocked.items()
            if (result := results.get(case))
        ],
    )
    _table(
        "simulator | through | wall, s | baseline's | ratio | CPU, s | baseline's | ratio",
        [[*key, *_fast_row(results[case])] for key, case in quick.items() if case in results],
    )
    against = {"overhead-4000": "kaspe.infer (CPU ratio ≤ 1.7)", "make": "the baseline (≤ 0.5)"}
    _table(
        "case | against | wall, s | the other's | ratio | CPU, s | the other's | ratio",
        [[case, against[case], *_fast_row(results[case])] for case in against if case in results],
    )


if __name__ == "__main__":
    main()
