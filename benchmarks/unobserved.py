"""Hidden paths and forecasts against a Kalman smoother or a particle smoother, with nothing set.

The smoothers run at draws from the exact posterior. A missing reference posterior is made first.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import kaspe
from benchmarks import harness
from benchmarks.harness import number
from benchmarks.intractable import PROBLEMS
from benchmarks.likelihood_free import make_missing_references
from benchmarks.smoothers import MODELS, exact

OUTPUTS = "path", "forecast"
# A fit that is starved on purpose, to see whether the verdict says so.
SETTINGS: dict[str, dict[str, Any]] = {
    "default": {},
    "starved": {"simulations": 3000, "effort": 0.1},
}


def case(name: str, settings: str, options: argparse.Namespace) -> harness.Result:
    problem = PROBLEMS[name](options.data)
    y, theta = problem.observed, np.load(options.references / f"{name}.npy")
    simulate, given = MODELS[name].simulator(len(y)), SETTINGS[settings]
    with warnings.catch_warnings(action="ignore"):
        posterior, seconds = harness.timed(
            lambda: kaspe.infer(
                problem.prior, simulate, {"y": y}, unobserved=OUTPUTS, progress=False, **given
            )
        )
    statuses = [
        check["status"] for check in posterior.checks or [] if check["name"] == "unobserved"
    ]
    result: harness.Result = {"verdict": posterior.verdict, "seconds": seconds}
    reference = exact(name, y, theta, np.random.default_rng(0))
    for output, status in zip(OUTPUTS, statuses, strict=True):
        found, (mean, sd) = posterior.unobserved[output], reference[output]
        misses = {"mean": abs(found["mean"] - mean) / sd, "sd": abs(found["sd"] / sd - 1)}
        most = {key: x.quantile(0.9) for key, x in (misses | {"error": found["error"]}).items()}
        result[output] = most | {"check": status}
    return result


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("data", type=Path, help="the folder of parus.csv and pound_dollar.csv")
    parser.add_argument("--problems", nargs="+", choices=list(MODELS), default=list(MODELS))
    parser.add_argument("--references", type=Path, help="by default, `references` in the output")
    options = parser.parse_args()
    options.references = options.references or options.output / "references"
    make_missing_references(options)
    cases = {
        f"{name}-{settings}": partial(case, name, settings, options)
        for settings in SETTINGS
        for name in options.problems
    }
    harness.print_table(
        [
            "case",
            "output",
            "mean, in sd",
            "spread",
            "stated error",
            "check",
            "verdict",
            "CPU seconds",
        ],
        [
            [
                name,
                output,
                f"{x['mean']:.2f}",
                f"{x['sd']:.0%}",
                f"{x['error']:.2f}",
                x["check"],
                result["verdict"],
                number(result["seconds"]),
            ]
            for name, result in harness.run("unobserved", cases, options).items()
            for output in OUTPUTS
            for x in [result[output]]
        ],
    )


if __name__ == "__main__":
    main()
