"""An experiment's tables and its diagnostics."""

import json
from collections import ChainMap
from pathlib import Path
from typing import Any

from kaspe.diagnostics.verdict import Check, overall
from kaspe.report.estimates import statistics
from kaspe.report.misfit import misfit_rows
from kaspe.report.unobserved import csv_rows
from kaspe.stages.diagnosis import diagnose
from kaspe.stages.outcome import Outcome
from kaspe.stages.role_of_prior import sensitivities
from kaspe.stages.stage import stage
from kaspe.stages.task import Task
from kaspe.store.atomic import write_text
from kaspe.store.results import Result, csv_text, pooled, read_each, read_replicates

METRICS = (
    "simulations", "accepted", "seconds", "kl", "total_variation", "kolmogorov",
    "bandwidth", "move_rate", "swap_rate", "r_hat", "effective_sample_size",
)  # fmt: skip


@stage(version=9, publishes=True, depends_on=["facts"])
def tabulate(task: Task, outcome: Outcome) -> None:
    """diagnostics.json and the CSV files."""
    folder, checks = task.output.parent, diagnose(outcome)
    task.log(f"Observed: {outcome.facts.note}")
    rows, each = [], dict[str, Any]()
    for method, file in outcome.results.items():
        for name, results, own in read_each(file.path):
            rows += [({"dataset": name} if name else {}) | row for row in _rows(method, results)]
            if method == "kaspe":
                status = overall([Check(**check) for check in own])
                each[name] = {"status": status, "error": pooled(results).errors, "checks": own}
    errors = [own["error"] for own in each.values()]
    if outcome.population:
        _write_rows(folder / "subjects.csv", rows)
        results = read_replicates(outcome.results["kaspe"].path)
        rows, errors = _rows("kaspe", results), [pooled(results).errors]
    _write_rows(folder / "summary.csv", rows)
    write_text(folder / "metrics.csv", csv_text(metric_rows(outcome)))
    if outcome.misfit:
        write_text(folder / "misfit.csv", csv_text(misfit_rows(outcome.misfit)))
    if outcome.inferred:
        write_text(folder / "unobserved.csv", csv_text(csv_rows(outcome.inferred)))

    replicas = outcome.replicas
    simulated = len(replicas.theta) if replicas and not replicas.reused else 0
    model = outcome.model
    sensitivity = sensitivities(outcome.results[outcome.facts.main])
    for name in sensitivity.keys() & each.keys():
        each[name]["prior_sensitivity"] = sensitivity[name]
    diagnostics = {
        "status": overall(checks),
        "error": {key: max(own.get(key, 0) for own in errors) for key in ChainMap(*errors)},
        "checks": [vars(check) for check in checks],
        "prior_sensitivity": sensitivity[""],
        "diagnostic_simulations": model.probe.calls + model.randomness.calls + simulated,
        "posteriors": {method: file.key for method, file in outcome.results.items()},
    } | ({"datasets": each} if outcome.facts.datasets else {})
    diagnostics |= {"is_population": True} if outcome.population else {}
    write_text(task.output, json.dumps(diagnostics, indent=2, ensure_ascii=False) + "\n")


def _rows(method: str, replicates: list[Result]) -> list[dict[str, Any]]:
    return [
        {"method": method, "replicate": replicate, "parameter": name} | figures
        for replicate, result in enumerate(replicates)
        for name, figures in statistics(result).items()
    ]


def _write_rows(path: Path, rows: list[dict[str, Any]]) -> None:
    write_text(path, csv_text([list(rows[0]), *(list(row.values()) for row in rows)]))


def metric_rows(outcome: Outcome) -> list[list[Any]]:
    found = [
        (method, replicate, facts)
        for method, file in outcome.results.items()
        for replicate, facts in enumerate(file.metrics)
    ]
    columns = [name for name in METRICS if any(name in facts for *_, facts in found)]
    rows = [
        [method, replicate, *(facts.get(name, "") for name in columns)]
        for method, replicate, facts in found
    ]
    return [["method", "replicate", *columns], *rows]
