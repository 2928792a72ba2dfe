"""The recipe's start: try the user's code, and check that it fits the observed data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from kaspe.arrays import Array
from kaspe.cache.digests import bytes_digest, digest
from kaspe.cache.jobs import Job
from kaspe.cache.storage import read
from kaspe.cache.user.code import UserCode
from kaspe.data.view import View
from kaspe.errors import KaspeError
from kaspe.readers.data.groups import Groups
from kaspe.readers.data.readings import Observed, Readings
from kaspe.workflow.recipe.cache import Cache
from kaspe.workflow.recipe.data_sets import DataSets, read_data
from kaspe.workflow.recipe.matching import RAGGED_SIZE, record_of
from kaspe.workflow.steps.files import PopulationFile
from kaspe.workflow.steps.probing import Imported, probe_population, read_observation


@dataclass(frozen=True)
class Problem:
    code: UserCode
    observed: Observed
    view: View
    data: list[Any]  # the observed values, as they enter keys
    probe: Job
    observation: Job
    versions: dict[str, list[str]]  # of the parts of the user's code, as they enter keys
    stems: dict[str, str]  # of the model and the summary, by which they can be forced
    table_columns: list[str]  # that the simulator's labels ask of the user's table
    data_sets: DataSets | None = None  # if there are many, or rows. `observed` is then one
    population: Job | None = None  # the probe of its prior, if the data sets are its subjects
    is_held_out: bool = False  # the data sets are simulations, of a parameter recovery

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
) -> Problem:
    """The probes run now, unless they are cached, so that a fault shows before any long job."""
    population = _population(code, readings, seed, cache)
    observed, model, data_sets = read_data(code, readings, seed, cache, unobserved)
    code.sources, code.notes = model.code.sources, model.code.notes
    probe, stems, columns = model.probe, {"model": model.stem}, []
    if code.table:
        table = read(cache.file(probe), "table", Imported)
        observed, columns = (
            replace(observed, note=f"{observed.note} And {table.note}"),
            table.columns,
        )
    form = model.form
    record = data_sets.example if data_sets else record_of(observed, form)
    view = (
        data_sets.view
        if data_sets
        else View.of(form, record, model.trial.records, observed.columns, unobserved)
    )
    values = record[0].squeeze() + 0.0  # −0 is 0
    data = [values.shape, bytes_digest(values.tobytes())]
    seen = {} if view.plain else {"view": view.text}

    summary = code.identities.get("summary", ["identity"])
    stems["summary"] = digest([summary, probe.key])
    if times := cache.forced.get(stems["summary"]):
        summary = [*summary, f"forced {times}"]
    trial = read_observation.job(
        {"seed": seed, "data": data, "summary": summary, **seen},
        {"model": probe},
        {"values": record[0].tolist(), "note": f"Observed: {observed.note}"},
    )
    observation, salt = cache.settle(trial, code, "summary", digest([summary, probe.key]))

    versions = {"summary": summary + salt}
    for part in ("truth", "derived"):
        if identity := code.identities.get(part):
            versions[part] = identity + cache.salt(code, part, digest([part, identity, probe.key]))
    facts = versions, stems, columns, data_sets, population
    return Problem(code, observed, view, data, probe, observation, *facts)


def _population(code: UserCode, data: Readings | Groups, seed: int, cache: Cache) -> Job | None:
    """If the prior has a varying entry, the code's model becomes that of one subject."""
    if isinstance(data, Readings) or "" in data or not code.may_be_population:
        return None
    split = replace(code, notes=dict(code.notes))
    split.split_prior()
    job = probe_population.job({"seed": seed, "sources": split.identities["population"]}, {})
    probe, _ = cache.settle(job, split, "population", job.key)
    if not (structure := PopulationFile(cache.file(probe)).structure):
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
