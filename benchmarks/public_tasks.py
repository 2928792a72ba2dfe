"""C2ST on seven tasks of sbibm, with nothing set but the budget."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import harness
from benchmarks.problems import SBIBM_TASKS, sbibm_task
from benchmarks.scoring import score

BUDGETS, OBSERVATIONS = (1000, 10_000, 100_000), (1, 2, 3)


def case(tasks: Path, name: str, simulations: int, observation: int) -> harness.Result:
    return score(sbibm_task(tasks, name, observation), classify=True, simulations=simulations)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("sbibm", type=Path, help="the folder sbibm/tasks of a clone of sbibm")
    options = parser.parse_args()
    cases = {
        f"{name}-{n}-{i}": partial(case, options.sbibm, name, n, i)
        for i in OBSERVATIONS
        for n in BUDGETS
        for name in SBIBM_TASKS
    }
    results = harness.run("public_tasks", cases, options)
    for key, digits in (("c2st", 3), ("seconds", 0)):
        means = np.array(
            [
                [np.mean(harness.column(results, f"{name}-{n}", key) or [np.nan]) for n in BUDGETS]
                for name in SBIBM_TASKS
            ]
        )
        rows = zip([*SBIBM_TASKS, "mean"], [*means, means.mean(0)], strict=True)
        harness.print_table(
            [key, *map(str, BUDGETS)],
            [[name, *(f"{x:.{digits}f}" for x in row)] for name, row in rows],
        )


if __name__ == "__main__":
    main()
