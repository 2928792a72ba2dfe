"""An experiment at one budget, with the rounds that the store has laid out for it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from kaspe.experiment.cache import Cache
from kaspe.experiment.choices import Summary
from kaspe.experiment.problem import Problem
from kaspe.experiment.truncation_data import TruncationData
from kaspe.method.simulate.budget import is_short_of_training
from kaspe.readers.config.study import Experiment
from kaspe.stages.files import ModelFile
from kaspe.store.history import Round, Schedule, Shard
from kaspe.store.simulations import Store


@dataclass(eq=False)
class Attempt:
    """Most experiments make one. A budget that grows makes several, and so may new data sets."""

    name: str
    experiment: Experiment
    problem: Problem
    seed: int
    cache: Cache
    simulations: int  # of a replicate
    truncation_data: TruncationData | None = None  # the data sets that place a shared fit
    label: str = ""  # that tells its files from those of the experiment's other attempts
    earlier: "list[Attempt]" = field(default_factory=list)  # at smaller budgets, or less effort
    # By replicate and method. An imported table has none.
    schedules: dict[tuple[int, str], Schedule] = field(default_factory=dict)
    recalled: set[str] = field(default_factory=set)  # regions that other settings have placed

    @cached_property
    def model(self) -> ModelFile:
        return ModelFile(self.problem.trial)

    @cached_property
    def summary(self) -> Summary:
        return Summary.of(self.experiment, self.problem)

    @cached_property
    def store(self) -> Store:
        shape, support = self.model.form.shape, self.model.support
        design = self.design.stem if self.design else None
        return Store(self.cache.root, self.model.path.stem, shape, support, design)

    @property
    def methods(self) -> list[str]:
        """ABC needs a simulator."""
        return [x for x in self.experiment.methods if x != "abc" or self.model.can_simulate]

    @property
    def main(self) -> str:
        """The method whose posterior is checked against the data."""
        return "kaspe" if "kaspe" in self.methods else self.methods[0]

    @property
    def replicates(self) -> range:
        return range(self.experiment.replicates)

    @property
    def searches(self) -> bool:
        """Whether the rounds are automatic."""
        return next((schedule.searches for schedule in self.schedules.values()), False)

    @property
    def is_placed_by_fits(self) -> bool:
        """Whether each round's networks place the next round, so that each method has its own."""
        rounds = self.experiment.rounds
        return isinstance(rounds, int) and rounds > 1 and not self.is_shared

    @property
    def is_shared(self) -> bool:
        """Whether the fit is to serve any data set in its region: there are many, or rows."""
        return self.truncation_data is not None

    @property
    def is_by_row(self) -> bool:
        """Trials, and other rows with conditions, need only their likelihood."""
        return bool(self.problem.data_sets and self.problem.data_sets.is_by_row)

    @property
    def is_robust(self) -> bool:
        """A recovery's data are the model's own."""
        return self.experiment.robust and not self.problem.is_held_out

    @property
    def is_short_of_training(self) -> bool:
        """Whether more effort would help long data more than more simulations would."""
        size, effort = self.problem.size, self.experiment.effort
        return self.summary.chosen and is_short_of_training(self.simulations, size, effort)

    @property
    def design(self) -> Path | None:
        """The file of what the simulations are drawn under: conditions, or a subject's prior."""
        return self.truncation_data.design_file if self.truncation_data else None

    @cached_property
    def batches(self) -> list[Path]:
        """The files of the data sets that a shared fit is conditioned on."""
        return self._batches(self.problem)

    @cached_property
    def whole_batches(self) -> list[Path]:
        """With the values that a robust fit sets aside."""
        return self._batches(self.problem.whole)

    def _batches(self, problem: Problem) -> list[Path]:
        data_sets, placed = problem.data_sets, self.truncation_data
        return placed.batches(problem, data_sets, self.cache) if data_sets and placed else []

    @cached_property
    def index(self) -> Path:
        """The file of the observed values' labels."""
        whole, about = self.problem.whole, "The labels and times of the observed values."
        return self.cache.keep(
            "keep_index", about, {"index": whole.index_digest}, index=whole.index
        )

    @property
    def newcomers(self) -> list[int]:
        data_sets, placed = self.problem.data_sets, self.truncation_data
        return placed.newcomers(data_sets) if data_sets and placed else []

    @property
    def has_history(self) -> bool:
        """Whether a fresh folder would have other simulations."""
        return bool(self.recalled) or any(each.inherited for each in self.schedules.values())

    def shards(self) -> Iterator[tuple[tuple[int, int], Round, Shard]]:
        """Each once, with its address: methods may have a round in common."""
        seen = set()
        for (replicate, _), schedule in self.schedules.items():
            for number, own in enumerate(schedule.rounds):
                for shard in own.shards:
                    if (mark := (replicate, number, own.region, shard)) not in seen:
                        seen.add(mark)
                        yield (replicate, number), own, shard
