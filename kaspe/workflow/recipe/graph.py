"""The jobs of one experiment. Only a job's settings and inputs can make it run again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from kaspe.cache.jobs import Job
from kaspe.cache.storage import read
from kaspe.density.support import Support
from kaspe.readers.config.study import Experiment
from kaspe.workflow.recipe.cache import Cache
from kaspe.workflow.recipe.choices import Summary
from kaspe.workflow.recipe.history import Schedule, ScheduledRound
from kaspe.workflow.recipe.memory import Memory
from kaspe.workflow.recipe.problem import Problem
from kaspe.workflow.recipe.shards import Sharding
from kaspe.workflow.recipe.truncation_data import TruncationData
from kaspe.workflow.steps.simulation import import_table
from kaspe.workflow.steps.step import Inputs, Step


@dataclass(frozen=True)
class Round:
    address: tuple[int, int]  # the replicate and the round, from 0
    owner: str  # the start of its label: the method whose fit placed it, if one did
    schedule: Schedule | None  # an imported table has none
    region: Job | None
    raw: list[Job]  # its shards, after those of the earlier rounds

    @property
    def onward(self) -> list[ScheduledRound]:
        """This round and those after it."""
        return self.schedule.rounds[self.address[1] :] if self.schedule else []

    @property
    def scheduled(self) -> ScheduledRound:
        return self.onward[0]

    @property
    def last(self) -> bool:
        return len(self.onward) < 2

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
        memory: Memory,
        simulations: int,
        truncation_data: TruncationData | None = None,
    ) -> None:
        self.name, self.experiment, self.problem = name, experiment, problem
        self.seed, self.cache = seed, cache
        self.memory, self.summary = memory, Summary.of(experiment, problem)
        self.simulations = self.cap = simulations  # of a replicate, now and at most
        self.truncation_data = truncation_data  # the data sets that place a shared fit
        self.sharding = Sharding(problem, seed, cache, self.design, experiment.shard_size)
        self.schedules: dict[tuple[int, str], Schedule] = {}  # by replicate and method
        self.recalled: list[Job] = []  # regions that other settings or versions placed
        self.judgements: list[Job] = []  # of regions that were placed for other data
        self.support = read(cache.file(problem.probe), "support", Support)
        self.can_simulate = read(cache.file(problem.probe), "can_simulate", bool)

        self.shards: list[Job] = []  # of all the replicates
        self.drawn: list[Round] = []  # the first and the last round of the first fit
        self.awaited: Job | None = None  # after which the experiment must be planned again
        self.jobs: dict[str, Job] = {}  # by output
        self.shown = {"model": [problem.probe]}
        self.show("observation", None if truncation_data else problem.observation)
        self.show("population", problem.population)
        self._labelled = set[str]()
        # Readable names for stages/.
        self.labels = {job.step: job.output for job in (problem.probe, problem.observation)}

    @property
    def rounds(self) -> int:
        return next((len(schedule.rounds) for schedule in self.schedules.values()), 1)

    @property
    def searches(self) -> bool:
        return next((schedule.searches for schedule in self.schedules.values()), False)

    @property
    def is_shared(self) -> bool:
        """Whether the fit is to serve any data set in its region: there are many, or rows."""
        return self.truncation_data is not None

    @property
    def design(self) -> Job | None:
        """The file of what the simulations are drawn under: conditions, or a subject's prior."""
        return self.truncation_data.design_file if self.truncation_data else None

    @property
    def newcomers(self) -> list[int]:
        data_sets, placed = self.problem.data_sets, self.truncation_data
        return placed.newcomers(data_sets) if data_sets and placed else []

    @property
    def is_judging(self) -> bool:
        return not all(map(self.cache.has, self.judgements))

    @property
    def has_history(self) -> bool:
        """Whether a fresh folder would have other simulations."""
        return bool(self.recalled) or any(each.inherited for each in self.schedules.values())

    def add(
        self,
        step: Step,
        label: str | None,
        settings: Mapping[str, Any],
        inputs: Inputs,
        context: Mapping[str, Any] | None = None,
    ) -> Job:
        """A job that is already there keeps its first label. With no label, it gets no link."""
        settings = {"seed": self.seed, **settings}
        if not self.problem.view.plain and step is not import_table:
            settings["view"] = self.problem.view.text
        if step.trains and self.experiment.effort != 1:
            settings["effort"] = self.experiment.effort
        context = {"experiment": self.name, **(context or {})}
        return self.adopt(step.job(settings, inputs, context, forced=self.cache.forced), label)

    def adopt(self, job: Job, label: str | None) -> Job:
        job = replace(job, context={"experiment": self.name, **job.context})
        if label is not None and job.output not in self._labelled:
            self._labelled.add(job.output)
            self.labels[f"{job.step}.{label}".rstrip(".")] = job.output
        return self.jobs.setdefault(job.output, job)

    def recall(self, made: Job, instead_of: Job) -> None:
        """A file in the cache takes the place of a job, and its label."""
        self.recalled.append(made)
        for label in [x for x, output in self.labels.items() if output == instead_of.output]:
            self.labels[label] = made.output

    def remember(self) -> None:
        for schedule in self.schedules.values():
            self.memory.own.remember(schedule)

    def prune(self) -> None:
        """Drop the jobs that no result rests on."""
        wanted = {job.output for job in self.judgements}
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
