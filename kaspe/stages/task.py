"""A stage while it runs: its inputs and output, the user's code, its checkpoints and progress."""

import json
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from kaspe.global_settings import users_settings
from kaspe.runtime import Runtime, State
from kaspe.seeds import stream
from kaspe.store import storage
from kaspe.store.atomic import remove
from kaspe.store.folders import CACHE
from kaspe.store.keys import attribute
from kaspe.store.user.code import PARTS, CodeInUse, UserCode

if TYPE_CHECKING:
    from kaspe.stages.stage import Stage

CHECKPOINT_SECONDS = 2.0


@dataclass(frozen=True)
class Runner:
    """All that differs between a job under Snakemake and one under `kaspe.infer`."""

    root: Path  # the folder that holds results/
    log: Callable[[str], None]
    progress: Callable[[str, int, int], None]
    threads: int = 1
    resumable: bool = True


@dataclass
class Task(Runtime):
    stage: "Stage"
    inputs: dict[str, list[Path]]  # by role
    input_keys: dict[str, list[str]]
    settings: dict[str, Any]
    key: str
    output: Path
    code: UserCode
    runner: Runner

    def __post_init__(self) -> None:
        self.root, self.description = self.runner.root, self.stage.function.__doc__ or ""
        # The address is the replicate and the round, for a stage that belongs to one.
        self.seed, *self.address = self.settings["seed"]
        self.effort = self.settings.get("effort", 1.0)
        self.device = self.settings.get("device", "cpu")
        # A fork could not use the device.
        self.cores = self.runner.threads if self.device == "cpu" else 1
        self.checkpoint_folder = self.root / CACHE / "checkpoints" / self.key
        self.code_in_use = CodeInUse(self.code, self.root)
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
            found = self.code_in_use.definition(name, required)
        # `Prior` and `Simulator` see to the settings of the model's own calls.
        return users_settings()(found) if callable(found) and name not in PARTS["model"] else found

    def paths(self, role: str) -> list[Path]:
        return self.inputs.get(role, [])

    def stream(self, name: str) -> np.random.Generator:
        return stream(self.seed, name, *self.address)

    @contextmanager
    def writing(self) -> Iterator[h5py.File]:
        with storage.creating(
            self.output,
            stage=self.stage.name,
            version=self.stage.version,
            description=self.description,
            key=self.key,
            settings=json.dumps(self.settings),
            seed=self.seed,
            inputs=json.dumps(self.input_keys),
        ) as file:
            yield file
            self.code_in_use.account()
            seconds = {self.key: round(_cpu_seconds() - self.clock, 2)}
            for role in self.input_keys:
                for path in self.paths(role):
                    seconds |= lineage(path)
            file.attrs["lineage_seconds"] = json.dumps(seconds)
        remove(self.checkpoint_folder)

    def write(self, **values: Any) -> None:
        with self.writing() as file:
            storage.store(file, values)

    def may_save(self, always: bool = False) -> bool:
        """Whether simulations are worth keeping. Raises if the model has changed under them."""
        if worth := always or self.runner.resumable:
            self.code_in_use.account()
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
            storage.creating(self._checkpoint(name), stage="checkpoint", key=self.key) as file,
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
    return json.loads(attribute(path, "lineage_seconds") or "{}")
