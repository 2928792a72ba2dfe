"""The data sets that a shared fit is placed for: those of an earlier run, if they will do."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array
from kaspe.cache.digests import digest
from kaspe.cache.jobs import CACHE, Job
from kaspe.cache.storage import find, read
from kaspe.density.blend import Density
from kaspe.model.conditions import Design
from kaspe.workflow.recipe.cache import Cache
from kaspe.workflow.recipe.data_sets import DataSet, DataSets
from kaspe.workflow.recipe.problem import Problem
from kaspe.workflow.steps.files import PackedDataSets, PopulationFile
from kaspe.workflow.steps.keeping import keep_datasets, keep_design, keep_founders

MOST_TRIED = 5
BATCH = 50  # data sets that one job conditions the fit on


@dataclass(frozen=True)
class TruncationData:
    file: Job
    digests: frozenset[str]
    design: Design
    design_file: Job | None

    def has_other_population(self, problem: Problem) -> bool:
        """Another prior moves a population's posterior, and so does leaving a subject out."""
        if not (problem.population and problem.data_sets):
            return "population" in self.file.settings
        present = {each.digest for each in problem.data_sets.by_name.values()}
        return self.file.settings.get("population") != problem.population.key or bool(
            self.digests - present
        )

    def newcomers(self, data_sets: DataSets) -> list[int]:
        """The places of the data sets that had no say in where the fit was made."""
        return [i for i, x in enumerate(data_sets.by_name.values()) if x.digest not in self.digests]

    def batches(self, problem: Problem, data_sets: DataSets, cache: Cache) -> list[Job]:
        """The files of today's data sets, with their conditions coded as the fit knows them."""
        each, files = list(data_sets.by_name.values()), []
        for some in (each[start : start + BATCH] for start in range(0, len(each), BATCH)):
            records = [_packed(data_sets, x, self.design) for x in some]
            given = PackedDataSets.of([x.digest for x in some], records)
            settings = {"data": digest([given.digests, self.design.levels])}
            files.append(cache.keep(keep_datasets, settings, problem.code, given=given))
        return files


def _packed(data_sets: DataSets, dataset: DataSet, design: Design) -> Array:
    """As the simulations are."""
    if not data_sets.is_by_row:
        return dataset.record[0]
    return np.hstack([dataset.record, design.coded(dataset.conditions, len(dataset.record))])


def present_truncation_data(problem: Problem, data_sets: DataSets, cache: Cache) -> TruncationData:
    datasets = dict(sorted({each.digest: each for each in data_sets.by_name.values()}.items()))
    given = PackedDataSets.of(
        list(datasets), [_packed(data_sets, x, data_sets.design) for x in datasets.values()]
    )
    typical = None
    if not data_sets.is_by_row:
        seen = sorted(
            (data_sets.view(x.record) for x in datasets.values()), key=lambda y: abs(y).max()
        )
        typical = seen[len(seen) // 2]
    settings = {"kin": _kin(problem), "data": digest(given.digests)}
    marginal = None
    if problem.population:
        settings["population"] = problem.population.key
        marginal = PopulationFile(cache.file(problem.population)).marginal
    drawn_under = {"design": data_sets.design, "marginal": marginal}
    file = cache.keep(keep_founders, settings, problem.code, given=given, y=typical, **drawn_under)
    return _truncation_data(file, given.digests, problem, cache, data_sets.design, marginal)


def earlier_truncation_data(
    problem: Problem, data_sets: DataSets, cache: Cache
) -> Iterator[TruncationData]:
    """Those of the same model whose conditions will do; first those with most of today's data."""
    present, found = {each.digest for each in data_sets.by_name.values()}, []
    for path in (cache.root / CACHE / "keep_founders").glob("*.h5"):
        settings = json.loads(find(path, "settings", str) or "{}")
        if settings.get("kin") == _kin(problem):
            given = read(path, "given", PackedDataSets).digests
            found.append((len(present & set(given)), path.stat().st_mtime, settings, given, path))
    for *_, settings, given, path in sorted(found, key=lambda x: (-x[0], x[1]))[:MOST_TRIED]:
        design = read(path, "design", Design)
        tables = (design.coded(x.conditions, len(x.record)) for x in data_sets.by_name.values())
        if all(map(design.covers, tables)):
            file, marginal = keep_founders.job(settings, {}), find(path, "marginal", Density)
            yield _truncation_data(file, given, problem, cache, design, marginal)


def _kin(problem: Problem) -> str:
    """Held-out data sets cover the whole prior, so they must not place the rounds for real ones."""
    return digest([problem.probe.key, problem.view.text, *["held out"] * problem.is_held_out])


def _truncation_data(
    file: Job,
    digests: list[str],
    problem: Problem,
    cache: Cache,
    design: Design,
    marginal: Density | None,
) -> TruncationData:
    kept, content = None, [design.names, design.levels, design.rows.tolist()]
    content += [[x.tolist() for x in design.each]] if design.has_memory else []
    content += [design.types] if design.types else []
    content += [file.settings["population"]] if marginal else []
    if design.names or marginal:
        settings = {"design": digest(content)}
        kept = cache.keep(keep_design, settings, problem.code, design=design, marginal=marginal)
    return TruncationData(file, frozenset(digests), design, kept)
