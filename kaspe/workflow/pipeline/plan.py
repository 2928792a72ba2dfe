"""A whole study's jobs, in the form that Snakemake's rules ask for."""

import json
import os
import uuid
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from kaspe.cache.jobs import CACHE, LOGS, Job
from kaspe.cache.user.files import FileCode, find_code
from kaspe.errors import KaspeError
from kaspe.readers.config.study import Experiment, Study
from kaspe.readers.data.groups import groups_in_file
from kaspe.readers.data.observed import readings_in
from kaspe.readers.data.sources import DataFile
from kaspe.workflow.pipeline.folder import is_stale
from kaspe.workflow.pipeline.manifest import Manifest
from kaspe.workflow.pipeline.preflight import run_probe
from kaspe.workflow.recipe.cache import Cache
from kaspe.workflow.recipe.comparing import Comparison, plan_comparison
from kaspe.workflow.recipe.graph import Graph
from kaspe.workflow.recipe.planning import plan_experiment
from kaspe.workflow.recipe.problem import Problem, pose
from kaspe.workflow.steps.judging import await_results
from kaspe.workflow.steps.step import find_step

Wildcards = Mapping[str, str]
NOT_PLANNED = "(the config asks for no such file)"
FORCED = CACHE / "forced.json"


@dataclass(frozen=True)
class Plan(Manifest):
    # By experiment. A cluster's job has none.
    graphs: dict[str, Graph] = field(default_factory=dict)
    comparisons: dict[str, Comparison] = field(default_factory=dict)
    # Defers a rule's inputs until the job that a graph awaits is done, and then renews the plan.
    settle: Callable[[Graph], None] | None = None
    _patterns: dict[str, str] = field(default_factory=dict)  # of each step's output

    def adopt(self, other: "Plan") -> None:
        """The rules hold on to this object from before there is a plan."""
        self.jobs.update(other.jobs)
        self.codes.update(other.codes)
        self.graphs.update(other.graphs)
        self.comparisons.update(other.comparisons)
        examples = {job.step: job for job in other.jobs.values()}
        self._patterns.update({name: find_step(job).pattern for name, job in examples.items()})

    def renew(self, graph: Graph) -> None:
        """Plan an experiment again, now that the job that it awaited is done."""
        name, problem, code = graph.name, graph.problem, self.codes[graph.name]
        if graph.awaited and graph.awaited.step == "await_results":  # so its model has changed
            code = find_code(graph.experiment, Path(code.folder))
            problem = _pose(graph.experiment, code, graph.seed, graph.cache)
        graph = plan_experiment(name, graph.experiment, problem, graph.seed, graph.cache)
        self.adopt(Plan(graph.jobs, {name: code}, {name: graph}))
        for comparison in list(self.comparisons.values()):
            if graph.name in comparison.weights:
                self.compare(comparison.name, comparison.weights)

    def compare(self, name: str, weights: Mapping[str, float]) -> None:
        comparison = plan_comparison(name, weights, self.graphs)
        code = self.codes[next(iter(weights))]  # every job has some, though these run none
        self.adopt(Plan(comparison.jobs, {name: code}, {}, {name: comparison}))

    @property
    def folders(self) -> dict[str, dict[str, Job]]:
        """The jobs of each experiment and each comparison."""
        return {
            own.name: own.jobs for each in (self.graphs, self.comparisons) for own in each.values()
        }

    def inputs(self, step: str) -> Callable[[Wildcards], list[str]]:
        """The input function of a step's rule. A file that no job makes is taken as it is."""

        def files(wildcards: Wildcards) -> list[str]:
            while (job := self._job(step, wildcards)) and "awaited" in job.inputs and self.settle:
                self.settle(self.graphs[job.context.get("awaits", job.context["experiment"])])
            return job.input_files if job else [NOT_PLANNED]

        return files

    def threads(self, step: str) -> Callable[[Wildcards], int]:
        """Some jobs train several networks side by side."""
        return lambda wildcards: (
            job.context.get("threads", 1) if (job := self._job(step, wildcards)) else 1
        )

    def _job(self, step: str, wildcards: Wildcards) -> Job | None:
        job = self.jobs.get(self._patterns.get(step, "").format_map(dict(wildcards.items())))
        return job if job and job.step == step else None  # two rules write diagnostics.json

    @property
    def published(self) -> list[Job]:
        return [job for job in self.jobs.values() if job.published]

    def targets(self, _: object = None) -> list[str]:
        """The input function of the rule `all`."""
        return _ends(self.jobs.values())

    def files(self, target: str) -> list[str]:
        """The outputs that a name or a path stands for."""
        if comparison := self.comparisons.get(target):
            own = _ends(comparison.jobs.values())
            return own + [path for member in comparison.weights for path in self.files(member)]
        if target in self.graphs:
            return _ends(self.graphs[target].jobs.values())
        return [path] if (path := os.path.relpath(target)) in self.jobs else []

    def behind(self, outputs: Iterable[str], missing: bool = False) -> list[Job]:
        """The jobs that make these files and all their inputs, or only those that have to run."""
        found: dict[str, Job] = {}
        waiting = list(outputs)
        while waiting:
            path = waiting.pop()
            if path in self.jobs and path not in found and not (missing and Path(path).exists()):
                found[path] = self.jobs[path]
                waiting += found[path].input_files
        return [job for path, job in self.jobs.items() if path in found]


