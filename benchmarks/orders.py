"""Does the posterior move when the observed nodes, loci or points are sorted?

Their order says nothing about the parameters, but real files are often sorted, and simulations are
not. Both fits of a problem have the same seed. The distance is the largest Kolmogorov distance
between their marginals.
"""

import json
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import harness
from benchmarks.intractable.fit import fit
from benchmarks.intractable.problem import Array, Problem
from benchmarks.intractable.reference import kolmogorov_distances
from benchmarks.structured import PROBLEMS

SEED = 1


def nodes_by_degree(y: Array) -> Array:
    order = y.sum(1).argsort(kind="stable")
    return y[np.ix_(order, order)]


def loci_by_frequency(y: Array) -> Array:
    return y[:, y.sum(0).argsort(kind="stable")]


def points_by_x(y: Array) -> Array:
    return y[y[:, 0].argsort(kind="stable")]


SORTS = {"communities": nodes_by_degree, "genotypes": loci_by_frequency, "pines": points_by_x}


def posterior(problem: Problem, simulations: int) -> tuple[Array, harness.Result]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fit(problem, folder, SEED, simulations)
        return np.load(folder / "draws.npy"), json.loads((folder / "fit.json").read_text())


def case(name: str, data: Path, simulations: int) -> harness.Result:
    problem = PROBLEMS[name](data)
    first, as_given = posterior(problem, simulations)
    second, ordered = posterior(
        replace(problem, observed=SORTS[name](problem.observed)), simulations
    )
    return {
        "distance": float(kolmogorov_distances(first, second).max()),
        "errors": [as_given["error"], ordered["error"]],
        "verdicts": [as_given["verdict"], ordered["verdict"]],
    }


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("data", type=Path, help="as for `any_data`")
    parser.add_argument("--simulations", type=int, default=10_000, help="the budget of each fit")
    options = parser.parse_args()
    budget = options.simulations
    cases = {f"{name}-{budget}": partial(case, name, options.data, budget) for name in SORTS}
    harness.print_table(
        ["problem", "distance", "error", "error if sorted", "verdict", "verdict if sorted"],
        [
            [
                key.split("-")[0],
                harness.number(found["distance"]),
                *("–" if error is None else harness.number(error) for error in found["errors"]),
                *found["verdicts"],
            ]
            for key, found in harness.run("orders", cases, options).items()
        ],
    )


if __name__ == "__main__":
    main()
