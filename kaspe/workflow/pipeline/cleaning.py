"""`kaspe clean`: find the cache files that no experiment, present result or notebook uses."""

import functools
import json
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from kaspe.cache.atomic import remove
from kaspe.cache.jobs import CACHE, RESULTS
from kaspe.cache.simulations import SIMULATIONS
from kaspe.cache.storage import reading
from kaspe.errors import KaspeError
from kaspe.readers.config.study import read_study
from kaspe.workflow.pipeline.folder import lock
from kaspe.workflow.pipeline.plan import Plan, open_cache, plan_study
from kaspe.workflow.recipe.cache import LEDGERS
from kaspe.workflow.recipe.memory import SEARCHED
from kaspe.workflow.steps.simulation import store_of

# Without the ledgers cached simulations might not be found again, and a timing costs simulations.
SMALL = LEDGERS, CACHE / "time_simulator", CACHE / "probe_population", CACHE / "probe_gaps"
MODEL_TRIALS = "probe_model", "simulate_held_out"


def clean(configs: Sequence[Path], delete: bool) -> None:
    studies = [read_study([config]) for config in configs]
    lock(Path.cwd(), print)
    with tempfile.TemporaryDirectory() as scratch:
        cache = open_cache(None if delete else Path(scratch))
        plans = [plan_study(study, cache) for study in studies]
    planned = {
        Path(path).stem
        for plan in plans
        for job in plan.jobs.values()
        for path in (job.output, *job.input_files)
    }
    notebooks = _of_notebooks()
    used = _with_their_inputs(planned | _present_results() | notebooks)
    unused = [
        path
        for path in sorted(CACHE.glob("*/*"))
        if path.stem not in used and path.parent not in SMALL and path != SEARCHED
    ]
    unused += _unused_in_store(plans, used, used - notebooks)
    unused += sorted(set(RESULTS.rglob(".*.part")) - set(unused))  # of jobs that were killed
    files = [file for path in unused for file in (path, *path.rglob("*")) if file.is_file()]
    size = sum({file.stat().st_ino: file.stat().st_size for file in files}.values())
    for path in unused:
        print(path)
        if delete:
            remove(path)
    ending = "Removed." if delete else "`kaspe clean --delete` removes them."
    print(f"{len(unused)} unused, {size / 1e6:,.1f} MB. {ending if unused else ''}".rstrip())


def _unused_in_store(plans: list[Plan], used: set[str], simulators: set[str]) -> list[Path]:
    """Of these simulators, the shards that are not in use. An unfinished shard's pieces stay."""
    folders = {
        store_of(graph.cache.task(job, graph.problem.code)).folder
        for plan in plans
        for graph in plan.graphs.values()
        for job, rows in zip(graph.shards, graph.sharding.stored(graph.shards), strict=True)
        if rows and not graph.cache.has(job)
    }
    return [
        path
        for path in sorted(SIMULATIONS.glob("*/*/*.h5"))
        if path.parts[-3] in simulators
        and path.parent.absolute() not in folders
        and _attribute(path, "key", "") not in used
    ]


def _present_results() -> set[str]:
    """Their keys. They may come from other settings, such as `--config seed=2`."""
    files = [path for path in RESULTS.glob("*/**/*.h5") if not path.is_relative_to(CACHE)]
    keys = {path.resolve().stem for path in files if path.is_symlink()}
    for path in (path for path in files if not path.is_symlink()):
        keys |= {_attribute(path, "key", ""), *_inputs(path)}
    return keys


def _of_notebooks() -> set[str]:
    """The keys of all that rests on a notebook's model: no config says whether it is still used.

    Only a config has `on_error`, so a model that was tried without that setting is a notebook's.
    """
    files = {path.stem: path for path in CACHE.glob("*/*.h5")}

    @functools.cache
    def is_notebooks(key: str) -> bool:
        if not (path := files.get(key)):
            return False
        if path.parent.name in MODEL_TRIALS:
            settings = json.loads(_attribute(path, "settings", "{}"))
            return "sources" in settings and "on_error" not in settings
        return any(map(is_notebooks, _inputs(path)))

    return set(filter(is_notebooks, files))


def _inputs(path: Path) -> set[str]:
    return {key for keys in json.loads(_attribute(path, "inputs", "{}")).values() for key in keys}


def _with_their_inputs(keys: set[str]) -> set[str]:
    files, waiting = {path.stem: path for path in CACHE.glob("*/*.h5")}, list(keys)
    while waiting:
        if path := files.get(waiting.pop()):
            further = _inputs(path) - keys
            keys, waiting = keys | further, waiting + list(further)
    return keys


def _attribute(path: Path, name: str, default: str) -> str:
    with suppress(KaspeError), reading(path) as file:  # a damaged or foreign file leads nowhere
        return str(file.attrs.get(name, default))
    return default
