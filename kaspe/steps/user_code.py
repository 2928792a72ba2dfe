"""The user's prior, simulator and summary, as a running job needs them."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from kaspe.arrays import ArrayFunction
from kaspe.simulate.priors import Prior, as_prior
from kaspe.simulate.probe import Trial
from kaspe.simulate.program import Program
from kaspe.simulate.simulator import Simulate, Simulator
from kaspe.steps.tables import data_shape
from kaspe.steps.task import Task
from kaspe.store.jobs import CACHE
from kaspe.user.code import UserCode
from kaspe.user.watch import Watch


def prior(task: Task) -> Prior:
    return as_prior(task.definition("prior"))


@contextmanager
def simulator(task: Task) -> Iterator[Simulator]:
    """In the model's trial it knows only the observed data's shape; afterwards, its own."""
    settings, tried = task.code.simulator, bool(task.paths("model"))
    shape = data_shape(task) if tried else tuple(task.context["shape"])
    simulate: Simulate
    timeout = settings["timeout"]
    if settings["command"]:
        simulate, timeout = Program(settings["command"], prior(task).names, shape, timeout), None
    else:
        simulate = task.definition("simulate")
    with closing(Simulator(simulate, math.prod(shape), timeout, settings["on_error"])) as result:
        if tried:
            result.shape, result.labels = shape, task.read("model", "trial", Trial).labels
        journal = task.loan.watch.journal if task.loan.watch else None
        result.worker.rebuild = partial(
            _simulate_afresh, task.code, task.root, result.size, journal
        )
        yield result


def _simulate_afresh(
    code: UserCode, root: Path, size: int, journal: str | None
) -> Callable[..., Any]:
    if journal:
        Watch(root / CACHE, journal)
    return Simulator(code.definition("simulate", True, root), size).worker.function


def summary(task: Task) -> ArrayFunction | None:
    """None stands for the identity."""
    if task.paths("encoder"):
        from kaspe.summaries.learning import LearnedSummary
        from kaspe.summaries.scores import ScoreSummary

        task.reset_clock()
        scores = task.find("encoder", "scores", ScoreSummary)
        return scores or task.read("encoder", "encoder", LearnedSummary).function()
    return task.definition("summarize")
