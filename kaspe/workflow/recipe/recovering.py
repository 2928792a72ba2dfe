"""Parameter recovery: held-out simulations, as many data sets of one fit over the whole prior."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.analyses.predictive import count_rows, require_room
from kaspe.analyses.recovery import Recovered, recovery_table
from kaspe.cache.results import read_each
from kaspe.cache.user.code import UserCode
from kaspe.data.axes import by_label
from kaspe.diagnostics.recovery import check_recovery
from kaspe.diagnostics.verdict import Check
from kaspe.errors import KaspeError
from kaspe.readers.config.study import Experiment
from kaspe.readers.data.groups import MOST_DATASETS, groups_in_memory
from kaspe.readers.data.sources import Handling
from kaspe.seeds import stream
from kaspe.workflow.recipe.running import Run
from kaspe.workflow.steps.diagnosis import diagnose
from kaspe.workflow.steps.held_out import HeldOutFile, simulate_held_out, true_values
from kaspe.workflow.steps.outcome import Outcome
from kaspe.workflow.steps.tabulation import tabulate

FEWEST_DATASETS = 10
# Among many sound data sets, some fail a check of their own by chance. Nothing was read, either.
OF_OBSERVED_DATA = ("datasets", "observed_data")


@dataclass(frozen=True)
class Recovery:
    table: dict[str, dict[str, Any]]  # by quantity
    each: list[Recovered]
    checks: list[Check]
    files: dict[str, Path]  # that it rests on

    def by_name(self, field: str) -> dict[str, list[float]]:
        """A field of `Recovered`, with an entry for each data set."""
        values = np.array([getattr(own, field) for own in self.each])
        return dict(zip(self.table, values.T.tolist(), strict=True))


def recover_parameters(
    run: Run,
    name: str,
    code: UserCode,
    experiment: Experiment,
    datasets: int,
    trials: int | None,
    conditions: Mapping[str, Any] | None,
) -> Recovery:
    design = _design(datasets, trials, conditions)
    hidden = experiment.unobserved
    held_out = _held_out(run, code, design | ({"unobserved": hidden} if hidden else {}))
    data, theta = dict(enumerate(held_out.data_sets, start=1)), held_out.theta
    rows = count_rows(conditions, trials)
    columns = {name: np.resize(x, rows) for name, x in design["conditions"].items()}
    groups = groups_in_memory(
        data, dict.fromkeys(data, columns) if columns else None, Handling(missing="skip")
    )
    problem = replace(run.pose(code, groups, quietly=True, unobserved=hidden), is_held_out=True)
    with run.line:
        graph = run.plan(name, experiment, problem)
        task = run.prepare(graph.only(tabulate), graph.jobs, lambda _: code)

    [path], rng = task.paths("kaspe result"), stream(run.seed, "recovery")
    each, errors = list[Recovered](), list[Any]()
    with closing(task.loan):
        for i, (_, [result], _) in enumerate(read_each(path)):
            if not i:
                names, parameters = list(result.draws), result.distribution.names
                truths = true_values(task, theta, names)
            draws, prior_draws = (
                np.column_stack([own[name] for name in names])
                for own in (result.draws, result.prior_draws)
            )
            kinds = [result.column(name) for name in names]
            each.append(Recovered.of(truths[i], draws, prior_draws, kinds, rng))
            errors.append(np.ones(len(parameters)) if result.error is None else result.error)
    typical = dict(zip(parameters, np.median(errors, axis=0).tolist(), strict=True))
    checks = [c for c in diagnose(Outcome.of(task)) if c.name not in OF_OBSERVED_DATA]
    checks.append(check_recovery(typical, sum(x.min() == 1 for x in errors), len(each)))
    files = {"held_out": held_out.path, "posteriors": path}
    return Recovery(recovery_table(each, names, typical), each, checks, files)


def _design(datasets: Any, trials: Any, conditions: Any) -> dict[str, Any]:
    """As a job's settings."""
    if not (
        isinstance(datasets, int | np.integer) and FEWEST_DATASETS <= datasets <= MOST_DATASETS
    ):
        raise KaspeError(
            f"datasets is {datasets!r}. Give a whole number from {FEWEST_DATASETS} to "
            f"{MOST_DATASETS:,}."
        )
    if trials is not None and not (isinstance(trials, int | np.integer) and trials > 0):
        raise KaspeError(f"trials is {trials!r}. Give a whole number above 0.")
    if conditions is not None and not hasattr(conditions, "items"):
        raise KaspeError(
            "conditions: there are no observed columns to name. Give their values, as in "
            '{"dose": [0, 1, 2]}, with one for each row of a data set.'
        )
    datasets, trials = int(datasets), trials and int(trials)
    require_room(datasets, count_rows(conditions, trials))
    given = () if conditions is None else by_label(conditions).items()
    values = {str(name): np.asarray(x).tolist() for name, x in given}
    return {"datasets": datasets, "trials": trials, "conditions": values}


def _held_out(run: Run, code: UserCode, design: dict[str, Any]) -> HeldOutFile:
    """Like the model's probe, it is made while planning, and its key has all that the code read."""
    code = replace(code, sources=dict(code.sources), notes=dict(code.notes))
    shape = (design["trials"] or 1,)
    settings = {"seed": run.seed, "size": shape[0], **design, **code.model_settings(shape)}
    job = simulate_held_out.job(settings, {}, {"shape": shape}, forced=run.cache.forced)
    return HeldOutFile(run.cache.file(run.cache.settle(job, code, "model", job.key)[0]))
