"""How time and memory grow with the size of a graph, a table, a point pattern and a series.

Each fit runs in a fresh process. Its CPU seconds leave out the simulator, and its memory is the
peak of its largest process. Each ratio is to the problem's smallest size.
"""

import json
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from scipy import signal, stats

from benchmarks import harness
from benchmarks.intractable.fit import fit
from benchmarks.intractable.problem import Array, Problem, Rng, simulated
from benchmarks.structured import communities, genotypes, pines

SEED = 1
MEASURES = "values", "seconds", "gigabytes"


def series(length: int) -> Problem:
    """A hidden level under noise."""

    def simulate(theta: Array, rng: Rng) -> Array:
        steps = rng.normal(0, theta[:, [1]], (len(theta), length))
        levels = [signal.lfilter([1], [1, -a], x) for a, x in zip(theta[:, 0], steps, strict=True)]
        return rng.normal(levels, theta[:, [2]])

    prior = {
        "memory": stats.uniform(0, 0.95),
        "step": stats.lognorm(0.7),
        "noise": stats.lognorm(0.7),
    }
    truth = [0.8, 1, 1]
    return Problem(prior, simulate, simulated(simulate, truth), None, truth)


SIZES: dict[str, tuple[Callable[[int], Problem], tuple[int, ...]]] = {
    "communities": (communities.problem, (30, 300)),  # nodes
    "genotypes": (genotypes.problem, (100, 1000)),  # loci
    "pines": (partial(pines.problem, None), (1, 10)),  # area
    "series": (series, (100, 1000, 10_000)),
}


def case(build: Callable[[int], Problem], size: int, simulations: int) -> harness.Result:
    problem = build(size)
    with tempfile.TemporaryDirectory() as folder:
        fit(problem, Path(folder), SEED, simulations)
        return {"values": problem.observed.size, **json.loads(Path(folder, "fit.json").read_text())}


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--simulations", type=int, default=2000, help="the budget of each fit")
    options = parser.parse_args()
    budget = options.simulations
    cases = {
        f"{name}-{size}-{budget}": partial(case, build, size, budget)
        for name, (build, sizes) in SIZES.items()
        for size in sizes
    }
    results, rows = harness.run("sizes", cases, options), []
    for key, found in results.items():
        name, size, _ = key.split("-")
        base = results.get(f"{name}-{SIZES[name][1][0]}-{budget}")
        ratios = (harness.number(found[m] / base[m]) if base else "–" for m in MEASURES)
        rows.append([name, size, *(harness.number(found[m]) for m in MEASURES), *ratios])
    measures = ["values", "CPU seconds", "GB"]
    harness.print_table(["problem", "size", *measures, *(f"ratio of {m}" for m in measures)], rows)


if __name__ == "__main__":
    main()
