"""What a second core buys: for a default fit in the workflow, and for a slow simulator in `infer`.

Its cases run one at a time, and need two cores that are otherwise idle. The times are of the whole
run, with the simulator and the report. The memory is the peak of the largest process.
"""

import hashlib
import resource
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import yaml

from benchmarks import harness, intractable, structured
from benchmarks.cost import RUN, python
from benchmarks.harness import ROOT, number

NAMES = "hidden_level", "ising", "site_counts", "sloppy_ode", "genotypes", "parus"
PROBLEMS = {**intractable.PROBLEMS, **structured.PROBLEMS}
MODEL = """
from pathlib import Path
from benchmarks import {package}

problem = {package}.PROBLEMS[{name!r}](Path({data!r}))
prior = problem.prior

def simulate(theta, rng):
    return problem.simulate(theta, rng)
"""
# A program's own functions live in `__main__`, as a notebook's do.
SLOW = """
import sys, time, kaspe
from scipy import stats

@kaspe.one_at_a_time
def simulate(theta, rng):
    time.sleep(0.1)
    return rng.normal(theta, 0.1)

prior = {"a": stats.norm(), "b": stats.norm()}
posterior = kaspe.infer(prior, simulate, [0.5, -0.3], simulations=2000, cores=int(sys.argv[1]))
posterior.sample(1000, 0).tofile("draws")
"""


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def fit(name: str, data: Path, checkout: Path, cores: int) -> harness.Result:
    package = "intractable" if name in intractable.PROBLEMS else "structured"
    with tempfile.TemporaryDirectory() as temporary:
        code, study = Path(temporary, "code"), Path(temporary, "study")
        code.mkdir()
        study.mkdir()
        for each in (path for path in checkout.iterdir() if path.name != "benchmarks"):
            (code / each.name).symlink_to(each)
        (code / "benchmarks").symlink_to(ROOT / "benchmarks")
        (study / "model.py").write_text(MODEL.format(package=package, name=name, data=str(data)))
        np.save(study / "observed.npy", PROBLEMS[name](data).observed)
        experiment = {"model": "model.py", "observed": "observed.npy"}
        (study / "config.yaml").write_text(yaml.safe_dump({"experiments": {name: experiment}}))
        _, spent = python(study, code, "-c", RUN, "run", "--cores", str(cores))
        with h5py.File(study / "results" / name / "kaspe.h5") as file:
            draws = file["samples"][()]
    gigabytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    return {**spent, "gigabytes": gigabytes, "draws": _digest(draws.tobytes())}


def slow_simulator(cores: int) -> harness.Result:
    with tempfile.TemporaryDirectory() as folder:
        _, spent = python(Path(folder), ROOT, "-c", SLOW, str(cores))
        return {**spent, "draws": _digest(Path(folder, "draws").read_bytes())}


def _row(name: str, results: dict[str, harness.Result]) -> list[str]:
    two, one, baseline = (results.get(f"{name}-{run}", {}) for run in ("2", "1", "baseline"))
    ratios = [(one, "wall"), (one, "cpu"), (baseline, "wall"), (baseline, "cpu")]
    return [
        name,
        *(number(two[key]) if key in two else "–" for key in ("wall", "cpu", "gigabytes")),
        *(number(two[key] / other[key]) if other else "–" for other, key in ratios),
        "yes" if two["draws"] == one.get("draws") else "no",
    ]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.set_defaults(cores=1)
    parser.add_argument("data", type=Path, help="as for `likelihood_free`")
    parser.add_argument("--baseline", type=Path, help="another checkout, to run on two cores")
    options = parser.parse_args()
    runs = {"2": (ROOT, 2), "1": (ROOT, 1)}
    runs |= {"baseline": (options.baseline.absolute(), 2)} if options.baseline else {}
    cases: dict[str, Callable[[], harness.Result]] = {
        f"{name}-{run}": partial(fit, name, options.data.absolute(), *how)
        for name in NAMES
        for run, how in runs.items()
    }
    cases |= {f"slow_simulator-{cores}": partial(slow_simulator, cores) for cores in (2, 1)}
    results = harness.run("cores", cases, options)
    ratios = (f"{key} / {other}" for other in ("one core", "baseline") for key in ("wall", "CPU"))
    harness.print_table(
        ["on two cores", "wall, s", "CPU, s", "GB", *ratios, "the same draws on one"],
        [_row(name, results) for name in (*NAMES, "slow_simulator") if f"{name}-2" in results],
    )


if __name__ == "__main__":
    main()
