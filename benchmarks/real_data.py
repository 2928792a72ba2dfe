"""The gap from Stan's posterior on six real problems, with nothing set."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import harness
from benchmarks.posteriordb import PROBLEMS, real_problem
from benchmarks.scoring import score

SEEDS = (1, 2, 3)


def case(folder: Path, name: str, seed: int) -> harness.Result:
    return score(real_problem(folder, name), seed=seed)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("posteriordb", type=Path, help="a clone of posteriordb")
    options = parser.parse_args()
    cases = {f"{n}-{s}": partial(case, options.posteriordb, n, s) for s in SEEDS for n in PROBLEMS}
    results = harness.run("real_data", cases, options)
    keys = ["gap", "error", "seconds", "gigabytes"]
    harness.print_table(
        ["problem", *keys],
        [
            [name, *(harness.median_and_range(harness.column(results, name, key)) for key in keys)]
            for name in PROBLEMS
        ],
    )
    print(f"Median gap: {np.median([result['gap'] for result in results.values()]):.3f}")


if __name__ == "__main__":
    main()
