"""The two quick steps that run while a study is planned, so that faults show before any job."""

from pathlib import Path
from typing import Any

import numpy as np

from kaspe.data.tables import check_support, open_table
from kaspe.errors import KaspeError
from kaspe.simulate.priors import support_of
from kaspe.simulate.probe import Trial, check_prior, probe
from kaspe.simulate.simulator import conform, squeezed
from kaspe.steps import user_code
from kaspe.steps.step import step
from kaspe.steps.task import Task
from kaspe.summaries.named import check_batching, observed_summary

PRIOR_DRAWS = 4000  # for the figures


# Every simulation's key rests on this version.
@step(version=1)
def probe_model(task: Task) -> None:
    """The model's parameters, their bounds, and a few trial simulations."""
    prior, table = user_code.prior(task), task.code.table
    check_prior(prior, task.stream("prior"))
    facts: dict[str, Any] = {
        "can_simulate": not table
        or bool(task.code.simulator["command"])
        or task.definition("simulate", required=False) is not None
    }
    if facts["can_simulate"]:
        with user_code.simulator(task) as simulator:
            trial = probe(prior, simulator, task.stream("probe"))
    if table:
        with open_table(Path(table), prior.names) as (theta, y):
            check_support(theta, support_of(prior), Path(table))
            example, facts["table_rows"] = squeezed(np.asarray(y[:3], dtype=float)), len(y)
        shape = trial.example.shape[1:] if facts["can_simulate"] else tuple(task.context["shape"])
        if example.ndim == 2 and example[0].size == np.prod(shape):  # a line of a CSV file is flat
            example = squeezed(example.reshape(-1, *shape))
        if facts["can_simulate"] and example.shape[1:] != shape:
            raise KaspeError(
                f"{table} holds data sets of shape {example.shape[1:]}, but the simulator gives "
                f"{shape}. Make them agree."
            )
        trial = trial if facts["can_simulate"] else Trial(example, frozen=False, calls=0)
    task.write(
        parameters=prior.names,
        support=support_of(prior),
        trial=trial,
        shape=np.array(trial.example.shape[1:]),
        prior_draws=prior.sample(PRIOR_DRAWS, task.stream("prior draws")),
        **facts,
    )


@step(version=1)
def read_observation(task: Task) -> None:
    """The observed data in the simulator's shape, and their summary."""
    example = task.read("model", "trial", Trial).example
    y = conform(np.array(task.context["values"]), example.shape[1:])
    summary = user_code.summary(task)
    observed = observed_summary(summary, y)
    check_batching(summary, y, example)
    task.write(y=y[None], observed=observed)
