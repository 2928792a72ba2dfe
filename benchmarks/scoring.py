"""Fit a problem, and measure all that any benchmark asks of the fit."""

import resource
import warnings
from collections import Counter
from collections.abc import Mapping
from functools import wraps
from typing import Any
from unittest.mock import patch

import numpy as np

import kaspe
from benchmarks import harness
from benchmarks.problems import Problem, c2st
from kaspe.arrays import Array
from kaspe.method.evaluate.metrics import largest_gaps
from kaspe.notebook import run as running
from kaspe.stages.task import Task
from kaspe.store.storage import read

DRAWS = 40_000
SMALLEST_GAP = 0.03  # finer than this, neither the references nor users can tell
POOR_SETTINGS: dict[str, dict[str, Any]] = {
    "one_round": {"simulations": 3000, "rounds": 1, "summary": "identity"},
    "plain": {"simulations": 10_000, "summary": "identity", "kernel": {"acceptance": 0.1}},
    "pca": {"simulations": 5000, "summary": {"learned": "pca", "features": 3}},
    "mdn": {"simulations": 1000, "summary": "identity", "kernel": {"acceptance": 1}},
    "untrained": {
        "simulations": 5000,
        "summary": "identity",
        "kernel": {"acceptance": 0.5},
        "network": {"max_steps": 60},
    },
}


def score(problem: Problem, classify: bool = False, **settings: Any) -> harness.Result:
    """`gap` is the largest difference from the reference in a marginal distribution function."""
    seconds, facts, perform = Counter[str](), dict[str, Any](), running.perform

    @wraps(problem.model.simulate)
    def simulate(*arguments: Any, **keywords: Any) -> Array:
        y, spent = harness.timed(lambda: problem.model.simulate(*arguments, **keywords))
        seconds["simulator"] += spent  # type: ignore[assignment]
        return y

    def timed_job(task: Task) -> None:
        seconds[task.stage.name] += harness.timed(lambda: perform(task))[1]  # type: ignore[assignment]
        if task.stage.name == "refine_posterior":
            facts.update(read(task.output, "/", dict))

    settings = {"summary": problem.summary, "simulations": problem.simulations} | settings
    with patch.object(running, "perform", timed_job), warnings.catch_warnings(action="ignore"):
        posterior, total = harness.timed(
            lambda: kaspe.infer(
                problem.model.prior, simulate, problem.observed, progress=False, **settings
            )
        )
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    draws = getattr(problem.model, "reported", np.asarray)(posterior.sample(DRAWS, 0))
    reference, checks = problem.exact_draws(), posterior.checks or []
    return {
        "gap": largest_gaps(draws, reference).max(),
        "gaps": largest_gaps(draws, reference).round(3).tolist(),
        "error": None if posterior.error is None else posterior.error.max(),
        "verdict": posterior.verdict,
        "troubles": {
            c["name"]: c["message"] for c in checks if c["status"] in ("warning", "failed")
        },
        "kl": problem.kl(posterior.log_prob) if hasattr(problem.model, "true_log_prob") else None,
        "c2st": c2st(reference, draws[: len(reference)]) if classify else None,
        "seconds": total - seconds["simulator"],
        "steps": {step: round(spent, 1) for step, spent in seconds.items()},
        "gigabytes": gigabytes,
        "notes": {c["name"]: c["message"] for c in checks if c["name"] in ("summaries", "rounds")},
        "evidence": _plain({name: facts.get(name) for name in ("error_terms", "information")}),
        "weights": {
            c["kind"]: round(c["weight"], 2)
            for c in facts.get("estimate", {}).get("candidates", ())
            if c["weight"]
        },
    }


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value.round(4).tolist() if isinstance(value, np.ndarray) else value


def print_verdicts(results: Mapping[str, harness.Result]) -> None:
    """How well the verdicts and the stated errors match the true gaps."""
    fits = list(results.values())
    gap, error = (np.array([fit[key] for fit in fits], float) for key in ("gap", "error"))
    ok = np.array([fit["verdict"] == "ok" for fit in fits])
    ratio = np.maximum(error, SMALLEST_GAP) / np.maximum(gap, SMALLEST_GAP)
    harness.print_table(
        ["of the fits", "number", "share"],
        [
            [label, len(found), f"{found.mean():.0%}"]
            for label, found in (
                ("with a gap above 0.2: not ok", ~ok[gap > 0.2]),
                ("with a gap below 0.05: not ok", ~ok[gap < 0.05]),
                ("with a gap below 0.05: accuracy warns", error[gap < 0.05] > 0.1),
                ("all: error within a factor of two", (ratio <= 2) & (ratio >= 0.5)),
            )
        ],
    )
