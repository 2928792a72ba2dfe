"""An experiment's tables, its diagnostics, and readable links to its intermediates."""

import json
import os
from typing import Any

import numpy as np

from kaspe.checks.verdict import overall
from kaspe.simulate.probe import Trial
from kaspe.stages.diagnosis import diagnose
from kaspe.stages.task import Task
from kaspe.store.atomic import replacing, write_text
from kaspe.store.results import csv_text

QUANTILES = (2.5, 25, 50, 75, 97.5)
METRICS = (
    "simulations", "accepted", "seconds", "kl", "total_variation", "kolmogorov",
    "bandwidth", "move_rate", "swap_rate", "r_hat", "effective_sample_size",
)  # fmt: skip


def tabulate(task: Task) -> None:
    """summary.csv, metrics.csv, diagnostics.json and stages/."""
    folder, checks = task.output.parent, diagnose(task)
    print("Observed:", task.settings["note"])
    write_text(folder / "summary.csv", csv_text(summary_rows(task)))
    write_text(folder / "metrics.csv", csv_text(metric_rows(task)))
    with replacing(folder / "stages") as links:
        links.mkdir()
        for label, path in task.context["stages"].items():
            (links / f"{label}.h5").symlink_to(os.path.relpath(task.root / path, folder / "stages"))
    calls = task.read("model", "trial", Trial).calls + sum(
        map(len, task.read_all("predictive", "theta", np.ndarray))
    )
    diagnostics = {
        "status": overall(checks),
        "checks": [vars(check) for check in checks],
        "diagnostic_simulations": calls,
    }
    write_text(task.output, json.dumps(diagnostics, indent=2, ensure_ascii=False) + "\n")


def summary_rows(task: Task) -> list[list[Any]]:
    names = task.read("model", "parameters", list)
    rows: list[list[Any]] = [
        ["method", "replicate", "parameter", "mean", "sd", *(f"q{q}" for q in QUANTILES)]
    ]
    for method in task.settings["methods"]:
        for replicate, draws in enumerate(task.read(method, "samples", np.ndarray)):
            statistics = np.vstack(
                [draws.mean(0), draws.std(0, ddof=1), np.percentile(draws, QUANTILES, axis=0)]
            )
            rows += [
                [method, replicate, name, *values]
                for name, values in zip(names, statistics.T.tolist(), strict=True)
            ]
    return rows


def metric_rows(task: Task) -> list[list[Any]]:
    found = [
        (method, replicate, facts)
        for method in task.settings["methods"]
        for replicate, facts in enumerate(task.read(method, "metrics", list))
    ]
    columns = [name for name in METRICS if any(name in facts for *_, facts in found)]
    rows = [
        [method, replicate, *(facts.get(name, "") for name in columns)]
        for method, replicate, facts in found
    ]
    return [["method", "replicate", *columns], *rows]
