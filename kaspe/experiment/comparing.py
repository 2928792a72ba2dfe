"""Experiments that are compared, through the simulations that those already have."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from kaspe.data.form import padded, sides
from kaspe.data.view import View
from kaspe.errors import KaspeError
from kaspe.experiment.cache import Cache
from kaspe.experiment.matching import record_of
from kaspe.experiment.problem import Problem, keep_data
from kaspe.readers.data.left_out import differences_in_times


@dataclass
class Comparison:
    """Its attributes are the settings of its stages, as those of `Settings` are an experiment's."""

    name: str
    odds: Mapping[str, float]  # each experiment's probability before the data
    problems: Mapping[str, Problem]
    seed: list[int]
    effort: float
    device: str
    cache: Cache

    def __post_init__(self) -> None:
        self.common = common_view(self.problems)
        self.view, self.weights = self.common.text, list(self.odds.items())
        self.first, *_ = self.problems.values()
        times = differences_in_times({name: x.observed for name, x in self.problems.items()})
        self.remarks = [f"{text} The odds take them for the same." for text in times]
        self.note = self.first.observed.note
        self.data_remarks = [*self.first.observed.remarks, *self.remarks]

    @cached_property
    def observation(self) -> Path:
        record = padded(record_of(self.first.observed, self.common.form))
        return keep_data(self.cache, record, self.common, self.first.data)

    def model(self, member: str) -> Path:
        """Its trial, with the view that all the models have in common."""
        return self.cache.with_view(self.problems[member].trial, self.common)


def common_view(problems: Mapping[str, Problem]) -> View:
    """Refuses experiments whose odds would mean nothing."""
    (first, problem), *_ = problems.items()
    for name, other in problems.items():
        if other.data_sets:
            raise KaspeError(
                f"{name} has a per_trial simulator, conditions or many data sets, but a "
                "comparison is of one "
                "whole data set. Give it a simulator that returns all the trials together, and "
                "one data set."
            )
        if not _same_data(problem, other):
            raise KaspeError(
                f"{first} and {name} have different observed data, so their odds would mean "
                f"nothing. {first} read {problem.observed.note} {name} read {other.observed.note} "
                "Give both the same data, and let both simulators return the same outputs, in the "
                "same units."
            )
    return View.common({name: each.view for name, each in problems.items()})


def _same_data(a: Problem, b: Problem) -> bool:
    shapes = [{k: sides(shape) for k, shape in x.view.observed_form.shapes.items()} for x in (a, b)]
    if shapes[0] != shapes[1]:
        return False
    [own], [other] = (record_of(x.observed, a.view.observed_form) for x in (a, b))
    return np.array_equal(own, other, equal_nan=True)
