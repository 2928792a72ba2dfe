"""The two quick stages that run while a study is planned, so that faults show before any job."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.config.model_file import own_modules
from kaspe.data.tables import check_support, open_table
from kaspe.errors import KaspeError
from kaspe.simulate.priors import support_of
from kaspe.simulate.probe import Trial, check_prior, probe
from kaspe.simulate.simulator import conform, squeezed
from kaspe.stages import user_code
from kaspe.stages.task import Task
from kaspe.store.fingerprint import imported_files
from kaspe.store.sources import module_source
from kaspe.summaries.named import check_batching, observed_summary


def probe_model(task: Task) -> None:
    """The model's parameters, their bounds, and a few trial simulations."""
    prior, table = user_code.prior(task), task.context["table"]
    check_prior(prior, task.stream("prior"))
    facts: dict[str, Any] = {
        "can_simulate": not table
        or bool(task.context["simulator"]["command"])
        or hasattr(user_code.model(task), "simulate")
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
        modules=_hidden_modules(task),
        **facts,
    )


def read_observation(task: Task) -> None:
    """The observed data in the simulator's shape, and their summary."""
    example = task.read("model", "trial", Trial).example
    y = conform(np.array(task.context["values"]), example.shape[1:])
    summary = user_code.summary(task)
    observed = observed_summary(summary, y)
    check_batching(summary, y, example)
    task.write(y=y[None], observed=observed, modules=_hidden_modules(task))


def _hidden_modules(task: Task) -> str:
    """The user's modules that no import statement beside the model revealed."""
    files = [Path(source["path"]) for source in task.context["sources"] if "roots" in source]
    seen = set().union(*map(imported_files, files))
    return json.dumps([module_source(path) for path in sorted(own_modules() - seen)])
