"""The jobs that compare experiments, from the simulations that those already have."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kaspe.cache.jobs import Job
from kaspe.data.form import sides
from kaspe.data.view import View
from kaspe.errors import KaspeError
from kaspe.readers.data.left_out import differences_in_times
from kaspe.workflow.recipe.graph import Graph
from kaspe.workflow.recipe.matching import record_of
from kaspe.workflow.recipe.problem import Problem
from kaspe.workflow.steps import comparing
from kaspe.workflow.steps.report import write_report
from kaspe.workflow.steps.step import Inputs, Step


@dataclass(frozen=True)
class Comparison:
    name: str
    weights: dict[str, float]  # each experiment's probability before the data
    jobs: dict[str, Job]  # by output, without those of the experiments
    remarks: list[str]  # on how the experiments' times differ

    @property
    def tables(self) -> Job:
        return next(job for job in self.jobs.values() if job.step == "tabulate_comparison")


def plan_comparison(
    name: str, weights: Mapping[str, float], graphs: Mapping[str, Graph]
) -> Comparison:
    members = {member: graphs[member] for member in weights}
    view = common_view({member: graph.problem for member, graph in members.items()})
    first, jobs = next(iter(members.values())), dict[str, Job]()
    y = view(record_of(first.problem.observed, view.form)).ravel().tolist()

    def add(step: Step, settings: dict[str, Any], inputs: Inputs, **context: Any) -> Job:
        settings, context = {"seed": first.seed, **settings}, {"experiment": name, **context}
        if step.trains and first.experiment.effort != 1:
            settings["effort"] = first.experiment.effort
        job = step.job(settings, inputs, context, forced=first.cache.forced)
        return jobs.setdefault(job.output, job)

    data, candidates = {"view": view.text, "data": first.problem.data}, []
    for member, graph in members.items():
        start, last = graph.drawn
        inputs: Inputs = {
            "model": graph.problem.probe,
            "region": last.region,
            "shards": last.raw,
            "first": start.raw,
        }
        candidates.append(add(comparing.weigh_model, data, inputs, experiment=member, y=y))
    odds = add(comparing.compare_models, data, {"candidates": candidates}, y=y)
    facts = {"name": name, "weights": list(weights.items()), "note": first.problem.observed.note}
    observed = {member: graph.problem.observed for member, graph in members.items()}
    remarks = [
        f"{text} The odds take them for the same." for text in differences_in_times(observed)
    ]
    facts |= {"data_remarks": [*first.problem.observed.remarks, *remarks]}
    tables = add(comparing.tabulate_comparison, facts, {"odds": odds, "candidates": candidates})
    add(write_report, facts | {"upgrades": []}, {"tables": tables})

    for member, graph in members.items():
        if graph.awaited:  # its budget is not known yet, so the results keep only their names
            held: dict[str, Any] = {"inputs": {"awaited": [graph.awaited.output]}}
            held |= {"key": graph.awaited.key, "context": {"experiment": name, "awaits": member}}
            jobs = {path: replace(job, **held) for path, job in jobs.items() if job.published}
    return Comparison(name, dict(weights), jobs, remarks)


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
