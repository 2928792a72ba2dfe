"""Steps that make and summarise the table of simulations."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kaspe.data.tables import open_table
from kaspe.evaluate.metrics import largest_gaps
from kaspe.simulate.budget import block_rows
from kaspe.simulate.simulator import simulate_blocks
from kaspe.simulate.table import Table
from kaspe.steps import tables, user_code
from kaspe.steps.step import step
from kaspe.steps.task import Task
from kaspe.store.shards import read_shard, shard_rows, write_shard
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
        fresh = simulate_blocks(
            prior, tables.region(task), simulator, task.settings["seed"], address, rest, lot
        )
        write_shard(file, "y", _reporting(task, itertools.chain(kept, fresh), rows), rows)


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
    return itertools.islice(
        read_shard(lengths[max(lengths)], "y", tables.data_shape(task)), count
    ), count


def _reporting(task: Task, blocks: Iterator[Table], rows: range) -> Iterator[Table]:
    for block in blocks:
        yield block
        task.progress("simulations", block.row[-1] + 1 - rows.start, rows.stop - rows.start)


@step(version=1)
def import_table(task: Task) -> None:
    """The user's own table of simulations, as one shard."""
    prior, shape = user_code.prior(task), tables.data_shape(task)
    path, columns = Path(str(task.code.table)), task.settings.get("columns", ())
    with open_table(path, prior.names, columns) as table, task.writing() as file:
        theta, y = table.theta, table.y
        rows = range(0, len(theta), block_rows(int(np.prod(shape))))
        spans = (np.s_[first : first + rows.step] for first in rows)
        numbers = np.arange(len(theta))
        blocks = (
            Table(theta[s], np.asarray(y[s], dtype=float).reshape(-1, *shape), numbers[s])
            for s in spans
        )
        write_shard(file, "y", _reporting(task, blocks, rows), rows)
        store(
            file, {"prior_gaps": largest_gaps(theta, prior.sample(100_000, task.stream("prior")))}
        )


@step(version=1)
def summarize(task: Task) -> None:
    """The summaries of one shard of simulations."""
    summary, [shard] = user_code.summary(task), task.paths("shard")
    rows = shard_rows(shard)
    raw = read_shard(shard, "y", tables.data_shape(task))
    blocks = (Table(block.theta, summarise(summary, block.summaries), block.row) for block in raw)
    with task.writing() as file:
        write_shard(file, "summaries", _reporting(task, blocks, rows), rows)


@step(version=1)
def summarize_observation(task: Task) -> None:
    """The observed data's learned summary."""
    y = task.read("observation", "y", np.ndarray)
    task.write(y=y, observed=observed_summary(user_code.summary(task), y[0]))
