"""What each cached file holds. A stage names its inputs by these types, and reads what it uses."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np

from kaspe.analyses.failures import Failures
from kaspe.analyses.priors.sensitivity import Sensitivity
from kaspe.analyses.relevance import Relevance
from kaspe.analyses.unobserved.marginals import Marginals
from kaspe.arrays import Array, ArrayFunction
from kaspe.data.form import Form, as_records
from kaspe.data.index import Level
from kaspe.data.view import View
from kaspe.density.blend import Density
from kaspe.density.mixture import Mixture
from kaspe.density.support import Support
from kaspe.diagnostics.findings import Findings, Pattern
from kaspe.diagnostics.misfit_table import Misfit
from kaspe.diagnostics.model import Constants
from kaspe.diagnostics.verdict import Check
from kaspe.errors import KaspeError
from kaspe.method.abc.sampler import AbcResult
from kaspe.method.evaluate.truth import Truth
from kaspe.method.kernel.weights import Weights
from kaspe.method.pilot.curve import Pilot
from kaspe.method.pool.conditioning import Conditioned, Fit
from kaspe.method.simulate.region import Region
from kaspe.method.structure.structure import Structure
from kaspe.method.train.estimate import ContrastiveSets, Estimate
from kaspe.model.conditions import Design
from kaspe.model.probe import Probe
from kaspe.model.randomness import Randomness
from kaspe.model.speed import Speed
from kaspe.networks.history import History
from kaspe.stages.task import Task
from kaspe.store import storage

if TYPE_CHECKING:  # these import torch, which most jobs do without
    from kaspe.analyses.misfit.likelihood import ValueLikelihood
    from kaspe.method.summarize.automatic import AutomaticSummary
    from kaspe.method.train.stacking import Stack

Value = TypeVar("Value")


class _Item(Generic[Value]):
    """A part of a file. It is read on first use, under the attribute's name or another."""

    def __init__(self, kind: type[Value], stored_as: str = "") -> None:
        self.kind, self.stored_as = kind, stored_as

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.stored_as = name, self.stored_as or name


class Stored(_Item[Value]):
    def __get__(self, file: "File", owner: type) -> Value:
        vars(file)[self.name] = value = storage.read(file.path, self.stored_as, self.kind)
        return value


class Optional(_Item[Value]):
    def __get__(self, file: "File", owner: type) -> Value | None:
        vars(file)[self.name] = value = storage.find(file.path, self.stored_as, self.kind)
        return value


class File:
    key = Stored(str)
    failure = Optional(str)  # why an optional stage broke

    def __init__(self, path: Path) -> None:
        self.path = path

    @classmethod
    def of(cls, task: Task, role: str) -> Self:
        if not task.paths(role):
            raise KaspeError(f"Give the rule {task.stage.name} an input named {role}.")
        return cls(task.paths(role)[0])


class ModelFile(File):
    """Of `probe_model`. A copy of it may add the view that the observed data ask for."""

    names = Stored(list, "parameters")
    support = Stored(Support)
    probe = Stored(Probe, "trial")
    shape = Stored(np.ndarray)
    prior_draws = Stored(np.ndarray)
    can_simulate = Stored(bool)
    table_rows = Stored(int)
    speed = Optional(Speed)
    constants = Optional(Constants)
    copy_of = Optional(str)  # the key of the trial

    @classmethod
    def of(cls, task: Task, role: str = "model") -> Self:
        return super().of(task, role)

    @cached_property
    def randomness(self) -> Randomness:
        """A table has no simulator to test."""
        return storage.find(self.path, "randomness", Randomness) or Randomness()

    @cached_property
    def form(self) -> Form:
        """Of the simulator's output."""
        text = self.probe.form
        return Form.parse(text) if text else Form({"": tuple(self.shape.tolist())})

    @cached_property
    def view(self) -> View:
        text = storage.find(self.path, "view", str)
        return View.parse(text) if text else View(self.form, {}, {}, [])

    @property
    def coordinate_names(self) -> list[str]:
        """Each unbounded coordinate is called after its parameter."""
        return [name for j, name in enumerate(self.names) if self.support.columns[j].free]


@dataclass(frozen=True)
class PackedDataSets:
    digests: list[str]
    values: Array  # their records, or their rows, end to end
    ends: Array
    pulls: Array | None = None  # of the values that stand in for those set aside: see `Observed`

    @classmethod
    def of(cls, digests: list[str], records: list[Array]) -> "PackedDataSets":
        flat = [record.ravel() for record in records]
        return cls(digests, np.concatenate(flat), np.cumsum([len(x) for x in flat]))

    def unpack(self, form: Form) -> list[Array]:
        """For each data set, a batch of one record."""
        flat = np.split(self.values, self.ends[:-1])
        return [as_records([x]) if form.ragged else x.reshape(-1, *form.shape) for x in flat]

    def tables(self, form: Form) -> list[Array]:
        """For each data set, its rows with their conditions."""
        return [x.reshape(-1, form.shapes[""][-1]) for x in np.split(self.values, self.ends[:-1])]


class ObservationFile(File):
    """One data set, or several of which `y` is a typical one."""

    y = Stored(np.ndarray)  # a batch of one, as the method sees it
    summary = Stored(np.ndarray, "observed")
    record = Optional(np.ndarray)  # as the simulator would give it, if that differs from y
    data_sets = Optional(PackedDataSets, "given")
    summary_names = Optional(list)  # if the user has a summary function

    def records(self, form: Form) -> list[tuple[str, Array]]:
        """Each data set's digest, unless it is alone; and the data set as a batch of one."""
        if packed := self.data_sets:
            return list(zip(packed.digests, packed.unpack(form), strict=True))
        record = self.y if self.record is None else self.record
        return [("", as_records(list(record)) if form.ragged else record)]


