"""Adopt the simulations that kaspe 0.1 and 0.2 cached. No other file knows of those releases.

Their files stay where they are. A model whose trial comes out as an old one did takes over that
trial's key, and the old shards and regions are linked into the store. Each step can be repeated,
and an experiment's history is written last, so an interruption loses nothing.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.errors import KaspeError
from kaspe.store.atomic import hard_link
from kaspe.store.digests import digest
from kaspe.store.folders import CACHE
from kaspe.store.history import Drawing, History, Request, Round, Schedule, Shard, history_path
from kaspe.store.simulations import Store
from kaspe.store.storage import reading

SHARDS = "simulate_training_set"


@dataclass(frozen=True)
class _File:
    path: Path
    settings: dict[str, Any]
    inputs: dict[str, list[str]]

    @property
    def stage(self) -> str:
        return self.path.parent.name

    @property
    def key(self) -> str:
        return self.path.stem

    def input(self, role: str) -> str | None:
        return self.inputs.get(role, [None])[0]

    @property
    def shard(self) -> Shard:
        stop = self.settings["first_row"] + int(self.key.partition("-")[2])
        return _shard(self.settings, stop, stop)


def _shard(settings: dict[str, Any], stop: int, end: int) -> Shard:
    """Before there was a smallest call, all calls were alike."""
    step = settings["block_rows"]
    drawing = Drawing(settings.get("smallest_call", step), *map(settings.get, ("lot", "salt")))
    return Shard(drawing, settings["first_row"], stop, step, end)


def _old_files(root: Path, stage: str = "*") -> Iterator[_File]:
    """The oldest first. Today's files have the version of their stage."""
    for path in sorted((root / CACHE).glob(f"{stage}/*.h5"), key=lambda x: x.stat().st_mtime):
        with suppress(KaspeError), reading(path) as file:
            if "version" not in file.attrs:
                yield _File(path, *(json.loads(file.attrs[x]) for x in ("settings", "inputs")))


def adopted_key(
    root: Path,
    trial: Path,
    settings: dict[str, Any],
    is_built_in: bool,
    only_has_its_hash: Callable[[float], bool],
) -> str | None:
    """The key of an older release's trial of the same model, if there is one.

    The built-in models have moved, so their code has other digests. `only_has_its_hash` tells
    whether a trial cannot be repeated, and the model has read no file younger than a given time.
    """
    for old in reversed(list(_old_files(root, "probe_model"))):
        same = all(old.settings.get(x) == settings.get(x) for x in ("size", "on_error", "command"))
        same &= old.settings["seed"] == settings["seed"][0]
        if not (same and (is_built_in or old.settings["sources"][0] == settings["sources"][0])):
            continue
        if all(_agree(old.path, trial, name) for name in ("trial/example", "prior_draws")):
            return old.key
        has_hash = old.settings["sources"] == settings["sources"] != ["in memory"]
        if has_hash and only_has_its_hash(old.path.stat().st_mtime):
            return old.key
    return None


def _agree(old: Path, new: Path, name: str) -> bool:
    with reading(old) as then, reading(new) as now:
        if name not in then:  # kaspe 0.1 kept no draws from the prior
            return True
        a, b = then[name][()], now[name][()]
    return a.shape == b.shape and np.allclose(a, b, 1e-6, 1e-12, equal_nan=True)


def adopt_simulations(store: Store, experiment: str) -> None:
    """Give an experiment that has no history yet that of its simulator's older releases."""
    if history_path(store.folder, experiment).exists():
        return
    old = _OldCache(store)
    if not old.shards and not any(store.folder.glob("*.json")):
        return
    schedules = list(old.schedules())
    # The last release kept histories, which also know the rounds that it did not finish.
    own = store.folder / f"{digest(experiment)}.json"
    for path in sorted(store.folder.glob("*.json"), key=lambda path: path == own):
        with suppress(ValueError, KeyError):  # a damaged one adds nothing to what the files say
            schedules += map(_converted, json.loads(path.read_text())["schedules"])
    history = History()
    for schedule in schedules:
        history.remember(old.linked(schedule))
    for check in old.of_the_simulator("predictive_check"):
        hard_link(check.path, store.replicas(experiment) / check.path.name)
    history.write(history_path(store.folder, experiment))


