"""A finished experiment, as its checks, tables, figures and report see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from kaspe.analyses.unobserved.marginals import Marginals
from kaspe.diagnostics.misfit_table import Misfit
from kaspe.method.pool.conditioning import Conditioned
from kaspe.method.structure.structure import Structure
from kaspe.readers.data.times import TimeAxis
from kaspe.stages.files import (
    BudgetFile,
    ChainsFile,
    EncoderFile,
    ExplanationFile,
    FitFile,
    ModelFile,
    NetworksFile,
    ObservationFile,
    PilotFile,
    PopulationFile,
    PosteriorsFile,
    PredictiveFile,
    RegionFile,
    ResultFile,
    TableFile,
    TruthFile,
    UnobservedFile,
)
from kaspe.stages.stage import bind
from kaspe.stages.task import Task


@dataclass(frozen=True)
class Facts:
    """What is known of an experiment, besides its files."""

    name: str
    methods: list[str]
    datasets: list[str]  # their names; a lone one has none
    shared: bool  # the fit serves any data set in its region: there are many, or they are rows
    newcomers: int  # data sets that came after the region was placed
    simulations: int
    wanted_error: float | None
    rounds: int
    searches: bool  # the rounds are automatic
    has_history: bool  # a fresh folder would have other simulations
    shape: str  # of the kernel
    automatic: bool  # the kernel and the networks
    raw: bool  # the summary is the identity
    short: bool  # and was left so because the data are short
    own_summary: bool
    learned: bool
    steps_are_set: bool
    columns: list[str]
    note: str  # on how the data were read
    skipped: dict[str, str]  # the reason, by check
    data_remarks: Sequence[str] = ()  # on what in the data may have been misread
    time_axes: Mapping[str, TimeAxis] = field(default_factory=dict)  # by output, for the figures
    effort: float = 1.0
    is_short_of_training: bool = False
    is_robust: bool = False

    @property
    def main(self) -> str:
        """The method whose posterior is checked against the data."""
        return "kaspe" if "kaspe" in self.methods else self.methods[0]


@dataclass(frozen=True)
class Method:
    """The files of kaspe, mdn or abc. Each list has an entry for each replicate."""

    name: str
    result: ResultFile | None
    posteriors: list[PosteriorsFile]  # with many data sets, several batches for each replicate
    chains: list[ChainsFile]
    fits: list[FitFile]
    networks: list[NetworksFile]
    pilots: list[PilotFile]  # of the last round
    regions: list[RegionFile]
    encoders: list[EncoderFile]

    @property
    def first_data_set(self) -> list[Conditioned]:
        """In each replicate. Its estimate has the fit's ranks and candidates, as any other has."""
        batches = len(self.posteriors) // max(len(self.fits), len(self.networks))
        return [file.each[0] for file in self.posteriors[::batches]]


@dataclass(frozen=True)
class Outcome:
    facts: Facts
    methods: dict[str, Method]
    model: ModelFile
    observation: ObservationFile | None
    pilots: list[PilotFile]  # of the draws from the whole prior
    table: TableFile | None
    truth: TruthFile | None
    predictive: PredictiveFile | None
    budgets: list[BudgetFile]
    unobserved: list[UnobservedFile]
    population: PopulationFile | None
    explanation: ExplanationFile | None
    whole_observation: ObservationFile | None  # with the summaries that were set aside

    @classmethod
    def of(cls, task: Task, role: str = "", facts: str = "facts") -> Self:
        """A method's inputs are named after it, as in `kaspe_networks`."""
        known = Facts(**task.settings[facts], time_axes=task.settings.get("time_axes", {}))
        methods = {m: Method(m, *_inputs(Method, task, 1, f"{m}_")) for m in known.methods}
        outcome = cls(known, methods, *_inputs(cls, task, 2))
        if outcome.model.view.plain:  # the labels of such data are no part of a fit
            outcome.model.view = replace(outcome.model.view, columns=known.columns)
        return outcome

    @property
    def parameters(self) -> ModelFile | PopulationFile:
        """Those of the posterior that the experiment is about."""
        return self.population or self.model

    @property
    def results(self) -> dict[str, ResultFile]:
        return {name: method.result for name, method in self.methods.items() if method.result}

    @property
    def networks(self) -> list[Method]:
        return [method for method in self.methods.values() if method.name != "abc"]

    @property
    def replicas(self) -> PredictiveFile | None:
        return self.predictive if self.predictive and not self.predictive.failure else None

    @property
    def misfit(self) -> Misfit | None:
        """Of all the data sets together."""
        return self.results[self.facts.main].misfit

    @property
    def failures(self) -> str:
        """Where in the prior the simulator fails, if it does."""
        found = self.explanation and self.explanation.failures
        return found.described(self.model.names) if found else ""

    @property
    def inferred(self) -> list[Marginals]:
        """The unobserved outputs whose jobs did not break."""
        return [file.marginals for file in self.unobserved if file.marginals]

    @property
    def last_pilots(self) -> list[PilotFile]:
        """A search leaves the whole prior behind, so its last round's count."""
        own = (m.pilots for m in self.methods.values() if self.facts.searches or not self.pilots)
        return next(filter(None, own), self.pilots)

    @property
    def automatic_summary(self) -> str | None:
        """The sentence that says what `summary: auto` chose for long data."""
        return next((m.encoders[0].note for m in self.methods.values() if m.encoders), None)

    @property
    def structure(self) -> Structure | None:
        """What `summary: auto` found long data to be."""
        return next((m.encoders[0].structure for m in self.methods.values() if m.encoders), None)


def _inputs(record: Any, task: Task, first: int, prefix: str = "") -> list[Any]:
    """A record's fields from the `first` on, each from the input of its name."""
    return [bind(each.type, task, prefix + each.name) for each in fields(record)[first:]]
