"""The jobs of one experiment. Only a job's settings and inputs can make it run again."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kaspe.config.study import Experiment
from kaspe.errors import KaspeError
from kaspe.recipe.cache import Cache
from kaspe.recipe.problem import Problem
from kaspe.rounds.schedule import automatic_sizes, early_size
from kaspe.settings import EncoderSettings
from kaspe.simulate.budget import BLOCK_ROWS, SHORT, round_sizes, shards
from kaspe.steps.searching import keep_observation
from kaspe.steps.simulation import simulate_training_set
from kaspe.steps.step import Inputs, Step
from kaspe.store.digests import bytes_digest
from kaspe.store.jobs import Job
from kaspe.store.storage import read

MOST_SHARDS = 50_000


class Graph:
    """`fitting.py` and `presenting.py` add the jobs, each after those that it needs."""

    def __init__(
        self, name: str, experiment: Experiment, problem: Problem, seed: int, cache: Cache
    ) -> None:
        self.name, self.experiment, self.problem = name, experiment, problem
        self.seed, self.cache = seed, cache
        probe, summary = cache.file(problem.probe), experiment.summary
        self.dimension = len(read(probe, "parameters", list))
        self.can_simulate = read(probe, "can_simulate", bool)
        self.learned = summary if isinstance(summary, EncoderSettings) else None
        named = "summary" in problem.code.identities or summary not in (None, "auto")
        # A bandwidth is a distance between summaries that the user knows.
        automatic = not named and (summary == "auto" or experiment.kernel.bandwidth is None)
        self.summary_is_automatic = automatic
        self.chooses_summary = automatic and problem.observed.values.size > SHORT
        self.raw = not (
            self.learned or self.chooses_summary or "summary" in problem.code.identities
        )
        self.rounds = experiment.rounds or (1 if named or self._has_released_table() else "auto")
        if experiment.table:
            self.round_sizes = [read(probe, "table_rows", int)]
        elif isinstance(self.rounds, int):
            self.round_sizes = round_sizes(experiment.simulations, self.rounds)
        else:
            self.round_sizes = automatic_sizes(experiment.simulations)
        self.searches = self.rounds == "auto" and len(self.round_sizes) > 1
        self.simulations = sum(self.round_sizes)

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

    def data(self) -> Job:
        """The observed data under a key that no summary enters, so that none can move a round."""
        values = self.problem.observed.values.squeeze() + 0.0
        settings = {"data": [values.shape, bytes_digest(values.tobytes())]}
        context = {"observation": self.problem.observation.output}
        return self.add(keep_observation, "", settings, {"model": self.problem.probe}, context)

    def shards(
        self, address: tuple[int, int], size: int, searching: bool
    ) -> list[tuple[range, dict[str, Any]]]:
        """The rows and the settings of each shard of a round."""
        shard_size, values = self.experiment.shard_size, self.problem.observed.values.size
        if size > MOST_SHARDS * shard_size:
            raise KaspeError(
                f"{size:,} simulations need over {MOST_SHARDS:,} shards. Raise shard_size."
            )
        early = early_size(self.experiment.simulations)
        common = {"address": address} | ({"lot": max(1000, 4 * early)} if searching else {})
        return [
            (rows, common | {"first_row": rows.start, "block_rows": rows.step})
            for rows in shards(size, shard_size, values, early if searching else BLOCK_ROWS)
        ]

    def _has_released_table(self) -> bool:
        """Simulations that kaspe 0.1 cached in one round are used, not left for new rounds."""
        [(_, settings), *_] = self.shards((0, 0), self.experiment.simulations, searching=False)
        job = simulate_training_set.job(
            {"seed": self.seed, **settings}, {"model": self.problem.probe}, forced=self.cache.forced
        )
        first = (self.cache.root / job.output).parent.glob(f"{job.key}-*.h5")
        rows = [int(path.stem.partition("-")[2]) for path in first if _is_released(path)]
        return 2 * max(rows, default=0) >= min(
            self.experiment.simulations, self.experiment.shard_size
        )


def _is_released(path: Path) -> bool:
    return read(path, "kaspe_version", str) == "0.1.0"
