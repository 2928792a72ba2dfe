"""Steps that make and summarise the table of simulations."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import h5py
import numpy as np

from kaspe.evaluate.metrics import largest_gaps
from kaspe.simulate.budget import block_rows
from kaspe.simulate.simulator import simulate_blocks
from kaspe.simulate.table import Table
from kaspe.steps import tables, user_code
from kaspe.steps.step import step
from kaspe.steps.task import Task
from kaspe.store.shards import shard_rows, write_shard
from kaspe.store.storage import store
from kaspe.summaries.named import observed_summary, summarise


@step(version=1)
def simulate_training_set(task: Task) -> None:
    """One shard of parameters drawn from the prior, each with a simulated data set."""
    rows, prior = range(*task.context["rows"]), user_code.prior(task)
    kept, reusable = _reusable_blocks(task, rows)
    rest = range(rows.start + reusable * rows.step, rows.stop, rows.step)
    with task.writing() as file, user_code.simulator(task) as simulator:
        address, lot = tuple(task.settings["address"]), task.settings.get("lot", 0)
        seed, search = task.settings["seed"], tables.search(task)
        fresh = simulate_blocks(
            prior, search.region, simulator, seed, address, rest, lot, search.aim
        )
        _write(task, file, "y", itertools.chain(kept, fresh), rows)


def _reusable_blocks(task: Task, rows: range) -> tuple[Iterator[Table], int]:
    """The whole blocks of a shorter version of this shard, from a run with fewer simulations."""
    stem, _, length = task.job.key.partition("-")
    lengths = {
        int(path.stem.partition("-")[2]): path for path in task.output.parent.glob(f"{stem}-*.h5")
    }
    lengths.pop(int(length), None)
    if not lengths or (task.paths("region") and "lot" not in task.settings):
        return iter(()), 0
    count = min(max(lengths), int(length)) // rows.step
    return itertools.islice(tables.records(task, lengths[max(lengths)]), count), count


def _write(task: Task, file: h5py.File, name: str, blocks: Iterator[Table], rows: range) -> None:
    def reporting() -> Iterator[Table]:
        for block in blocks:
            yield block
            task.progress("simulations", block.row[-1] + 1 - rows.start, rows.stop - rows.start)

    write_shard(file, name, reporting(), rows, tables.support(task))


@step(version=1)
def import_table(task: Task) -> None:
    """The user's own table of simulations, as one shard."""
    prior, form = user_code.prior(task), tables.form(task)
    with (
        user_code.table(task, task.settings.get("columns", ()), form) as table,
        task.writing() as file,
    ):
        theta, y, numbers = table.theta, table.y, np.arange(len(table.theta))
        u = tables.support(task).to_unbounded(theta, task.stream("cells"))
        rows = range(0, len(theta), block_rows(abs(math.prod(form.shape))))

        def block(span: slice) -> Table:
            data = y[span] if form.ragged else np.asarray(y[span], float).reshape(-1, *form.shape)
            return Table(theta[span], u[span], data, numbers[span])

        _write(task, file, "y", (block(np.s_[first : first + rows.step]) for first in rows), rows)
        store(
            file, {"prior_gaps": largest_gaps(theta, prior.sample(100_000, task.stream("prior")))}
        )


@step(version=1)
def summarize(task: Task) -> None:
    """The summaries of one shard of simulations."""
    summary, view, [shard] = user_code.summary(task), tables.view(task), task.paths("shard")
    raw = tables.records(task, shard)
    blocks = (replace(b, summaries=summarise(summary, b.summaries, None, view)) for b in raw)
    with task.writing() as file:
        _write(task, file, "summaries", blocks, shard_rows(shard))


@step(version=1)
def summarize_observation(task: Task) -> None:
    """The observed data's learned summary."""
    y = task.read("observation", "y", np.ndarray)
    task.write(y=y, observed=observed_summary(user_code.encoder(task), y))
