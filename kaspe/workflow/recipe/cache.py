"""Find the keys under which the user's code, with all that it reads, has its results."""

import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from kaspe.cache.atomic import replacing
from kaspe.cache.jobs import CACHE, Job
from kaspe.cache.user.code import UserCode
from kaspe.cache.user.ledger import BEHAVIOUR, Entry, Ledger
from kaspe.cache.user.released import released_salt
from kaspe.cache.user.sources import Source, read_notes
from kaspe.workflow.recipe.replay import replay
from kaspe.workflow.steps.step import Step, find_step, perform
from kaspe.workflow.steps.task import Runner, Task

LEDGERS = CACHE / "reads"


@dataclass
class Cache:
    root: Path  # the folder that holds results/
    run_probe: Callable[[Job, UserCode], None]
    forced: dict[str, int] = field(default_factory=dict)  # see `Step.job`
    lasting: bool = True  # if not, no later run will ask what the code read
    scratch: Path | None = None  # for a command that only looks, and must write nothing else
    cores: int = 1  # or a cluster's jobs, that can simulate side by side
    shortest_job: float = 4.0  # seconds of simulating that are worth a job's start
    replayed: dict[str, str] = field(default_factory=dict)  # by the key of a model's trial

    def settle(self, trial: Job, code: UserCode, part: str, name: str) -> tuple[Job, list[str]]:
        """The finished trial under its final key, and the salt that stands for what it read.

        `name` is that of the ledger for this version of the part.
        """
        if not self.lasting or part not in code.identities:
            if not (self.root / trial.output).exists():
                self.run_probe(self._placed(self._on_latest(trial)), code)
            return self._placed(trial), []
        ledger, state = Ledger(self.root / LEDGERS / name, code.folder), code.state(part)
        entry = ledger.current(state)
        if entry and part == "model" and (new := self._behaviour(trial, entry, code, ledger)):
            entry = ledger.current(state := state | {BEHAVIOUR: new})
        if entry is None or not (self.root / _salted(trial, entry.salt).output).exists():
            with tempfile.TemporaryDirectory() as folder:
                result = Path(folder, f"{trial.key}.h5")
                watched = replace(code, notes={part: folder})
                job = replace(self._on_latest(trial), output=str(result))
                if self.has(trial) and not any(ledger.entries()):
                    job = replace(job, context=job.context | {"is_released": True})
                self.run_probe(job, watched)
                seen = [s for s in read_notes(Path(folder), code.folder) if not self._is_scratch(s)]
                behaviour = {BEHAVIOUR: state[BEHAVIOUR]} if BEHAVIOUR in state else {}
                entry = ledger.after_probe(code.unchanged(part, state) | behaviour, seen)
                self.replayed.setdefault(_salted(trial, entry.salt).key, "")
                if not any(ledger.entries()):
                    salt = released_salt(self.root / trial.output, result, entry, code, part)
                    entry = entry if salt is None else replace(entry, salt=salt)
                self._keep(result, _salted(trial, entry.salt))
            if not self.scratch:
                ledger.keep(entry)
        self._lend(code, part, ledger, entry)
        return self._placed(_salted(trial, entry.salt)), entry.salt

    def _behaviour(self, trial: Job, entry: Entry, code: UserCode, ledger: Ledger) -> str:
        """Once in a run. It is empty unless the simulator gives other numbers than in its trial."""
        tried = _salted(trial, entry.salt)
        if tried.key not in self.replayed:
            files = self.root / tried.output, ledger.notes(entry) / "replayed.txt"
            self.replayed[tried.key] = replay(trial, code, self.run_probe, *files, not self.scratch)
        return self.replayed[tried.key]

    def salt(self, code: UserCode, part: str, name: str) -> list[str]:
        """For a part that has no trial. Its jobs note what it reads."""
        if not self.lasting:
            return []
        ledger, state = Ledger(self.root / LEDGERS / name, code.folder), code.state(part)
        if (entry := ledger.current(state)) is None:
            entry = ledger.after_probe(state, [])
            if not self.scratch:
                ledger.keep(entry)
        self._lend(code, part, ledger, entry)
        return entry.salt

    def keep(self, step: Step, settings: dict[str, Any], code: UserCode, **values: Any) -> Job:
        """A file of values that planning already has. The settings must stand for them."""
        job = self._placed(step.job({"seed": 0, **settings}, {}))
        if not (self.root / job.output).exists():
            perform(self.task(replace(job, context=values), code))
        return job

    def trial(self, job: Job, code: UserCode) -> Path:
        """The file of a short job that planning waits for."""
        if self.scratch:
            job = replace(job, context=job.context | {"store": str(self.scratch)})
            code = replace(code, notes=dict.fromkeys(code.notes, str(self.scratch / "notes")))
        if not self.has(job := self._placed(job)):
            self.run_probe(job, code)
        return self.root / job.output

    def task(self, job: Job, code: UserCode) -> Task:
        """To read a job's inputs while planning."""
        return Task(job, code, Runner(self.root, lambda _: None, lambda *_: None))

    def has(self, job: Job) -> bool:
        return (self.root / job.output).exists()

    def has_tried(self, trial: Job) -> bool:
        """Under any salt."""
        return (self.root / LEDGERS / trial.key).exists()

    def file(self, trial: Job) -> Path:
        """The latest result of a settled trial."""
        return self.root / self._latest(trial.output)

    def _latest(self, output: str) -> str:
        fresh = self.scratch and self.scratch / output
        return str(fresh) if fresh and fresh.exists() else output

    def _on_latest(self, trial: Job) -> Job:
        """A run replaces an older trial's file. A command that only looks must plan the same."""
        inputs = {role: list(map(self._latest, paths)) for role, paths in trial.inputs.items()}
        return replace(trial, inputs=inputs)

    def _is_scratch(self, source: Source) -> bool:
        """An earlier trial's file, which kaspe itself opens while the user's code is watched."""
        if not (self.scratch and source.is_path):
            return False
        return Path(source.name).resolve().is_relative_to(self.scratch.resolve())

    def _lend(self, code: UserCode, part: str, ledger: Ledger, entry: Entry) -> None:
        code.sources[part] = [*code.sources.get(part, ()), *entry.sources]
        code.notes[part] = str(ledger.notes(entry).relative_to(self.root))

    def _placed(self, job: Job) -> Job:
        if self.scratch and not (self.root / job.output).exists():
            return replace(job, output=str(self.scratch / job.output))
        return job

    def _keep(self, result: Path, job: Job) -> None:
        with replacing((self.scratch or self.root) / job.output) as part:
            shutil.copyfile(result, part)


def _salted(trial: Job, salt: list[str]) -> Job:
    return find_step(trial).job({"found": trial.key, "modules": salt}, {}) if salt else trial


def upgrades(code: UserCode) -> list[str]:
    """Sentences on the packages that have changed since the model's results were cached."""
    packages: list[Source] = [s for s in code.sources.get("model", ()) if s.kind == "package"]
    return sorted(
        {f"{s.name} {s.digest} is now {s.now().digest}" for s in packages if s.has_changed}
    )
