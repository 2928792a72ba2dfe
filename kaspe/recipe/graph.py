"""The jobs of one experiment. Only a job's settings and inputs can make it run again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from kaspe.config.study import Experiment
from kaspe.density.support import Support
from kaspe.recipe.cache import Cache
from kaspe.recipe.choices import Budget, Summary
from kaspe.recipe.founders import Founders
from kaspe.recipe.problem import Problem
from kaspe.steps.simulation import import_table, simulate_training_set
from kaspe.steps.step import Inputs, Step
from kaspe.store.jobs import Job
from kaspe.store.storage import read


@dataclass(frozen=True)
class Round:
    address: tuple[int, int]  # the replicate and the round, from 0
    owner: str  # the start of its label: the method whose fit placed it, if one did
    last: bool
    region: Job | None
    raw: list[Job]  # its shards, after those of the earlier rounds

    @property
    def place(self) -> str:
        return f"replicate{self.address[0]}.round{self.address[1] + 1}"

    @property
    def label(self) -> str:
        return self.owner + self.place


class Graph:
    """The recipe's other modules add the jobs, each after those that it needs."""

    def __init__(
        self,
        name: str,
        experiment: Experiment,
        problem: Problem,
        seed: int,
        cache: Cache,
        budget: Budget,
        founders: Founders | None = None,
    ) -> None:
        self.name, self.experiment, self.problem = name, experiment, problem
        self.seed, self.cache = seed, cache
        self.budget, self.summary = budget, Summary.of(experiment, problem)
        self.support = read(cache.file(problem.probe), "support", Support)
        self.can_simulate = read(cache.file(problem.probe), "can_simulate", bool)

        self.founders = founders  # the data sets that place a shared fit
        self.drawn: list[Round] = []  # the first and the last round of the first fit
        self.awaited: Job | None = None  # after which the experiment must be planned again
        self.jobs: dict[str, Job] = {}  # by output
        self.shown = {"model": [problem.probe], "observation": [problem.observation]}
        # Readable names for stages/.
        self.labels = {job.step: job.output for job in (problem.probe, problem.observation)}

    def add(
        self,
        step: Step,
        label: str | None,
        settings: Mapping[str, Any],
        inputs: Inputs,
        context: Mapping[str, Any] | None = None,
        length: int | None = None,
    ) -> Job:
        """A job that is already there keeps its first label. With no label, it gets no link."""
        settings = {"seed": self.seed, **settings}
        if not self.problem.view.plain and step not in (simulate_training_set, import_table):
            settings["view"] = self.problem.view.text
        context = {"experiment": self.name, **(context or {})}
        job = step.job(settings, inputs, context, length=length, forced=self.cache.forced)
        if label is not None and job.output not in self.jobs:
            self.labels[f"{job.step}.{label}".rstrip(".")] = job.output
        return self.jobs.setdefault(job.output, job)

    def prune(self) -> None:
        """Drop the jobs that no result rests on."""
        wanted = set[str]()
        for job in reversed(list(self.jobs.values())):
            if job.published or job.output in wanted:
                wanted |= {job.output, *job.input_files}
            else:
                del self.jobs[job.output]
        for label in [label for label, output in self.labels.items() if output not in wanted]:
            del self.labels[label]

    def show(self, role: str, job: Job | None) -> None:
        """Make a job an input of the checks, the tables, the figures and the report."""
        if job and job not in self.shown.setdefault(role, []):
            self.shown[role].append(job)

    def only(self, step: Step) -> Job:
        [job] = (job for job in self.jobs.values() if job.step == step.function.__name__)
        return job

    def wait_for(self, jobs: list[Job]) -> None:
        """Hold back the results, which keep only their names, until the last of these is done."""
        self.awaited, inputs = jobs[-1], {"awaited": [job.output for job in jobs]}
        for job in [job for job in self.jobs.values() if job.published]:
            del self.jobs[job.output]  # to come after the awaited, which may be younger
            self.jobs[job.output] = replace(job, key=self.awaited.key, inputs=inputs)
        self.prune()
