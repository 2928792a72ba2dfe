"""The cache, for the short stages and the small files that come before the first job."""

import json
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py

from kaspe.data.view import View
from kaspe.stages.stage import Inputs, Stage
from kaspe.stages.task import Runner, Task
from kaspe.store import storage
from kaspe.store.atomic import replacing
from kaspe.store.digests import digest
from kaspe.store.keys import cached_path, make_key
from kaspe.store.user.code import UserCode
from kaspe.store.user.sources import ChangedError


@dataclass
class Cache:
    runner: Runner
    perform: Callable[[Task], None]  # in this process, or in one apart
    study: Path | None = None  # its folder, if the root is only a stand-in for that
    cores: int = 1  # or a cluster's jobs, that can simulate side by side
    shortest_job: float = 4.0  # seconds of simulating that are worth a job's start
    # A cluster's job reads the Snakefile again. It only looks up what its run has decided.
    only_follows: bool = False
    has_changed: dict[str, bool] = field(default_factory=dict)  # as replays showed, by trial
    timed: Counter[str] = field(default_factory=Counter)  # rows that timed each simulator

    @property
    def root(self) -> Path:
        return self.runner.root

    def task(
        self,
        stage: Stage,
        code: UserCode,
        inputs: Inputs,
        settings: Mapping[str, Any],
        context: Mapping[str, Any] | None = None,
    ) -> Task:
        """The `context` holds further settings, which do not enter the key."""
        task = stage.task(inputs, settings, code, self.runner)
        return replace(task, settings={**task.settings, **(context or {})})

    def made(self, task: Task) -> Path:
        if not task.output.exists():
            self._perform(task)
        return task.output

    @contextmanager
    def made_afresh(self, task: Task, watching: str) -> Iterator[Path]:
        """A temporary file. Beside it lie notes on what that part of the user's code has opened."""
        with tempfile.TemporaryDirectory() as folder:
            code = replace(task.code, notes={watching: folder})
            self._perform(task := replace(task, code=code, output=Path(folder, "result.h5")))
            yield task.output

    def _perform(self, task: Task) -> None:
        if self.only_follows:
            raise ChangedError(
                "The model or the data changed while the workflow was running. Run the command "
                "again."
            )
        self.perform(task)

    def keep(self, kind: str, description: str, settings: dict[str, Any], **values: Any) -> Path:
        """A file of values that are at hand. The settings must stand for them."""
        settings = {"seed": 0, **settings}
        path = cached_path(self.root, kind, key := make_key(kind, 1, settings, {}))
        if not path.exists():
            about = {"stage": kind, "version": 1, "description": description, "key": key, "seed": 0}
            with storage.creating(path, **about, settings=json.dumps(settings)) as file:
                storage.store(file, values)
        return path

    def with_view(self, trial: Path, view: View) -> Path:
        """A copy of the model's trial that says how the method sees the data."""
        if view.plain and not view.set_aside:
            return trial
        path = cached_path(self.root, "keep_view", key := digest([trial.stem, view.text]))
        if not path.exists():
            with replacing(path) as part:
                shutil.copyfile(trial, part)
                with h5py.File(part, "r+", locking=False) as file:
                    file.attrs.update(key=key, view=view.text, copy_of=trial.stem)
                    file.attrs["inputs"] = json.dumps({"model": [trial.stem]})
        return path
