"""`kaspe clean`: find the cache files that no experiment, present result or notebook uses."""

import functools
import json
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from kaspe.experiment.attempt import Attempt
from kaspe.experiment.scheduling import histories
from kaspe.readers.config.study import read_study
from kaspe.store.atomic import remove
from kaspe.store.folders import CACHE, LEDGERS, LOCKS, RESULTS, SIMULATIONS
from kaspe.store.keys import attribute, input_keys
from kaspe.store.locks import locked
from kaspe.workflow.experiments import Experiments, open_cache

# Without the ledgers cached simulations might not be found again, and a timing costs simulations.
SMALL_STAGES = "time_simulator", "probe_population", "probe_gaps", "probe_output"
SMALL = LEDGERS, LOCKS, *(CACHE / x for x in SMALL_STAGES)
MODEL_TRIALS = "probe_model", "simulate_held_out"


def clean(configs: Sequence[Path], delete: bool) -> None:
    studies = [read_study([config]) for config in configs]
    waiting = functools.partial(print, "kaspe: waiting for a run in this folder to end.")
    with locked(Path.cwd(), "run", waiting), tempfile.TemporaryDirectory() as stand_in:
        cache, attempts = open_cache(None if delete else Path(stand_in)), list[Attempt]()
        for study in studies:
            experiments = Experiments(study, cache)
            for name in study.experiments:
                experiments.prepare(name)
            attempts += [course.attempt for course in experiments.courses.values()]
        wanted = {path.relative_to(cache.root) for own in attempts for path in _wanted(own)}
        unused = _unused(wanted)
        files = [file for path in unused for file in (path, *path.rglob("*")) if file.is_file()]
        size = sum({file.stat().st_ino: file.stat().st_size for file in files}.values())
        for path in unused:
            print(path)
            if delete:
                remove(path)
    ending = "Removed." if delete else "`kaspe clean --delete` removes them."
    print(f"{len(unused)} unused, {size / 1e6:,.1f} MB. {ending if unused else ''}".rstrip())


def _wanted(attempt: Attempt) -> Iterator[Path]:
    """What an experiment starts from, and its simulations for the present data at any budget."""
    problem, store, placed = attempt.problem, attempt.store, attempt.truncation_data
    yield from (problem.trial, problem.model, problem.observation, *attempt.batches)
    yield from filter(None, [placed.file, placed.design_file] if placed else [])
    yield from store.replicas(attempt.name).glob("*")
    schedules = list(attempt.schedules.values())
    if attempt.label.rpartition(".")[2].startswith("budget"):
        data = {schedule.request.data for schedule in schedules}
        schedules += [x for x in histories(attempt)[0].schedules if x.request.data in data]
    for schedule in schedules:
        for number, own in enumerate(schedule.rounds):
            yield from store.files((schedule.request.replicate, number), own)
            yield from filter(None, map(store.region, (own.region, own.spare_region)))
            yield from (store.folder / name for name in own.spare)


def _unused(wanted: set[Path]) -> list[Path]:
    files = {path.stem: path for path in CACHE.glob("*/*.h5")}
    keys = {attribute(x, "key") if SIMULATIONS in x.parents else x.stem for x in wanted}
    notebooks = _of_notebooks(files)
    used = _with_their_inputs(keys | _present_results() | notebooks, files)
    unused = [x for x in sorted(CACHE.glob("*/*")) if x.stem not in used and x.parent not in SMALL]
    unused += [
        path
        for path in sorted(SIMULATIONS.glob("*/*/*.h5"))
        if path.parts[-3] in used - notebooks
        and path not in wanted
        and attribute(path, "key") not in used
    ]
    return unused + sorted(set(RESULTS.rglob(".*.part")) - set(unused))  # of jobs that were killed


def _present_results() -> set[str]:
    """Their keys. They may come from other settings, such as `--config seed=2`."""
    files = [path for path in RESULTS.glob("*/**/*.h5") if not path.is_relative_to(CACHE)]
    keys = {path.resolve().stem for path in files if path.is_symlink()}
    for path in (path for path in files if not path.is_symlink()):
        keys |= {attribute(path, "key"), *input_keys(path)}
    return keys


def _of_notebooks(files: dict[str, Path]) -> set[str]:
    """The keys of all that rests on a notebook's model: no config says whether it is still used.

    Only a config has `on_error`, so a model that was tried without that setting is a notebook's.
    """

    @functools.cache
    def is_notebooks(key: str) -> bool:
        if not (path := files.get(key)):
            return False
        if path.parent.name in MODEL_TRIALS:
            settings = json.loads(attribute(path, "settings") or "{}")
            return "sources" in settings and "on_error" not in settings
        return any(map(is_notebooks, input_keys(path)))

    return set(filter(is_notebooks, files))


def _with_their_inputs(keys: set[str], files: dict[str, Path]) -> set[str]:
    waiting = list(keys)
    while waiting:
        if path := files.get(waiting.pop()):
            further = input_keys(path) - keys
            keys, waiting = keys | further, waiting + list(further)
    return keys
