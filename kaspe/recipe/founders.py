"""The data sets that a shared fit is placed for: those of an earlier run, if they will do."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array
from kaspe.recipe.cache import Cache
from kaspe.recipe.crowd import Crowd, Dataset
from kaspe.recipe.problem import Problem
from kaspe.simulate.trials import Design
from kaspe.steps.many.given import Given, keep_design, keep_founders
from kaspe.store.digests import digest
from kaspe.store.jobs import CACHE, Job
from kaspe.store.storage import find, read

MOST_TRIED = 5


@dataclass(frozen=True)
class Founders:
    file: Job
    digests: frozenset[str]
    design: Design
    design_file: Job | None


def packed(crowd: Crowd, dataset: Dataset, design: Design) -> Array:
    """As the simulations are."""
    if not crowd.per_trial:
        return dataset.record[0]
    return np.hstack([dataset.record, design.coded(dataset.conditions, len(dataset.record))])


def present_founders(problem: Problem, crowd: Crowd, cache: Cache) -> Founders:
    datasets = dict(sorted({each.digest: each for each in crowd.datasets.values()}.items()))
    given = Given.of(list(datasets), [packed(crowd, x, crowd.design) for x in datasets.values()])
    typical = None
    if not crowd.per_trial:
        seen = sorted((crowd.view(x.record) for x in datasets.values()), key=lambda y: abs(y).max())
        typical = seen[len(seen) // 2]
    settings = {"kin": _kin(problem), "data": digest(given.digests)}
    file = cache.keep(
        keep_founders, settings, problem.code, given=given, y=typical, design=crowd.design
    )
    return _founders(file, given.digests, crowd.design, problem, cache)


def earlier_founders(problem: Problem, crowd: Crowd, cache: Cache) -> Iterator[Founders]:
    """Those of the same model whose conditions will do; first those that have most of the crowd."""
    present, found = {each.digest for each in crowd.datasets.values()}, []
    for path in (cache.root / CACHE / "keep_founders").glob("*.h5"):
        settings = json.loads(find(path, "settings", str) or "{}")
        if settings.get("kin") == _kin(problem):
            given = read(path, "given", Given).digests
            found.append((len(present & set(given)), path.stat().st_mtime, settings, given, path))
    for *_, settings, given, path in sorted(found, key=lambda x: (-x[0], x[1]))[:MOST_TRIED]:
        design = read(path, "design", Design)
        trials = (design.coded(x.conditions, len(x.record)) for x in crowd.datasets.values())
        if all(map(design.covers, trials)):
            yield _founders(keep_founders.job(settings, {}), given, design, problem, cache)


def _kin(problem: Problem) -> str:
    return digest([problem.probe.key, problem.view.text])


def _founders(
    file: Job, digests: list[str], design: Design, problem: Problem, cache: Cache
) -> Founders:
    settings = {"design": digest([design.names, design.levels, design.rows.tolist()])}
    kept = cache.keep(keep_design, settings, problem.code, design=design) if design.names else None
    return Founders(file, frozenset(digests), design, kept)
