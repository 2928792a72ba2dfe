"""Each setting that a stage can ask for, as it comes out at a place of the experiment."""

from dataclasses import dataclass
from typing import Any

from kaspe.experiment.facts import NO_HISTORY, facts_of, time_axes_of
from kaspe.experiment.place import Place
from kaspe.method.simulate.budget import network_for_round, predictive_draws, summarised_rows
from kaspe.model.conditions import share_of_gaps
from kaspe.settings import KernelSettings
from kaspe.store.history import Shard

Values = dict[str, Any]


@dataclass
class Settings:
    """A rule's `params` have these names. Every value can be written as JSON."""

    place: Place

    def __post_init__(self) -> None:
        self.attempt = attempt = self.place.attempt
        self.config, self.problem = attempt.experiment, attempt.problem
        self.seed = [attempt.seed, *self.place.address]
        self.experiment, self.method = attempt.name, self.place.method
        self.simulations, self.replicates = attempt.simulations, self.config.replicates
        self.effort, self.max_steps = self.config.effort, self.config.network.max_steps
        self.table_columns = self.problem.table_columns
        # The versions of the user's code, beside the model, which its trial stands for.
        self.summary_code = self.problem.versions["summary"]
        self.truth_code = self.problem.versions.get("truth")
        self.derived_code = self.problem.versions.get("derived")

    # Simulating

    @property
    def shard(self) -> Values:
        return self._shard.identity

    @property
    def _shard(self) -> Shard:
        return self.place.scheduled.shards[self.place.shard or 0]

    @property
    def part(self) -> list[int] | None:
        """Its first row, and the one after its last."""
        if self.place.part is None:
            return None
        return [*self._shard.parts, self._shard.end][self.place.part :][:2]

    @property
    def region_name(self) -> str | None:
        return self.place.scheduled.region

    @property
    def resume(self) -> bool:
        return self.place.rounds[(self.place.round or 0) + 1].resumes

    # Summarising

    @property
    def encoder(self) -> Values | None:
        learned = self.attempt.summary.learned
        return learned.model_dump(exclude={"refit"}) if learned else None

    @property
    def _summarised_rows(self) -> int:
        return summarised_rows(self.problem.size, self.effort)

    @property
    def _limited_shard(self) -> Shard | None:
        """KASPE's automatic summary is made for only the first rows of the last round.

        So a row has the same position among the summaries as among the raw data.
        """
        place = self.place
        is_limited = self.attempt.summary.is_limited and self.method == "kaspe"
        if place.encoded is None or not (is_limited and place.is_last):
            return None
        index = place.encoded - sum(len(own.shards) for own in place.rounds[:-1])
        return place.scheduled.shards[index] if 0 <= index < len(place.scheduled.shards) else None

    @property
    def is_summarised(self) -> bool:
        return not (shard := self._limited_shard) or shard.start < self._summarised_rows

    @property
    def stop(self) -> int | None:
        shard = self._limited_shard
        return self._summarised_rows if shard and shard.end > self._summarised_rows else None

    # Fitting

    @property
    def _kernel(self) -> KernelSettings:
        """The MDN is KASPE with a kernel that accepts everything."""
        return KernelSettings(acceptance=1) if self.method == "mdn" else self.config.kernel

    @property
    def scale(self) -> str:
        return self._kernel.scale

    @property
    def kernel(self) -> Values | None:
        """A shared fit has no one observation to centre it on."""
        return None if self.attempt.is_shared else self._kernel.model_dump()

    @property
    def automatic(self) -> bool:
        return self._kernel.automatic

    @property
    def pooling(self) -> bool:
        """The paper's plain method stays as it is, and so does a fit to an unsupervised summary."""
        learned = self.attempt.summary.learned
        is_supervised = not learned or learned.learned in ("set", "sequence")
        return self.attempt.is_by_row or (self.automatic and is_supervised)

    @property
    def pool_budget(self) -> int:
        return 0 if self.attempt.is_shared else self.simulations

    @property
    def network(self) -> Values:
        budget = self.pool_budget if self.pooling else None
        if self.attempt.summary.is_limited and self.automatic:
            budget = min(self.simulations, self._summarised_rows)
        d = self.attempt.model.support.dimension
        return network_for_round(self.config.network, d, self.place.is_last, budget).model_dump()

    @property
    def device(self) -> str:
        learned = self.attempt.summary.learned
        return learned.device if learned and learned.device != "cpu" else self.config.network.device

    @property
    def gaps(self) -> float:
        """The share of the observed rows' values that are missing."""
        if not ((data_sets := self.problem.data_sets) and data_sets.is_by_row):
            return 0.0
        return share_of_gaps([own.record for own in data_sets.by_name.values()])

    @property
    def abc(self) -> Values:
        return self.config.abc.model_dump(exclude={"simulations"})

    @property
    def abc_budget(self) -> int:
        return self.config.abc.simulations or self.simulations

    @property
    def shape(self) -> str:
        return self.config.kernel.shape or "squared_exponential"

    # The data sets, and the results

    @property
    def datasets(self) -> list[str]:
        return self.problem.names

    @property
    def is_named(self) -> bool:
        return bool(self.problem.names)

    @property
    def labels(self) -> list[str]:
        return self.problem.data_sets.labels if self.problem.data_sets else []

    @property
    def conditions(self) -> int:
        return len(self.problem.data_sets.design.names) if self.problem.data_sets else 0

    @property
    def newcomers(self) -> list[int]:
        return self.attempt.newcomers

    @property
    def set_aside(self) -> list[list[int]]:
        return self.problem.set_aside

    @property
    def output(self) -> str:
        return list(self.problem.view.form.shapes)[self.place.output or 0]

    @property
    def predictive_draws(self) -> int:
        return predictive_draws(self.simulations, self.problem.size)

    @property
    def facts(self) -> Values:
        return facts_of(self.attempt)

    @property
    def lasting_facts(self) -> Values | None:
        """Those that are stored with each of many posteriors."""
        return self.facts | NO_HISTORY if self.problem.names else None

    @property
    def time_axes(self) -> Values:
        return time_axes_of(self.problem)
