"""A job while it runs: its inputs and output, the user's code, its checkpoints and progress."""

import json
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from kaspe.cache import storage
from kaspe.cache.atomic import remove
from kaspe.cache.jobs import CACHE, Job
from kaspe.cache.user.code import PARTS, Loan, UserCode
from kaspe.global_settings import users_settings
from kaspe.runtime import Runtime, State
from kaspe.seeds import stream

CHECKPOINT_SECONDS = 2.0


@dataclass(frozen=True)
class Runner:
    """All that differs between a job under Snakemake and one under `kaspe.infer`."""

    root: Path  # the folder that holds results/
    log: Callable[[str], None]
    progress: Callable[[str, int, int], None]
    threads: int = 1
    resumable: bool = True
    environment: dict[str, str] | None = None  # as the job began, if it has a process of its own


class Task(Runtime):
    def __init__(self, job: Job, code: UserCode, runner: Runner) -> None:
        self.job, self.code, self.runner = job, code, runner
        self.settings, self.context, self.description = job.settings, job.context, ""
        self.root = runner.root
        self.effort, self.processes = job.settings.get("effort", 1.0), runner.threads
        self.output = self.root / job.output
        self.checkpoint_folder = self.root / CACHE / "checkpoints" / job.key
        self.loan = Loan(code, self.root, runner.environment)
        self.saved, self.patience = time.monotonic(), CHECKPOINT_SECONDS
        self.clock = _cpu_seconds()

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """For slow imports, which are no part of a method's cost."""
        start = _cpu_seconds()
        yield
        self.clock += _cpu_seconds() - start

    def definition(self, name: str, required: bool = True) -> Any:
        """Something that the user wrote, such as `prior`."""
        with self.off_the_clock(), users_settings():
            found = self.loan.definition(name, required)
        # `Prior` and `Simulator` see to the settings of the model's own calls.
        return users_settings()(found) if callable(found) and name not in PARTS["model"] else found

    def paths(self, role: str) -> list[Path]:
        return [self.root / path for path in self.job.inputs.get(role, [])]

    def stream(self, name: str) -> np.random.Generator:
        return stream(self.settings["seed"], name, *self.settings.get("address", ()))

    @contextmanager
    def writing(self) -> Iterator[h5py.File]:
        with storage.creating(
            self.output,
            stage=self.job.step,
            description=self.description,
            key=self.job.key,
            settings=json.dumps(self.settings),
            seed=self.settings["seed"],
            inputs=json.dumps(
                {role: [path.stem for path in self.paths(role)] for role in self.job.inputs}
            ),
        ) as file:
            yield file
            self.loan.account()
            seconds = {self.job.key: round(_cpu_seconds() - self.clock, 2)}
            for path in (path for path in self.job.input_files if path.endswith(".h5")):
                seconds |= lineage(self.root / path)
            file.attrs["lineage_seconds"] = json.dumps(seconds)
        remove(self.checkpoint_folder)

    def write(self, **values: Any) -> None:
        with self.writing() as file:
            storage.store(file, values)

    def may_save(self, always: bool = False) -> bool:
        """Whether simulations are worth keeping. Raises if the model has changed under them."""
        if worth := always or self.runner.resumable:
            self.loan.account()
        return worth

    def _checkpoint(self, name: str) -> Path:
        return self.checkpoint_folder / (re.sub(r"\W+", "_", name) + ".h5")

    def load(self, name: str) -> State | None:
        if not self._checkpoint(name).exists():
            return None
        try:
            state = storage.read(self._checkpoint(name), "state", dict)
        except storage.DamagedFileError:
            self.log(f"The checkpoint of {name} is damaged, so it starts again.")
            return None
        self.log(f"{name}: resuming from a checkpoint.")
        return state

    def save(self, name: str, state: State) -> None:
        if not self.runner.resumable:
            return
        start = time.monotonic()
        # A twin of this job, left by a killed Snakemake, may finish and clear the folder.
        with (
            suppress(FileNotFoundError),
            storage.creating(self._checkpoint(name), stage="checkpoint", key=self.job.key) as file,
        ):
            storage.store(file, {"state": state})
        self.saved = time.monotonic()
        self.patience = max(CHECKPOINT_SECONDS, 50 * (self.saved - start))  # 2% of the time at most

    def due(self) -> bool:
        return self.runner.resumable and time.monotonic() - self.saved > self.patience

    def log(self, text: str) -> None:
        self.runner.log(text)

    def progress(self, name: str, done: int, total: int) -> None:
        self.runner.progress(name, done, total)


def _cpu_seconds() -> float:
    """Of this process, and of its children that have ended."""
    return sum(os.times()[:4])


def lineage(path: Path) -> dict[str, float]:
    """The CPU seconds of the job that made a file, and of every job upstream, by key."""
    with storage.reading(path) as file:
        return json.loads(file.attrs["lineage_seconds"])
