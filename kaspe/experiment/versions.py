"""Tell which version of the user's code this is, so that the results of no other are reused.

A hash sees the code, and the files that it has opened. Whatever else may have changed a simulator,
such as the helper of another program, shows when a few of its simulations are replayed.
"""

import json
import shutil
import site
from pathlib import Path

from kaspe.experiment.cache import Cache
from kaspe.installation import PACKAGE
from kaspe.model.probe import Probe
from kaspe.model.speed import Speed
from kaspe.stages.probing import probe_model, replay_model
from kaspe.stages.task import Task
from kaspe.store.atomic import replacing
from kaspe.store.digests import digest, rounded_digest, stamp
from kaspe.store.folders import LEDGERS, RESULTS
from kaspe.store.keys import attribute, cached_path
from kaspe.store.migration import adopted_key
from kaspe.store.storage import find, read
from kaspe.store.user.code import UserCode
from kaspe.store.user.ledger import Entry, Ledger, Note, read_notes

SLOW = 1.0  # seconds for a replay, past which only a change near the model calls for one


def version(cache: Cache, code: UserCode, part: str, name: str, trial: Task | None = None) -> str:
    """Of a summary, say. A `trial` shows which of its variables are only its own scratch space."""
    if not (cache.runner.resumable and part in code.identities):
        return name
    ledger, state = Ledger(cache.root / LEDGERS / name, code.folder), code.state(part)
    if not (entry := next((own for own in ledger.entries() if own.holds(state)), None)):
        note = Note(code.folder, [], [])
        if trial:
            with cache.made_afresh(trial, watching=part) as result:
                note, state = read_notes(result.parent, code.folder), code.unchanged(part, state)
        entry = ledger.add(ledger.new_key(state, note.read, ""), state, "", note)
    _lend(entry, code, part, cache.root)
    return entry.key


def tried(cache: Cache, trial: Task, part: str, name: str) -> Path:
    """The trial's file, under the key of the version that the code has now."""
    if not cache.runner.resumable:
        return cache.made(trial)
    ledger = Ledger(cache.root / LEDGERS / name, trial.code.folder)
    state = trial.code.state(part)
    holding = [entry for entry in ledger.entries() if entry.holds(state)]
    unchanged = (entry for entry in holding if _is_unchanged(cache, trial, entry, ledger))
    entry = next(unchanged, None) or _try(cache, trial, part, state, ledger, holding)
    file = cached_path(cache.root, trial.stage.name, entry.key)
    if not cache.only_follows:
        ledger.use(entry.key, _surroundings(entry) if _is_slow(file) else "")
    _lend(entry, trial.code, part, cache.root)
    return file


def _is_unchanged(cache: Cache, trial: Task, entry: Entry, ledger: Ledger) -> bool:
    file = cached_path(cache.root, trial.stage.name, entry.key)
    if attribute(file, "version") != str(trial.stage.version):
        return False
    if cache.only_follows or not _first_call_rows(file):
        return True
    if _is_slow(file) and ledger.latest == [entry.key, _surroundings(entry)]:
        return True
    if entry.key not in cache.has_changed:
        is_same, is_seeded = _replay(cache, trial.code, file)
        cache.has_changed[entry.key] = is_seeded and not is_same
    return not cache.has_changed[entry.key]


def _replay(cache: Cache, code: UserCode, file: Path) -> tuple[bool, bool]:
    """Whether the numbers of this trial come again, and whether a seed decides them at all."""
    settings = json.loads(read(file, "settings", str)) | {"tried": str(file)}
    with cache.made_afresh(cache.task(replay_model, code, {}, settings), "model") as result:
        return read(result, "is_same", bool), read(result, "is_seeded", bool)


def _try(
    cache: Cache,
    trial: Task,
    part: str,
    state: dict[str, str],
    ledger: Ledger,
    holding: list[Entry],
) -> Entry:
    """A version whose trial has only been deleted keeps its key."""
    code = trial.code
    with cache.made_afresh(trial, watching=part) as result:
        note, state = read_notes(result.parent, code.folder), code.unchanged(part, state)
        behaviour = _behaviour(result)
        same = (x for x in holding if x.behaviour == behaviour and x.key not in cache.has_changed)
        if not (entry := next(same, None)):
            key = _adopted(cache, trial, result, note) or ledger.new_key(
                state, note.read, behaviour
            )
            entry = ledger.add(key, state, behaviour, note)
        with replacing(cached_path(cache.root, trial.stage.name, entry.key)) as copy:
            shutil.copyfile(result, copy)
    cache.has_changed[entry.key] = False
    return entry


def _adopted(cache: Cache, trial: Task, result: Path, note: Note) -> str | None:
    if trial.stage is not probe_model or trial.settings["forced"] or not _first_call_rows(result):
        return None

    def only_has_its_hash(then: float) -> bool:
        if any(Path(file).stat().st_mtime > then for x in note.read for file in x.stamps):
            return False
        # A population's trial depends on its prior, and its simulations do not.
        return trial.code.is_population or not _replay(cache, trial.code, result)[1]

    is_built_in = Path(getattr(trial.code, "model", "")).is_relative_to(PACKAGE / "model")
    return adopted_key(cache.root, result, trial.settings, is_built_in, only_has_its_hash)


def _behaviour(trial: Path) -> str:
    probe = find(trial, "trial", Probe)
    return rounded_digest(probe.example.flat) if probe else ""


def _first_call_rows(trial: Path) -> int:
    probe = find(trial, "trial", Probe)
    return len(probe.first_call.theta) if probe and probe.first_call else 0


def _is_slow(trial: Path) -> bool:
    speed = find(trial, "speed", Speed)
    return speed is not None and speed.seconds(_first_call_rows(trial), 1) > SLOW


def _surroundings(entry: Entry) -> str:
    """The installed packages, and the files down to one folder below the model's.

    Configs, results, hidden files and those that the model writes itself do not count.
    """
    tops = [x for x in Path(entry.note.folder).glob("[!._]*") if x.name != RESULTS.name]
    near = (*tops, *(path for top in tops for path in top.glob("[!._]*")))
    files = {str(x) for x in near if x.is_file() and x.suffix not in (".yaml", ".yml")}
    counted = [*(files - set(entry.note.written)), *site.getsitepackages()]
    return digest({path: stamp(path) for path in counted})


def _lend(entry: Entry, code: UserCode, part: str, root: Path) -> None:
    """So that a job can tell if a file changes under it, and can note any other that it opens."""
    code.sources[part] = [*code.sources.get(part, ()), *(x.now() for x in entry.note.read)]
    code.notes[part] = str(entry.path.relative_to(root))