def _converted(schedule: dict[str, Any]) -> Schedule:
    rounds = [
        Round(
            [
                _shard(x["settings"], x["copied_from"] or x["stop"], x["stop"])
                for x in own["shards"]
            ],
            own["region"] and own["region"]["key"],
            own["resumes"],
            spare_region=own["spare"][0]["key"] if own["spare"] else None,
            spare=[job["key"] for job in own["spare"][1:]],
        )
        for own in schedule["rounds"]
    ]
    return Schedule(Request(**schedule["request"]), rounds, schedule["inherited"])


class _OldCache:
    """Each of its files names its inputs, so the rounds can be traced back from their shards."""

    def __init__(self, store: Store) -> None:
        self.store = store
        own = (x for x in _old_files(store.root, SHARDS) if x.input("model") == store.simulator)
        self.shards = [x for x in own if "-" in x.key and "whole" not in x.inputs]

    @cached_property
    def files(self) -> dict[str, _File]:
        return {file.key: file for file in _old_files(self.store.root)}

    def of_the_simulator(self, stage: str) -> list[_File]:
        own = (x for x in self.files.values() if x.input("model") == self.store.simulator)
        return [file for file in own if file.stage == stage]

    def upstream(self, key: str | None) -> list[_File]:
        found, waiting = dict[str, _File](), [key]
        while waiting:
            if (file := self.files.get(waiting.pop() or "")) and file.key not in found:
                found[file.key] = file
                waiting += [x for keys in file.inputs.values() for x in keys]
        return list(found.values())

    def schedules(self) -> Iterator[Schedule]:
        """Of the releases that kept no histories."""
        rounds = defaultdict[str, list[_File]](list)
        for shard in self.shards:
            if "smallest_call" not in shard.settings:
                rounds[digest([shard.inputs, shard.settings | {"first_row": 0}])].append(shard)
        before = {name: self.upstream(own[0].input("region")) for name, own in rounds.items()}
        followed = {file.key for files in before.values() for file in files}
        for name, shards in rounds.items():
            # A first round that no search began may be a whole table too.
            may_be_whole = not (before[name] or "lot" in shards[0].settings)
            if may_be_whole or followed.isdisjoint(shard.key for shard in shards):
                yield from _traced(shards, before[name])

    def linked(self, schedule: Schedule) -> Schedule:
        """With its regions and its shards in the store."""
        store = replace(self.store, design=schedule.request.design)
        for number, own in enumerate(schedule.rounds):
            for name in (own.region, own.spare_region):
                if name in self.files and (path := store.region(name)):
                    hard_link(self.files[name].path, path)
            for key in filter(self.files.__contains__, own.spare):
                hard_link(self.files[key].path, store.folder / "spare" / f"{key}.h5")
            own.spare = [f"spare/{key}.h5" for key in own.spare]
            address = [schedule.request.replicate, number]
            wanted = address, own.region, schedule.request.design
            for file in self.shards:
                place = file.settings["address"], file.input("region"), file.input("design")
                if place == wanted and (stored := store.find(address, own, file.shard)):
                    stored.keep(file.path)
        return schedule


def _traced(last: list[_File], before: list[_File]) -> Iterator[Schedule]:
    """From the shards of a last round, and all the files that its region rests on."""
    replicate, number = last[0].settings["address"]
    shards, rounds = [x for x in before if x.stage == SHARDS] + last, []
    for i in range(number + 1):
        own = [shard for shard in shards if shard.settings["address"][1] == i]
        if not (run := _longest_run([shard.shard for shard in own])):
            return
        rounds.append(Round(run, own[0].input("region")))
    searched, total = "lot" in last[0].settings, sum(each.size for each in rounds)
    given = len(rounds) if number and not searched else None
    request = Request(total, given, replicate, "", _data(before), last[0].input("design"), 0)
    kernels = [x.settings["kernel"] for x in before if x.stage == "kernel_weight"]
    if not kernels:
        yield Schedule(request, rounds, inherited=True)
    else:  # the MDN is KASPE with a kernel that accepts everything
        for method in ["kaspe", "mdn"][: 1 + (kernels[0]["acceptance"] == 1)]:
            yield Schedule(replace(request, method=method), rounds, inherited=True)


def _longest_run(shards: list[Shard]) -> list[Shard]:
    run: list[Shard] = []
    while following := [x for x in shards if x.start == (run[-1].stop if run else 0)]:
        run.append(max(following, key=lambda shard: shard.stop))
    return run


def _data(files: list[_File]) -> str | None:
    """As `Request.data` has it."""
    for file in files:
        if file.stage == "keep_founders":
            return file.key
        if file.stage in ("keep_observation", "read_observation"):
            return digest(file.settings["data"])
    return None
