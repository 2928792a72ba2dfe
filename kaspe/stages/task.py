"""A job while it runs: its inputs, its output, its checkpoints and its progress."""

import json
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

import h5py
import numpy as np
from tqdm import tqdm

from kaspe.checkpoints import Checkpoints, State
from kaspe.seeds import stream
from kaspe.store import storage
from kaspe.store.atomic import remove
from kaspe.store.jobs import CACHE, Job
from kaspe.store.sources import require_unchanged

CHECKPOINT_SECONDS, PROGRESS_SECONDS = 2.0, 15.0


class Task(Checkpoints):
    def __init__(self, job: Job, terminal: TextIO, description: str, threads: int) -> None:
        self.threads = threads
        self.job, self.terminal, self.description = job, terminal, description
        self.settings, self.context = job.settings, job.context
        self.root = Path.cwd()  # the user's code runs in the config's folder
        self.output = self.root / job.output
        self.checkpoint_folder = self.root / CACHE / "checkpoints" / job.key
        self.started = self.saved = self.reported = time.monotonic()
        self.patience = CHECKPOINT_SECONDS
        self.reset_clock()

    def reset_clock(self) -> None:
        """Call it after slow imports, which are no part of a method's cost."""
        self.clock = sum(os.times()[:4])

    def paths(self, role: str) -> list[Path]:
        return [self.root / path for path in self.job.inputs.get(role, [])]

    def read(self, role: str, name: str, kind: type[storage.Record]) -> storage.Record:
        return storage.read(self.paths(role)[0], name, kind)

    def read_all(self, role: str, name: str, kind: type[storage.Record]) -> list[storage.Record]:
        return [storage.read(path, name, kind) for path in self.paths(role)]

    def stream(self, name: str) -> np.random.Generator:
        return stream(self.settings["seed"], name, *self.settings.get("address", ()))

    @contextmanager
    def writing(self) -> Iterator[h5py.File]:
        with storage.creating(
            self.output,
            stage=self.job.stage,
            description=self.description,
            key=self.job.key,
            settings=json.dumps(self.settings),
            seed=self.settings["seed"],
            inputs=json.dumps(
                {role: [path.stem for path in self.paths(role)] for role in self.job.inputs}
            ),
        ) as file:
            yield file
            require_unchanged(self.context.get("sources", ()))
            seconds = {self.job.key: round(sum(os.times()[:4]) - self.clock, 2)}
            for path in self.job.input_files:
                seconds |= lineage(self.root / path)
            file.attrs["lineage_seconds"] = json.dumps(seconds)
        remove(self.checkpoint_folder)

    def write(self, **values: Any) -> None:
        with self.writing() as file:
            storage.store(file, values)

    def _checkpoint(self, name: str) -> Path:
        return self.checkpoint_folder / (re.sub(r"\W+", "_", name) + ".h5")

    def load(self, name: str) -> State | None:
        if not self._checkpoint(name).exists():
            return None
        try:
            state = storage.read(self._checkpoint(name), "state", dict)
        except storage.DamagedFileError:
            print(f"The checkpoint of {name} is damaged, so it starts again.")
            return None
        print(f"{name}: resuming from a checkpoint.")
        return state

    def save(self, name: str, state: State) -> None:
        start = time.monotonic()
        # A twin of this job, left by a killed Snakemake, may finish and clear the folder.
        with (
            suppress(FileNotFoundError),
            storage.creating(self._checkpoint(name), stage="checkpoint", key=self.job.key) as file,
        ):
            storage.store(file, {"state": state})
        self.saved = time.monotonic()
        self.patience = max(
            CHECKPOINT_SECONDS, 50 * (self.saved - start)
        )  # saving takes 2% at most

    def due(self) -> bool:
        return time.monotonic() - self.saved > self.patience

    def progress(self, name: str, done: int, total: int) -> None:
        if (now := time.monotonic()) - self.reported > PROGRESS_SECONDS:
            self.reported = now
            line = tqdm.format_meter(
                done,
                total,
                now - self.started,
                prefix=f"{self.job.stage} {self.job.key[:6]}, {name}",
                bar_format="{desc}: {percentage:3.0f}% |{bar:20}| {n}/{total} [{elapsed}]",
                ascii=True,
            )
            print(line)
            print(line, file=self.terminal, flush=True)


def lineage(path: Path) -> dict[str, float]:
    """The CPU seconds of the job that made a file, and of every job upstream, by key."""
    with storage.reading(path) as file:
        return json.loads(file.attrs["lineage_seconds"])
