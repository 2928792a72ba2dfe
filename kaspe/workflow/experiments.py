"""A study's experiments and comparisons, each tried on its data when it is first asked for."""

import json
import os
import re
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path

from kaspe.errors import KaspeError
from kaspe.experiment.cache import Cache
from kaspe.experiment.comparing import Comparison
from kaspe.experiment.course import Course
from kaspe.experiment.problem import Problem, pose
from kaspe.experiment.recovering import pose_recovery
from kaspe.readers.config.study import Study
from kaspe.readers.data.groups import groups_in_file
from kaspe.readers.data.observed import readings_in
from kaspe.readers.data.sources import DataFile
from kaspe.stages.simulation import simulate_training_set
from kaspe.stages.task import Runner
from kaspe.store.atomic import write_text
from kaspe.store.digests import digest
from kaspe.store.folders import CACHE, FORCED, RESULTS
from kaspe.store.user.files import find_code
from kaspe.workflow.folder import TABLES, Folder
from kaspe.workflow.results import result_names, results_of, results_of_comparison
from kaspe.workflow.trials import perform_apart


def open_cache(stand_in: Path | None = None) -> Cache:
    """The working folder's. A command that only looks writes to a `stand_in` of links to it."""
    if stand_in and CACHE.is_dir():
        ignored = shutil.ignore_patterns("numba", "checkpoints", "locks")
        shutil.copytree(
            CACHE.absolute(), stand_in / CACHE, ignore=ignored, copy_function=os.symlink
        )
        for folder in stand_in.rglob("*/"):  # the study's may be read-only
            folder.chmod(0o700)
    runner = Runner(stand_in or Path.cwd(), lambda _: None, lambda *_: None)
    return Cache(runner, perform_apart, study=Path.cwd())


class Experiments:
    def __init__(self, study: Study, cache: Cache) -> None:
        self.study, self.cache = study, cache
        self.courses: dict[str, Course] = {}
        self.comparisons: dict[str, Comparison] = {}
        self.folders: dict[str, Folder] = {}
        self.read_results: dict[str, list[Path]] = {}  # of other experiments, by each model
        self.awaited: set[str] = set()  # the experiments for which those are not current
        self.forced = self._read_forced()  # by model and stage, the run that last forced it

    def _read_forced(self) -> dict[str, dict[str, int]]:
        try:
            path = self.cache.root / FORCED
            return json.loads(path.read_text()) if path.exists() else {}
        except ValueError as error:
            raise KaspeError(
                f"{FORCED} is damaged ({error}). Delete it and run the same command again. What "
                "you had forced goes back to its first result, until you force it again."
            ) from None

    def force(self, names: Collection[str], stages: Collection[str]) -> None:
        """These stages get new keys, so that all that follows is new too, and nothing is lost."""
        count = 1 + max((n for own in self.forced.values() for n in own.values()), default=0)
        for name in names if stages else ():
            self.forced[self._model(name)] = self.forced_in(name) | dict.fromkeys(stages, count)
            write_text(self.cache.root / FORCED, json.dumps(self.forced))

    def forced_in(self, name: str) -> dict[str, int]:
        return self.forced.get(self._model(name), {}) if self.forced else {}

    def _model(self, name: str) -> str:
        """What is forced in one experiment is forced in all that share its model."""
        if name in self.study.comparisons:
            return name
        code = find_code(self.study.experiments[name], self.study.folder)
        return digest(code.identities["model"])

    def has_new_results(self, name: str) -> bool:
        """Whether those that its model reads have changed since it was tried."""
        if name in self.awaited:
            return True
        sources = self.courses[name].attempt.problem.code.sources.values()
        return any(source.has_changed for own in sources for source in own)

    def prepare(self, name: str) -> None:
        if name in self.folders:
            return
        self.folders[name] = Folder(name, {})  # until it is known, none of its results is current
        is_comparison = name in self.study.comparisons
        for member in self.study.comparisons.get(name, ()):
            self.prepare(member)
        try:
            (self._compare if is_comparison else self._start)(name)
        except KaspeError as error:
            section = "comparisons" if is_comparison else "experiments"
            raise KaspeError(f"{section}.{name}: {error}") from None

    def renew(self, name: str) -> None:
        """Once what it waited for is there."""
        self.awaited.discard(name)
        del self.folders[name]
        self.prepare(name)

    def _compare(self, name: str) -> None:
        odds = self.study.comparisons[name]
        if not odds.keys() & self.awaited:
            problems = {member: self.courses[member].attempt.problem for member in odds}
            first, seed = self.study.experiments[next(iter(odds))], [self.study.seed]
            own = Comparison(
                name, odds, problems, seed, first.effort, first.network.device, self.cache
            )
            members, self.comparisons[name] = [self.folders[x].results for x in odds], own
            results = results_of_comparison(own, members, self.forced_in(name))
            self.folders[name] = Folder(name, results)

    def _start(self, name: str) -> None:
        try:
            problem = self._pose(name)
        except KaspeError as error:  # it may lack a result that this run will make
            if not self._waits(name, self._results_named_in(str(error))):
                raise
            return
        if not self._waits(name, [x.name for own in problem.code.sources.values() for x in own]):
            experiment = self.study.experiments[name]
            course = self.courses[name] = Course(
                name, experiment, problem, self.study.seed, self.cache
            )
            self.folders[name] = Folder(name, results_of(course.attempt, self.forced_in(name)))

    def _pose(self, name: str) -> Problem:
        experiment, study = self.study.experiments[name], self.study
        code, source = find_code(experiment, study.folder), experiment.observed
        forced = self.forced_in(name).get(simulate_training_set.name, 0)
        others = study.seed, self.cache, experiment.unobserved, forced
        if study.recovery:
            return pose_recovery(code, study.recovery, *others)
        if isinstance(source, DataFile) and (source.by or source.conditions):
            return pose(code, groups_in_file(source, study.folder), *others)
        return pose(code, readings_in(source, study.folder), *others)

    def _waits(self, name: str, files: list[str]) -> bool:
        """Whether any of these is a result of another experiment that is not current."""
        read = []
        for other, result in self._results_among(files):
            if other == name and result == "simulations.h5":
                raise KaspeError(
                    f"table: {RESULTS / name / result} is this experiment's own result, which it "
                    "would replace. Give the new experiment another name."
                )
            if other != name and not self.cache.only_follows:
                self.prepare(other)
                results = self._results_to_await(other, result)
                read += [self.folders[other].path / each for each in results]
                if not all(map(self.folders[other].is_current, results)):
                    self.awaited.add(name)
        if read:
            self.read_results[name] = read
        return name in self.awaited

    def _results_to_await(self, other: str, result: str) -> list[str]:
        """All of them, if it is not known which are read."""
        known = result_names(self.study.experiments[other].methods)
        known = known if other in self.awaited else list(self.folders[other].results)
        return [each for each in known if result in (each, "")]

    def _results_named_in(self, message: str) -> list[str]:
        names = "|".join(map(re.escape, sorted(self.study.experiments, key=len, reverse=True)))
        return re.findall(rf"results/(?:{names})\b", message)

    def _results_among(self, files: list[str]) -> Iterator[tuple[str, str]]:
        for path in (Path(self.study.folder, file).resolve() for file in files):
            if path.is_relative_to(RESULTS.resolve()):
                other, result, *_ = (*path.relative_to(RESULTS.resolve()).parts, "", "")
                if other in self.study.experiments:
                    yield other, "diagnostics.json" if result in TABLES else result
