"""Stages that make the table of simulations."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from pathlib import Path

import h5py
import numpy as np

from kaspe.density.support import Support
from kaspe.method.evaluate.metrics import largest_gaps
from kaspe.method.simulate.budget import block_rows
from kaspe.method.simulate.independence import independent_blocks
from kaspe.method.simulate.proposal import Proposal, RoundSimulations, Spare
from kaspe.method.simulate.table import Table, joined
from kaspe.model.simulator import Simulator
from kaspe.model.speed import Speed
from kaspe.stages import user_code
from kaspe.stages.files import File, ModelFile
from kaspe.stages.shards import Shards
from kaspe.stages.stage import stage
from kaspe.stages.task import Task
from kaspe.store import storage
from kaspe.store.atomic import hard_link
from kaspe.store.history import Shard
from kaspe.store.pieces import StoredShard, overlap
from kaspe.store.shards import shard_rows, write_shard
from kaspe.store.simulations import Store, read_proposal


@stage(version=1, waits_for=["parts"])
def simulate_training_set(
    task: Task,
    model: ModelFile,
    parts: list[File],
    *,
    shard: Shard,
    part: list[int] | None,
    region_name: str | None,
) -> None:
    """One shard of simulations."""
    stored, proposal = _stored(task, shard), _proposal(task)
    task.description = stored.description
    if kept := store_of(task).region(region_name):
        hard_link(task.paths("region")[0], kept)
    if part:
        task.description = "A note that some of a shard's rows are in the store of simulations."
        with _simulating(task, shard, range(*part), saving=True) as (blocks, simulators):
            for block in blocks:
                task.progress("simulations", block.row[-1] + 1 - part[0], part[1] - part[0])
        return task.write(speed=simulators[0].speed if simulators else None)
    with task.writing() as file, _simulating(task, shard, shard.rows) as (blocks, simulators):
        if shard.start == 0 and task.code.checks_randomness:
            alone = bool(model.speed and model.speed.row_by_row)
            blocks = independent_blocks(blocks, shard.calls, proposal, alone)
        write_rows(task, file, "y", blocks, shard.rows, model.support)
        timed = filter(Path.exists, [*(own.path for own in parts), stored.whole])
        speeds = (storage.find(path, "speed", Speed) for path in timed)
        speed = simulators[0].speed if simulators else next(filter(None, speeds), None)
        storage.store(file, {"speed": speed})
    if shard.end == shard.stop:
        stored.keep(task.output)


@stage(version=1)
def time_simulator(
    task: Task, model: ModelFile, *, shard: Shard, most_rows: int, seconds: float
) -> None:
    """The simulator's speed, from the first calls of the first round."""
    stop = max([shard.calls[0].stop, *(x.stop for x in shard.calls if x.stop <= most_rows)])
    timings: list[tuple[int, float]] = []
    with _simulating(task, shard, range(stop), saving=True) as (blocks, simulators):
        for _ in blocks:
            timings = simulators[0].timings if simulators else []
            if sum(spent for _, spent in timings) > seconds:
                break
    speed = model.speed or Speed(0.0)
    if timings:  # the probe's calls of three rows show the fixed cost of a call
        tried = [(3, speed.seconds(3, 1))] * bool(speed.per_row)
        speed = Speed.of([*tried, *(timings[1:] or timings)], simulators[0].row_by_row)
    task.write(speed=speed)


def store_of(task: Task) -> Store:
    model, [key] = ModelFile.of(task), task.input_keys["model"]
    design = task.input_keys.get("design", [None])[0]
    return Store(task.root, model.copy_of or key, model.form.shape, model.support, design)


def _stored(task: Task, shard: Shard) -> StoredShard:
    region = next(iter(task.paths("region")), None)
    return store_of(task).shard(task.address, shard, region, task.paths("spare"))


def _proposal(task: Task, role: str = "region") -> Proposal:
    return read_proposal(next(iter(task.paths(role)), None))


@contextmanager
def _simulating(
    task: Task, shard: Shard, rows: range, saving: bool = False
) -> Iterator[tuple[Iterator[Table], list[Simulator]]]:
    """The rows, and the simulator once it has been needed: a shard may be in the store already."""
    drawing, simulators = shard.drawing, list[Simulator]()

    @cache
    def draws() -> RoundSimulations:
        simulators.append(stack.enter_context(user_code.simulator(task)))
        address = (*task.address, *filter(None, [drawing.salt]))
        lot = range(drawing.lot) if drawing.lot else range(shard.start, shard.stop)
        prior, proposal = user_code.prior(task), _proposal(task)
        return RoundSimulations(prior, proposal, task.seed, address, lot, _spare(task))

    def simulate(call: range, wanted: range) -> Iterator[Table]:
        return draws().simulate(simulators[0], call, wanted)

    with ExitStack() as stack:
        blocks = _stored(task, shard).rows(rows, simulate, partial(task.may_save, always=saving))
        yield stack.enter_context(closing(blocks)), simulators


def _spare(task: Task) -> Spare | None:
    spare = Shards.of(task, "spare")
    shards = {path: shard_rows(path) for path in spare.paths}

    def read(call: range) -> Table | None:
        shared = {path: rows for path, own in shards.items() if (rows := overlap(own, call))}
        blocks = [b for path, rows in shared.items() for b in spare.records(path, rows)]
        return joined(blocks) if blocks else None

    return Spare(_proposal(task, "spare_region"), read) if shards else None


def write_rows(
    task: Task, file: h5py.File, name: str, blocks: Iterator[Table], rows: range, support: Support
) -> None:
    def reporting() -> Iterator[Table]:
        for block in blocks:
            yield block
            task.progress("simulations", block.row[-1] + 1 - rows.start, rows.stop - rows.start)

    write_shard(file, name, reporting(), rows, support)


@stage(version=1)
def import_table(task: Task, model: ModelFile, *, table_columns: Sequence[str]) -> None:
    """The user's own table of simulations, as one shard."""
    prior, form = user_code.prior(task), model.form
    with (
        user_code.table(task, table_columns, form) as table,
        task.writing() as file,
    ):
        theta, y, numbers = table.theta, table.y, np.arange(len(table.theta))
        u = model.support.to_unbounded(theta, task.stream("cells"))
        rows = range(0, len(theta), block_rows(abs(math.prod(form.shape))))

        def block(span: slice) -> Table:
            data = y[span] if form.ragged else np.asarray(y[span], float).reshape(-1, *form.shape)
            return Table(theta[span], u[span], data, numbers[span])

        blocks = (block(np.s_[first : first + rows.step]) for first in rows)
        write_rows(task, file, "y", blocks, rows, model.support)
        storage.store(
            file, {"prior_gaps": largest_gaps(theta, prior.sample(100_000, task.stream("prior")))}
        )
