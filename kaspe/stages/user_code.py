"""The user's prior, simulator and summary, as a running job needs them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from kaspe.arrays import ArrayFunction
from kaspe.config.model_file import definition, import_file
from kaspe.errors import KaspeError
from kaspe.simulate.priors import Prior, as_prior
from kaspe.simulate.program import Program
from kaspe.simulate.simulator import Simulator
from kaspe.stages.tables import data_shape
from kaspe.stages.task import Task


def model(task: Task) -> ModuleType:
    os.chdir(task.context["folder"])
    module = import_file(Path(task.context["model"]))
    task.reset_clock()
    return module


def prior(task: Task) -> Prior:
    model(task)
    return as_prior(definition(Path(task.context["model"]), "prior"))


@contextmanager
def simulator(task: Task) -> Iterator[Simulator]:
    settings, names = task.context["simulator"], prior(task).names
    size, timeout = task.context["size"], settings["timeout"]
    if settings["command"]:
        program = Program(settings["command"], names, tuple(task.context["shape"]), timeout)
        result = Simulator(program, size, None, settings["on_error"])
    else:
        simulate = definition(Path(task.context["model"]), "simulate")
        if not callable(simulate):
            raise KaspeError(
                f"{task.context['model']}: simulate must be a function of (theta, rng)."
            )
        result = Simulator(simulate, size, timeout, settings["on_error"])
    if task.paths("model"):
        result.shape = data_shape(task)
    try:
        yield result
    finally:
        result.close()


def summary(task: Task) -> ArrayFunction | None:
    """None stands for the identity."""
    if task.paths("encoder"):
        from kaspe.summaries.learning import LearnedSummary  # imports torch

        task.reset_clock()
        return task.read("encoder", "encoder", LearnedSummary).function()
    if not (place := task.context.get("summary")):
        return None
    os.chdir(task.context["folder"])
    module = import_file(Path(place["file"]))
    task.reset_clock()
    if place["optional"] and not hasattr(module, place["function"]):
        return None
    return definition(Path(place["file"]), place["function"])
