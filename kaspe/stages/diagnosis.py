"""Run every check on a finished experiment."""

import numpy as np

from kaspe.arrays import Array
from kaspe.checks import fit, model, sampling
from kaspe.checks.verdict import Check
from kaspe.pilot.curve import Pilot
from kaspe.simulate.probe import Trial
from kaspe.simulate.region import Region
from kaspe.stages import tables
from kaspe.stages.task import Task
from kaspe.store.storage import build
from kaspe.train.estimate import Estimate, History


def diagnose(task: Task) -> list[Check]:
    checks = _model_checks(task)
    for method in task.settings["methods"]:
        checks += _method_checks(task, method)
    return checks + [Check(name, "skipped", why) for name, why in task.settings["skipped"].items()]


def data_labels(task: Task) -> list[str]:
    shape, columns = tables.data_shape(task), task.settings["columns"]
    size = int(np.prod(shape))
    if len(columns) == size:
        return columns
    if columns:
        return [f"{columns[i % len(columns)]} (row {i // len(columns) + 1})" for i in range(size)]
    return [f"value {i + 1}" for i in range(size)]


def encoder_histories(task: Task, method: str) -> list[History]:
    """One for each replicate, if the method's summary was trained."""
    encoders = task.read_all(f"{method} encoders", "encoder", dict)
    return [build(History, encoder["history"]) for encoder in encoders if "history" in encoder]


def _model_checks(task: Task) -> list[Check]:
    pilots, trial = task.read_all("pilots", "pilot", Pilot), task.read("model", "trial", Trial)
    raw, labels, replicas = task.settings["raw"], data_labels(task), trial.example
    summaries = labels if raw else [f"summary {j + 1}" for j in range(len(pilots[0].constant))]
    checks = [model.check_conflict(pilots[0], summaries)]
    if task.paths("predictive"):
        replicas, y = (
            task.read("predictive", "y", np.ndarray),
            task.read("observation", "y", np.ndarray),
        )
        comparisons: list[tuple[Array, Array, list[str]]] = [
            (replicas.reshape(-1, y.size), y.ravel(), labels)
        ]
        if task.read("predictive", "summarised", bool):
            observed = task.read("observation", "observed", np.ndarray)
            names = [f"summary {j + 1}" for j in range(len(observed))]
            comparisons.append((task.read("predictive", "summaries", np.ndarray), observed, names))
        checks += [
            model.check_predictive(comparisons),
            model.check_noise(trial.frozen),
            fit.check_support(task.read("predictive", "impossible", float)),
        ]
    if task.paths("table"):
        names, rows = task.read("model", "parameters", list), task.read("model", "table_rows", int)
        checks.append(model.check_table(task.read("table", "prior_gaps", np.ndarray), rows, names))
    suggestion = model.suggest_encoder(replicas) if raw else None
    return [
        *checks,
        model.check_invalid(pilots),
        model.check_summaries(pilots[0], summaries, suggestion),
    ]


def _method_checks(task: Task, method: str) -> list[Check]:
    names, samples = (
        task.read("model", "parameters", list),
        task.read(method, "samples", np.ndarray),
    )
    agreement = sampling.check_replicates(samples, names).of(method)
    if method == "abc":
        r_hat, effective = (
            np.array(task.read_all("abc fits", name, np.ndarray)) for name in ("r_hat", "effective")
        )
        networks = [other for other in ("kaspe", "mdn") if other in task.settings["methods"]][:1]
        widening = [
            sampling.describe_widening(samples, task.read(other, "samples", np.ndarray))
            for other in networks
        ]
        return [sampling.check_abc(r_hat, effective), *widening, agreement]
    estimates = task.read_all(f"{method} fits", "estimate", Estimate)
    checks = [
        fit.check_calibration([estimate.ranks for estimate in estimates], names),
        fit.check_accepted(estimates),
        fit.check_training(estimates, encoder_histories(task, method)),
    ]
    if regions := task.read_all(f"{method} regions", "region", Region):
        draws = tables.support(task).to_unbounded(samples)
        checks.append(
            fit.check_region(
                max(1 - r.contains(u).mean() for r, u in zip(regions, draws, strict=True))
            )
        )
    elif method == "kaspe":
        checks.append(fit.advise_rounds(estimates, task.settings["simulations"]))
    return [*(check.of(method) for check in checks), agreement]
