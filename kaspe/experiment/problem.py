"""Try the user's code, and check that it fits the observed data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from kaspe.arrays import Array
from kaspe.data.form import as_records, padded
from kaspe.data.index import Level
from kaspe.data.view import View
from kaspe.errors import KaspeError
from kaspe.experiment.cache import Cache
from kaspe.experiment.data_sets import DataSets, read_data, whole_index
from kaspe.experiment.matching import RAGGED_SIZE, record_of
from kaspe.experiment.versions import tried, version
from kaspe.readers.data.groups import Groups
from kaspe.readers.data.readings import Observed, Readings
from kaspe.stages.files import PopulationFile
from kaspe.stages.probing import Imported, probe_population, read_observation
from kaspe.stages.task import Task
from kaspe.store.digests import bytes_digest, digest
from kaspe.store.storage import read
from kaspe.store.user.code import UserCode


@dataclass(frozen=True)
class Problem:
    code: UserCode
    observed: Observed
    view: View
    data: list[Any]  # the observed values, as they enter keys
    trial: Path  # of the model
    model: Path  # the same, with the view
    data_file: Path  # the observed data, apart from any summary of them
    observation: Path  # with their summary
    versions: dict[str, str]  # of the parts of the user's code, besides the model
    table_columns: list[str]  # that the simulator's labels ask of the user's table
    data_sets: DataSets | None = None  # if there are many, or rows. `observed` is then one
    population: Path | None = None  # the probe of its prior, if the data sets are its subjects
    held_out: Path | None = None  # the simulations that stand in for data, in a recovery
    # A robust fit's: the problem with all the data; each data set's values, or summaries, that are
    # set aside; and how many searches found those.
    original: "Problem | None" = None
    set_aside: list[list[int]] = field(default_factory=list)
    searches: int = 0

    @property
    def whole(self) -> "Problem":
        return self.original or self

    @property
    def has_summary_function(self) -> bool:
        return "summary" in self.code.identities

    @cached_property
    def index(self) -> list[list[Level]]:
        """The labels of each data set's values."""
        if self.data_sets:
            return [each.index for each in self.data_sets.by_name.values()]
        return [whole_index(self.observed, self.view.form, self.view.unobserved)]

    @cached_property
    def index_digest(self) -> str:
        levels = (level for index in self.index for level in index)
        return digest([[x.name, x.kind, bytes_digest(x.encoded.tobytes())] for x in levels])

    @property
    def is_held_out(self) -> bool:
        return self.held_out is not None

    @property
    def names(self) -> list[str]:
        """Of the data sets. A lone one has none."""
        return [name for name in self.data_sets.by_name if name] if self.data_sets else []

    @property
    def records(self) -> dict[str, Array]:
        """Of each data set, without its conditions. A lone one has the name ""."""
        if self.data_sets:
            return {name: each.record for name, each in self.data_sets.by_name.items()}
        return {"": record_of(self.observed, self.view.form)}

    @property
    def size(self) -> int:
        """Of a simulated data set, as far as the blocks of simulations go."""
        if self.data_sets and (tables := self.data_sets.design.tables) is not None:
            width = self.view.form.shapes[""][-1]
            return width * math.ceil(len(tables) / len(self.data_sets.design.each))
        return RAGGED_SIZE if self.view.form.ragged else math.prod(self.view.form.shape)


def pose(
    code: UserCode,
    readings: Readings | Groups,
    seed: int,
    cache: Cache,
    unobserved: Sequence[str] = (),
    forced: int = 0,
) -> Problem:
    """The trials run now, unless they are cached, so that a fault shows before any long job."""
    population = _population(code, readings, seed, cache)
    observed, model, data_sets = read_data(code, readings, seed, cache, unobserved, forced)
    code.sources, code.notes, columns = model.code.sources, model.code.notes, []
    if code.table:
        table = read(model.file, "table", Imported)
        observed = replace(observed, note=f"{observed.note} And {table.note}")
        columns = table.columns
    form = model.form
    record = data_sets.example if data_sets else record_of(observed, form)
    view = (
        data_sets.view
        if data_sets
        else View.of(form, record, model.trial.records, observed.columns, unobserved)
    )
    data = identity(record)
    viewed, data_file = (
        cache.with_view(model.file, view),
        keep_data(cache, padded(record), view, data),
    )
    reading = partial(observation_task, cache, code, viewed, data_file, seed)

    versions: dict[str, str] = {}
    for part in ("summary", "truth", "derived"):
        if part == "summary" or part in code.identities:
            name = digest([part, code.identities.get(part), model.file.stem])
            trial = reading(name) if part == "summary" else None
            versions[part] = version(cache, code, part, name, trial)
    files = model.file, viewed, data_file, cache.made(reading(versions["summary"]))
    return Problem(code, observed, view, data, *files, versions, columns, data_sets, population)


def identity(record: Array) -> list[Any]:
    values = record[0].squeeze() + 0.0  # −0 is 0
    return [values.shape, bytes_digest(values.tobytes())]


def observation_task(
    cache: Cache, code: UserCode, model: Path, data: Path, seed: int, summary_code: str
) -> Task:
    settings = {"seed": [seed], "summary_code": summary_code}
    return cache.task(read_observation, code, {"model": model, "data": data}, settings)


def keep_data(cache: Cache, record: Array, view: View, data: list[Any]) -> Path:
    y = view(as_records(list(record)) if view.form.ragged else record)
    settings = {"data": data, "view": None if view.plain else view.text}
    values = {"y": y, "record": None if view.plain else record}
    return cache.keep("keep_observation", "The observed data alone.", settings, **values)


def _population(code: UserCode, data: Readings | Groups, seed: int, cache: Cache) -> Path | None:
    """If the prior has a varying entry, the code's model becomes that of one subject."""
    if isinstance(data, Readings) or "" in data or not code.may_be_population:
        return None
    split = replace(code, notes=dict(code.notes))
    split.split_prior()
    settings = {"seed": [seed], "sources": split.identities["population"]}
    task = cache.task(probe_population, split, {}, settings)
    probe = tried(cache, task, "population", digest(settings))
    if not (structure := PopulationFile(probe).structure):
        return None
    if len(data) < 2 or code.table:
        raise KaspeError(
            "A population needs a simulator, and cannot use a table of simulations."
            if code.table
            else "A population needs two or more subjects, but there is one. Add the others, or "
            "give each varying entry an ordinary prior."
        )
    code.identities = split.identities | {"model": [*split.identities["model"], digest(structure)]}
    code.sources, code.notes = split.sources, split.notes
    return probe
