"""Steps that put the observed data into files, under keys that no summary enters."""

from pathlib import Path

import numpy as np

from kaspe.arrays import Array
from kaspe.cache.storage import read
from kaspe.density.blend import Density
from kaspe.model.conditions import Design
from kaspe.workflow.steps.files import PackedDataSets
from kaspe.workflow.steps.step import step
from kaspe.workflow.steps.task import Task


@step(version=1)
def keep_observation(task: Task, *, observation: str) -> None:
    """The observed data alone."""
    task.write(y=read(task.root / Path(observation), "y", np.ndarray))


@step(version=1)
def keep_datasets(task: Task, *, given: PackedDataSets) -> None:
    """Some of the observed data sets."""
    task.write(given=given)


@step(version=1)
def keep_founders(
    task: Task, *, given: PackedDataSets, y: Array | None, design: Design, marginal: Density | None
) -> None:
    """The data sets that set the truncation of a shared fit."""
    task.write(given=given, y=y, design=design, marginal=marginal)


@step(version=1)
def keep_design(task: Task, *, design: Design, marginal: Density | None) -> None:
    """The conditions that simulations draw theirs from, and in a population a subject's prior."""
    task.write(design=design, marginal=marginal)
