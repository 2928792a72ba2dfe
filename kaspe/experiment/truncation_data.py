"""The data sets that a shared fit is placed for: those of an earlier run, if they will do."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.experiment.cache import Cache
from kaspe.experiment.data_sets import DataSet, DataSets
from kaspe.experiment.problem import Problem
from kaspe.model.conditions import Design
from kaspe.stages.files import PackedDataSets, PopulationFile
from kaspe.store.digests import digest
from kaspe.store.folders import CACHE
from kaspe.store.storage import find, read

MOST_TRIED = 5
BATCH = 50  # data sets that one job conditions the fit on


@dataclass(frozen=True)
class TruncationData:
    file: Path
    number: int  # among the model's, from 1
    population: str | None  # the key of the prior that it was placed under
    digests: frozenset[str]
    design: Design
    design_file: Path | None

    def has_other_population(self, problem: Problem) -> bool:
        """Another prior moves a population's posterior, and so does leaving a subject out."""
        if not (problem.population and problem.data_sets):
            return bool(self.population)
        present = {each.digest for each in problem.data_sets.by_name.values()}
        return self.population != problem.population.stem or bool(self.digests - present)

    def newcomers(self, data_sets: DataSets) -> list[int]:
        """The places of the data sets that had no say in where the fit was made."""
        return [i for i, x in enumerate(data_sets.by_name.values()) if x.digest not in self.digests]

    def batches(self, problem: Problem, data_sets: DataSets, cache: Cache) -> list[Path]:
        """The files of today's data sets, with their conditions coded as the fit knows them."""
        each, files = list(data_sets.by_name.values()), []
        for some in (each[start : start + BATCH] for start in range(0, len(each), BATCH)):
            records = [_packed(data_sets, x, self.design) for x in some]
            given = PackedDataSets.of([x.digest for x in some], records)
            settings = {"data": digest([given.digests, self.design.levels])}
            if pulls := [x.pull for x in some if x.pull is not None]:
                every = [0 * pulls[0] if x.pull is None else x.pull for x in some]
                given, settings["pulls"] = (
                    replace(given, pulls=np.array(every)),
                    digest([x.tolist() for x in pulls]),
                )
            files.append(cache.keep("keep_datasets", "Observed data sets.", settings, given=given))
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
        settings["population"] = problem.population.stem
        marginal = PopulationFile(problem.population).marginal
    drawn_under = {"design": data_sets.design, "marginal": marginal}
    about = "The data sets that set the truncation of a shared fit."
    file = cache.keep("keep_founders", about, settings, given=given, y=typical, **drawn_under)
    return _truncation_data(file, problem, cache, data_sets.design)


def earlier_truncation_data(
    problem: Problem, data_sets: DataSets, cache: Cache
) -> Iterator[TruncationData]:
    """This model's, if their conditions will do. First the latest with most of today's data."""
    present = {each.digest for each in data_sets.by_name.values()}

    def distance(path: Path) -> tuple[int, bool, float]:
        prior = problem.population.stem if problem.population else None
        lacking = present - set(read(path, "given", PackedDataSets).digests)
        return len(lacking), _settings(path).get("population") != prior, -path.stat().st_mtime

    for path in sorted(_files(problem, cache), key=distance)[:MOST_TRIED]:
        design = read(path, "design", Design)
        tables = (design.coded(x.conditions, len(x.record)) for x in data_sets.by_name.values())
        if all(map(design.covers, tables)):
            yield _truncation_data(path, problem, cache, design)


def _files(problem: Problem, cache: Cache) -> list[Path]:
    """Of this model, the oldest first."""
    paths = (cache.root / CACHE / "keep_founders").glob("*.h5")
    own = (path for path in paths if _settings(path).get("kin") == _kin(problem))
    return sorted(own, key=lambda path: path.stat().st_mtime)


def _settings(path: Path) -> dict[str, str]:
    return json.loads(read(path, "settings", str))


def _kin(problem: Problem) -> str:
    """Held-out data sets cover the whole prior, so they must not place the rounds for real ones."""
    return digest(
        [problem.trial.stem, problem.whole.view.text, *["held out"] * problem.is_held_out]
    )


def _truncation_data(file: Path, problem: Problem, cache: Cache, design: Design) -> TruncationData:
    marginal, population = find(file, "marginal", Density), _settings(file).get("population")
    kept, content = None, [design.names, design.levels, design.rows.tolist()]
    content += [[x.tolist() for x in design.each]] if design.has_memory else []
    content += [design.types] if design.types else []
    content += [population] if marginal else []
    if design.names or marginal:
        about = "The conditions that simulations draw theirs from, and a subject's prior."
        settings = {"design": digest(content)}
        kept = cache.keep("keep_design", about, settings, design=design, marginal=marginal)
    digests = frozenset(read(file, "given", PackedDataSets).digests)
    number = _files(problem, cache).index(file) + 1
    return TruncationData(file, number, population, digests, design, kept)
