"""The jobs of one experiment. Only a job's settings and inputs can make it run again."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kaspe.config.study import Experiment
from kaspe.pipeline.setup import Setup
from kaspe.settings import EncoderSettings
from kaspe.simulate.budget import round_sizes
from kaspe.store.jobs import Inputs, Job, make_job
from kaspe.store.storage import read


class Graph:
    """`fitting.py` and `presenting.py` add the jobs."""

    def __init__(self, name: str, experiment: Experiment, setup: Setup, seed: int) -> None:
        self.name, self.experiment, self.setup, self.seed = name, experiment, setup, seed
        probe, summary = Path(setup.probe.output), experiment.summary
        self.dimension = len(read(probe, "parameters", list))
        self.can_simulate = read(probe, "can_simulate", bool)
        self.learned = summary if isinstance(summary, EncoderSettings) else None
        if experiment.table:
            self.round_sizes = [read(probe, "table_rows", int)]
        else:
            self.round_sizes = round_sizes(experiment.simulations, experiment.rounds)
        self.simulations = sum(self.round_sizes)

        self.jobs: dict[str, Job] = {}
        self.shown = {"model": [setup.probe], "observation": [setup.observation]}
        self.labels: dict[str, str] = {}  # readable names for stages/
        for job in (setup.probe, setup.observation):
            self.labels[job.stage] = job.output
            if "found" in job.context:
                self.labels[f"{job.stage}.first_pass"] = job.context["found"]

    def add(
        self,
        stage: str,
        label: str | None,
        settings: Mapping[str, Any],
        inputs: Inputs,
        context: Mapping[str, Any] | None = None,
        length: int | None = None,
    ) -> Job:
        """A job that is already there keeps its first label. With no label, it gets no link."""
        context = {"experiment": self.name, **(context or {})}
        job = make_job(stage, {"seed": self.seed, **settings}, inputs, context, length=length)
        if label is not None and job.output not in self.jobs:
            self.labels[f"{stage}.{label}".rstrip(".")] = job.output
        return self.jobs.setdefault(job.output, job)

    def show(self, role: str, job: Job | None) -> None:
        """Make a job an input of the tables, the figures and the report."""
        if job and job not in self.shown.setdefault(role, []):
            self.shown[role].append(job)
