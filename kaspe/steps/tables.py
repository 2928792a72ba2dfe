"""A job's input shards, as one table."""

from collections.abc import Iterator

import numpy as np

from kaspe.density.transforms import Support
from kaspe.errors import KaspeError
from kaspe.simulate.region import Region
from kaspe.simulate.table import Blocks, Table
from kaspe.steps.task import Task
from kaspe.store.shards import read_shard


def names(task: Task) -> list[str]:
    return task.read("model", "parameters", list)


def support(task: Task) -> Support:
    return task.read("model", "support", Support)


def region(task: Task) -> Region:
    return task.read("region", "region", Region) if task.paths("region") else Region([])


def data_shape(task: Task) -> tuple[int, ...]:
    return tuple(task.read("model", "shape", np.ndarray).tolist())


def blocks(task: Task, name: str, shape: tuple[int, ...]) -> Blocks:
    """The rows whose parameters lie in the job's region."""
    cut, bounds, shards = region(task), support(task), task.paths("shards")
    masks: dict[tuple[int, int], np.ndarray] = {}  # the table is read several times

    def read() -> Iterator[Table]:
        for i, path in enumerate(shards):
            for j, block in enumerate(read_shard(path, name, shape)):
                if block.summaries.shape[1:] != shape:
                    raise KaspeError(
                        f"The summary has {shape[0]} entries for the observed data, but "
                        f"{block.summaries.shape[1]} for some simulations. Make its length fixed."
                    )
                if cut.cuts and (i, j) not in masks:
                    masks[i, j] = cut.contains(bounds.to_unbounded(block.theta))
                yield block[masks[i, j]] if cut.cuts else block
            task.progress("shards", i + 1, len(shards))

    return read