def _ends(jobs: Collection[Job]) -> list[str]:
    """The results and the last cached files, so that a dry run sees what new settings compute."""
    used = {path for job in jobs if not job.published for path in job.input_files}
    return [job.output for job in jobs if job.output not in used]


def open_cache(scratch: Path | None = None) -> Cache:
    """The working folder's. With `scratch`, all that planning writes goes there instead."""
    try:
        forced = json.loads(FORCED.read_text()) if FORCED.exists() else {}
    except ValueError as error:
        raise KaspeError(
            f"{FORCED} is damaged ({error}). Delete it and run the same command again. Whatever "
            "you had forced to run again goes back to its first result, until you force it again."
        ) from None
    probe = partial(run_probe, logs=(scratch or Path()) / LOGS)
    return Cache(Path.cwd(), probe, forced, scratch=scratch)


def _pose(experiment: Experiment, code: FileCode, seed: int, cache: Cache) -> Problem:
    folder, source = Path(code.folder), experiment.observed
    if isinstance(source, DataFile) and (source.by or source.conditions):
        return pose(code, groups_in_file(source, folder), seed, cache, experiment.unobserved)
    return pose(code, readings_in(source, folder), seed, cache, experiment.unobserved)


def _hold_back_readers(graphs: Mapping[str, Graph]) -> None:
    """An experiment whose prior or table is another's result waits if that is about to change."""
    waiting = dict(graphs)
    for _ in graphs:  # once it waits, its own results are about to change too
        results = [job for graph in graphs.values() for job in graph.jobs.values() if job.published]
        stale = {Path(job.output).resolve(): job for job in results if is_stale(job)}
        held = []
        for name, graph in waiting.items():
            sources = (source for each in graph.problem.code.sources.values() for source in each)
            read = [stale[path] for x in sources if (path := Path(x.name).resolve()) in stale]
            if read := [job for job in read if job.context["experiment"] != name]:
                once = {"run": uuid.uuid4().hex}  # so that an earlier run's note does not count
                graph.wait_for([graph.add(await_results, None, once, {"results": read})])
                held.append(name)
        if not held:
            return
        waiting = {name: graph for name, graph in waiting.items() if name not in held}


def plan_study(study: Study, cache: Cache | None = None) -> Plan:
    plan, cache = Plan({}, {}), cache or open_cache()
    for name, experiment in study.experiments.items():
        try:
            plan.codes[name] = find_code(experiment, study.folder)
            problem = _pose(experiment, plan.codes[name], study.seed, cache)
            plan.graphs[name] = plan_experiment(name, experiment, problem, study.seed, cache)
        except KaspeError as error:
            raise KaspeError(f"experiments.{name}: {error}") from None
    _hold_back_readers(plan.graphs)
    for graph in plan.graphs.values():
        plan.jobs.update(graph.jobs)
    for name, weights in study.comparisons.items():
        try:
            plan.compare(name, weights)
        except KaspeError as error:
            raise KaspeError(f"comparisons.{name}: {error}") from None
    return plan
