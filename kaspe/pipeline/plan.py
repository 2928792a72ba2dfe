"""A whole study's jobs, in the form that Snakemake's rules ask for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

from kaspe.config.study import Study
from kaspe.errors import KaspeError
from kaspe.pipeline.graph import Graph
from kaspe.pipeline.presenting import add_results
from kaspe.pipeline.setup import set_up
from kaspe.store.jobs import CACHE, PUBLISHED, Job

Wildcards = Mapping[str, str]


@dataclass(frozen=True)
class Plan:
    jobs: dict[str, Job]  # by output

    def inputs(self, stage: str) -> Callable[[Wildcards], list[str]]:
        """The input function of a stage's rule."""
        return lambda wildcards: self._job(stage, wildcards).input_files

    def training_threads(self, wildcards: Wildcards) -> int:
        """The automatic fit trains its candidates side by side."""
        return 2 if self._job("train_network", wildcards).settings["automatic"] else 1

    def _job(self, stage: str, wildcards: Wildcards) -> Job:
        output = PUBLISHED.get(stage, str(CACHE / stage / "{key}.h5"))
        return self.jobs[output.format_map(dict(wildcards.items()))]

    @cached_property
    def published(self) -> list[Job]:
        return [job for job in self.jobs.values() if job.stage in PUBLISHED]

    @property
    def targets(self) -> list[str]:
        """With the last cached files, so that a dry run sees what new settings would compute."""
        last = [
            job
            for job in self.jobs.values()
            if job.stage in ("evaluate_posterior", "predictive_check")
        ]
        return [job.output for job in (*self.published, *last)]

    @property
    def experiments(self) -> list[str]:
        return [job.context["experiment"] for job in self.published if job.stage == "write_report"]


def plan_study(study: Study) -> Plan:
    jobs: dict[str, Job] = {}
    for name, experiment in study.experiments.items():
        try:
            graph = Graph(name, experiment, set_up(study, experiment), study.seed)
            add_results(graph)
        except KaspeError as error:
            raise KaspeError(f"experiments.{name}: {error}") from None
        jobs |= graph.jobs
    return Plan(jobs)
