"""C2ST on seven tasks of sbibm, and the lynx–hare posterior against Stan's."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import harness
from benchmarks.problems import Problem, c2st, lynx_hare, sbibm_task

ROUNDS = {
    "two_moons": 1,
    "gaussian_mixture": 2,
    "gaussian_linear": 1,
    "gaussian_linear_uniform": 1,
    "sir": 2,
    "lotka_volterra": 4,
    "slcp": 4,
}
LYNX_HARE_ROUNDS = 6
OBSERVATIONS = SEEDS = (1, 2, 3)


def score(
    problem: Problem, rounds: int, classify: bool = True, **settings: object
) -> harness.Result:
    posterior, seconds = harness.timed(lambda: problem.infer(rounds=rounds, **settings))
    draws, reference = posterior.sample(10_000, 0), np.asarray(problem.reference)
    return {
        "c2st": c2st(reference, draws) if classify else None,
        "seconds": seconds,
        "shifts": ((draws.mean(0) - reference.mean(0)) / reference.std(0)).round(3).tolist(),
        "spreads": (draws.std(0) / reference.std(0)).round(3).tolist(),
    }


def score_task(tasks: Path, name: str, observation: int, **settings: object) -> harness.Result:
    return score(sbibm_task(tasks, name, observation), ROUNDS[name], True, **settings)


def score_pelts(posteriordb: Path, seed: int) -> harness.Result:
    return score(lynx_hare(posteriordb), LYNX_HARE_ROUNDS, classify=False, seed=seed)


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("sbibm", type=Path, help="the folder sbibm/tasks of a clone of sbibm")
    parser.add_argument("posteriordb", type=Path, help="a clone of posteriordb")
    options = parser.parse_args()
    cases = {f"lynx_hare-{seed}": partial(score_pelts, options.posteriordb, seed) for seed in SEEDS}
    for i in OBSERVATIONS:
        cases |= {f"{name}-{i}": partial(score_task, options.sbibm, name, i) for name in ROUNDS}
        cases[f"slcp_set-{i}"] = partial(
            score_task, options.sbibm, "slcp", i, summary={"learned": "set"}
        )
    results = harness.run("public_tasks", cases, options)
    rows = []
    for name in [*ROUNDS, "slcp_set"]:
        if scores := harness.column(results, name, "c2st"):
            seconds = harness.number(np.mean(harness.column(results, name, "seconds")))
            each = ", ".join(f"{value:.3f}" for value in scores)
            rows.append(
                [name, ROUNDS[name.removesuffix("_set")], f"{np.mean(scores):.3f}", each, seconds]
            )
    harness.print_table(["task", "rounds", "C2ST", "by observation", "CPU seconds"], rows)
    for key in ("shifts", "spreads"):
        print(f"lynx–hare, {key}:", *harness.column(results, "lynx_hare", key), sep="\n")


if __name__ == "__main__":
    main()