class IndexFile(File):
    """The labels of each data set's values."""

    each = Stored(list[list[Level]], "index")


class DesignFile(File):
    """What the simulations are drawn under."""

    design = Stored(Design)
    marginal = Optional(Density)  # in a population, the prior of one subject's u


class PopulationFile(File):
    """Of `probe_population`. A prior with no varying entry leaves it empty."""

    structure = Optional(str)
    names = Stored(list, "parameters")
    support = Stored(Support)
    prior_draws = Stored(np.ndarray)
    varying = Stored(list)  # the names of a subject's own parameters
    constants = Optional(Constants)  # a subject's, and the families' fixed arguments
    marginal = Stored(Density)


class RegionFile(File):
    region = Stored(Region)
    near_posterior = Optional(Mixture, "aim")
    holds_region = Optional(np.ndarray, "fair")  # if a search placed it: see `Search`
    drew_near = Optional(np.ndarray, "aimed")
    near_thirds = Optional(int)


class TableFile(File):
    prior_gaps = Stored(np.ndarray)


class EncoderFile(File):
    """A learned summary, or the automatic one."""

    note = Optional(str)
    structure = Optional(Structure)
    arrays = Optional(dict, "encoder")

    @cached_property
    def automatic(self) -> "AutomaticSummary | None":
        from kaspe.method.summarize.automatic import AutomaticSummary

        return storage.find(self.path, "automatic", AutomaticSummary)

    @property
    def function(self) -> ArrayFunction:
        """Of data as the method sees them."""
        from kaspe.method.summarize.learning import LearnedSummary

        return self.automatic or storage.build(LearnedSummary, self.arrays).function

    @property
    def history(self) -> History | None:
        return storage.build(History, (self.arrays or {}).get("history"))


class PilotFile(File):
    pilot = Stored(Pilot)


class WeightsFile(File):
    weights = Stored(Weights, "accepted")


class PosteriorsFile(File):
    """One replicate's posterior for one data set, or for each of a batch."""

    estimate = Stored(Estimate)  # of a lone data set
    error = Optional(np.ndarray)
    population = Optional(Conditioned)  # whose subjects the data sets are
    unpooled = Stored(np.ndarray)

    @cached_property
    def each(self) -> list[Conditioned]:
        batch = storage.find(self.path, "shared", list[Conditioned])
        return batch or [storage.read(self.path, "/", Conditioned)]


class NetworksFile(PosteriorsFile):
    """Of `train_network`. The estimate is the networks' own, before any pooling."""

    contrastive_sets = Stored(ContrastiveSets)

    @cached_property
    def stack(self) -> "Stack":
        from kaspe.method.train.stacking import Stack

        return storage.read(self.path, "stack", Stack)


class FitFile(File):
    """Of `learn_likelihood`."""

    density_gaps = Optional(np.ndarray)  # between the draws and the density of a user's own prior
    valid = Stored(int)  # the simulations in the region
    invalid = Stored(int)

    @cached_property
    def fit(self) -> Fit:
        from kaspe.method.pool.pooled_fit import PooledFit
        from kaspe.method.pool.row_fit import RowFit

        kind: Any = PooledFit | RowFit
        return storage.read(self.path, "fit", kind)


class ChainsFile(File):
    chains = Stored(AbcResult)
    r_hat = Stored(np.ndarray)
    effective = Stored(np.ndarray)
    density = Stored(Density)


class TruthFile(File):
    truth = Optional(Truth)


class PredictiveFile(File):
    theta = Stored(np.ndarray)
    y = Stored(np.ndarray)
    record = Optional(np.ndarray)  # as the simulator gave them, if that differs from y
    summaries = Optional(np.ndarray)
    reused = Optional(bool)


class ValueLikelihoodFile(File):
    @cached_property
    def likelihood(self) -> "ValueLikelihood | None":
        from kaspe.analyses.misfit.likelihood import ValueLikelihood

        return storage.find(self.path, "likelihood", ValueLikelihood)


class FindingsFile(File):
    """Of `find_misfit`. It is empty if the simulations were too few."""

    findings = Optional(list[Findings])  # for each data set
    shared_patterns = Optional(list[Pattern])  # of a population's subjects together


class ExplanationFile(File):
    failures = Optional(Failures)
    relevance = Optional(list[Relevance])  # for each parameter, if there is a summary function


class UnobservedFile(File):
    marginals = Optional(Marginals, "unobserved")


class ResultFile(File):
    """Of `evaluate_posterior`. `cache/results.py` reads the posteriors in it."""

    samples = Stored(np.ndarray)
    metrics = Stored(list)
    impossible = Stored(float)  # the mass where the prior has none
    derived_failure = Optional(str)
    sensitivity = Optional(Sensitivity)
    inherited_error = Optional(np.ndarray)
    prior_checks = Optional(list[Check])
    misfit = Optional(Misfit)
    misfit_failure = Optional(str)


class BudgetFile(File):
    simulations = Stored(int)
    largest_error = Optional(float)
    seconds = Stored(float)  # that the simulations took, on one core
    seconds_each = Stored(float)  # in the last round
