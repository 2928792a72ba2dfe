"""`kaspe clean`: find the cache files that no current experiment or present result uses."""

import json
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from kaspe.config.study import read_study
from kaspe.errors import KaspeError
from kaspe.pipeline.folder import lock
from kaspe.pipeline.plan import open_cache, plan_study
from kaspe.recipe.cache import LEDGERS
from kaspe.store.atomic import remove
from kaspe.store.jobs import CACHE, RESULTS
from kaspe.store.storage import reading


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
    used = _with_their_inputs(planned | _present_results())
    # The ledgers are small, and without them cached simulations might not be found again.
    unused = [p for p in sorted(CACHE.glob("*/*")) if p.stem not in used and p.parent != LEDGERS]
    files = [file for path in unused for file in (path, *path.rglob("*")) if file.is_file()]
    size = sum(file.stat().st_size for file in files)
    for path in unused:
        print(path)
        if delete:
            remove(path)
    ending = "Removed." if delete else "`kaspe clean --delete` removes them."
    print(f"{len(unused)} unused, {size / 1e6:,.1f} MB. {ending if unused else ''}".rstrip())


def _present_results() -> set[str]:
    """Their keys. They may come from other settings, such as `--config seed=2`."""
    files = [path for path in RESULTS.glob("*/**/*.h5") if not path.is_relative_to(CACHE)]
    keys = {path.resolve().stem for path in files if path.is_symlink()}
    return keys | {_attribute(path, "key", "") for path in files if not path.is_symlink()}


def _with_their_inputs(keys: set[str]) -> set[str]:
    files, waiting = {path.stem: path for path in CACHE.glob("*/*.h5")}, list(keys)
    while waiting:
        if path := files.get(waiting.pop()):
            inputs = json.loads(_attribute(path, "inputs", "{}"))
            further = {key for some in inputs.values() for key in some} - keys
            keys, waiting = keys | further, waiting + list(further)
    return keys


def _attribute(path: Path, name: str, default: str) -> str:
    with suppress(KaspeError), reading(path) as file:  # a damaged or foreign file leads nowhere
        return str(file.attrs.get(name, default))
    return default
