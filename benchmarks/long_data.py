"""How time and memory grow with the length of a series: a hidden level under noise."""

import resource
import warnings
from functools import partial

import numpy as np
from scipy import signal, stats

import kaspe
from benchmarks import harness
from kaspe.arrays import Array

LENGTHS, SIMULATIONS = (100, 1000, 10_000), 1000
PRIOR = {"memory": stats.uniform(0, 0.95), "step": stats.lognorm(0.7), "noise": stats.lognorm(0.7)}


def case(length: int) -> harness.Result:
    def simulate(theta: Array, rng: np.random.Generator) -> Array:
        steps = rng.normal(0, theta[:, [1]], (len(theta), length))
        levels = [signal.lfilter([1], [1, -a], x) for a, x in zip(theta[:, 0], steps, strict=True)]
        return rng.normal(levels, theta[:, [2]])

    [y] = simulate(np.array([[0.8, 1, 1]]), np.random.default_rng(1))
    with warnings.catch_warnings(action="ignore"):
        _, seconds = harness.timed(
            lambda: kaspe.infer(PRIOR, simulate, y, simulations=SIMULATIONS, progress=False)
        )
    return {"seconds": seconds, "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}


def main() -> None:
    cases = {str(length): partial(case, length) for length in LENGTHS}
    results = harness.run("long_data", cases, harness.parser(__doc__).parse_args())
    rows = ([length, *map(harness.number, found.values())] for length, found in results.items())
    harness.print_table(["values", "CPU seconds", "GB"], rows)


if __name__ == "__main__":
    main()
