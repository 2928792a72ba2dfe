"""Steps that make the table of simulations."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial

import h5py
import numpy as np

from kaspe.cache import storage
from kaspe.cache.digests import bytes_digest, digest
from kaspe.cache.jobs import Job
from kaspe.cache.shards import shard_rows, write_shard
from kaspe.cache.simulations import SIMULATIONS, Store, overlap
from kaspe.density.support import Support
from kaspe.method.evaluate.metrics import largest_gaps
from kaspe.method.simulate.budget import block_rows, calls
from kaspe.method.simulate.independence import independent_blocks
from kaspe.method.simulate.proposal import Proposal, RoundSimulations, Spare
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Table, joined
from kaspe.model.simulator import Simulator
from kaspe.model.speed import Speed
from kaspe.workflow.steps import user_code
from kaspe.workflow.steps.files import File, ModelFile, RegionFile
from kaspe.workflow.steps.shards import Shards
from kaspe.workflow.steps.step import step
from kaspe.workflow.steps.task import Task


@step(version=1)
def simulate_training_set(
    task: Task,
    model: ModelFile,
    whole: Shards | None,
    parts: File | None,
    *,
    rows: list[int],
    part: list[int] | None = None,
) -> None:
    """One shard of simulations."""
    store, span = store_of(task), range(*rows)
    task.description = store.description
    if whole:
        with task.writing() as file:
            write_rows(task, file, "y", whole.records(whole.paths[0], span), span, model.support)
    elif part:
        task.description = "A note that some of a shard's rows are in the store of simulations."
        with _simulating(task, store, range(*part)) as (blocks, simulators):
            for block in blocks:
                task.progress("simulations", block.row[-1] + 1 - part[0], part[1] - part[0])
        task.write(speed=simulators[0].speed if simulators else None)
    else:
        with task.writing() as file, _simulating(task, store, span) as (blocks, simulators):
            if span.start == 0 and task.code.checks_randomness:
                alone = bool(model.speed and model.speed.row_by_row)
                blocks = independent_blocks(blocks, calls_of(task.job), _proposal(task), alone)
            write_rows(task, file, "y", blocks, span, model.support)
            earlier = parts and storage.find(parts.path, "speed", Speed)
            storage.store(file, {"speed": simulators[0].speed if simulators else earlier})
        if task.runner.resumable:
            store.keep(task.output)


@step(version=1)
def time_simulator(task: Task, model: ModelFile, *, most_rows: int, seconds: float) -> None:
    """The simulator's speed, from the first calls of the first round."""
    calls, store = calls_of(task.job), store_of(task)
    stop = max([calls[0].stop, *(call.stop for call in calls if call.stop <= most_rows)])
    timings: list[tuple[int, float]] = []
    with _simulating(task, store, range(stop), saving=True) as (blocks, simulators):
        for _ in blocks:
            timings = simulators[0].timings if simulators else []
            if sum(spent for _, spent in timings) > seconds:
                break
    speed = model.speed or Speed(0.0)
    if timings:  # the probe's calls of three rows show the fixed cost of a call
        tried = [(3, speed.seconds(3, 1))] * bool(speed.per_row)
        speed = Speed.of([*tried, *(timings[1:] or timings)], simulators[0].row_by_row)
    task.write(speed=speed)


def calls_of(shard: Job) -> list[range]:
    return calls(range(*shard.context["rows"]), shard.settings.get("smallest_call"))


def store_of(task: Task) -> Store:
    """Its folder is named after the simulator, and after all else that decides a call's numbers."""
    settings, rows, proposal = task.settings, range(*task.context["rows"]), _proposal(task)
    names = "address", "salt", "lot", "smallest_call", "block_rows"
    drawing = [settings.get(name) for name in names]
    if "smallest_call" not in settings or (proposal.region.truncations and "lot" not in settings):
        drawing.append(task.context["rows"])
    given = [[path.stem for path in task.paths(role)] for role in ("design", "spare")]
    model = ModelFile.of(task)
    name = digest([bytes_digest(proposal.content), drawing, given])
    return Store(
        task.root / task.context.get("store", SIMULATIONS) / model.path.stem / name,
        rows,
        partial(calls, smallest=settings.get("smallest_call")),
        model.form.shape,
        model.support,
        f"Parameters drawn from {proposal.description}, each with a simulated data set.",
    )


def _proposal(task: Task, role: str = "region") -> Proposal:
    if not task.paths(role):
        return Proposal(Region([]), None)
    placed = RegionFile.of(task, role)
    return Proposal(placed.region, placed.near_posterior, placed.near_thirds or 1)


@contextmanager
def _simulating(
    task: Task, store: Store, rows: range, saving: bool = False
) -> Iterator[tuple[Iterator[Table], list[Simulator]]]:
    """The rows, and the simulator once it has been needed: a shard may be in the store already."""
    settings, simulators = task.settings, list[Simulator]()

    @cache
    def draws() -> RoundSimulations:
        simulators.append(stack.enter_context(user_code.simulator(task)))
        address = (*settings["address"], *filter(None, [settings.get("salt")]))
        lot = range(settings["lot"]) if "lot" in settings else range(*task.context["rows"][:2])
        prior, proposal = user_code.prior(task), _proposal(task)
        return RoundSimulations(prior, proposal, settings["seed"], address, lot, _spare(task))

    def simulate(call: range, wanted: range) -> Iterator[Table]:
        return draws().simulate(simulators[0], call, wanted)

    with ExitStack() as stack:
        may_save = partial(task.may_save, always=saving)
        yield stack.enter_context(closing(store.rows(rows, simulate, may_save))), simulators


def _spare(task: Task) -> Spare | None:
    spare = Shards.of(task, "spare")
    shards = {path: shard_rows(path) for path in spare.paths}

    def read(call: range) -> Table | None:
        shared = {path: rows for path, own in shards.items() if (rows := overlap(own, call))}
        blocks = [b for path, rows in shared.items() for b in spare.records(path, rows)]
        return joined(blocks) if blocks else None

    return Spare(_proposal(task, "spare region"), read) if shards else None


def write_rows(
    task: Task, file: h5py.File, name: str, blocks: Iterator[Table], rows: range, support: Support
) -> None:
    def reporting() -> Iterator[Table]:
        for block in blocks:
            yield block
            task.progress("simulations", block.row[-1] + 1 - rows.start, rows.stop - rows.start)

    write_shard(file, name, reporting(), rows, support)


@step(version=1)
def import_table(task: Task, model: ModelFile, *, columns: Sequence[str] = ()) -> None:
    """The user's own table of simulations, as one shard."""
    prior, form = user_code.prior(task), model.form
    with (
        user_code.table(task, columns, form) as table,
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
