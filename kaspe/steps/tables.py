"""A job's input shards, as one table."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaspe.density.transforms import Support
from kaspe.errors import KaspeError
from kaspe.rounds.search import Search
from kaspe.simulate.region import Region
from kaspe.simulate.table import Blocks, Table
from kaspe.steps.task import Task
from kaspe.store.shards import read_shard, shard_rows


def names(task: Task) -> list[str]:
    return task.read("model", "parameters", list)


def support(task: Task) -> Support:
    return task.read("model", "support", Support)


def region(task: Task) -> Region:
    return task.read("region", "region", Region) if task.paths("region") else Region([])


def data_shape(task: Task) -> tuple[int, ...]:
    return tuple(task.read("model", "shape", np.ndarray).tolist())


def search(task: Task) -> Search:
    """Rounds that fits have placed are all fair, since each region lies inside the last."""
    if task.find("region", "fair", np.ndarray) is not None:
        return task.read("region", "/", Search)
    return replace(Search.start(), region=region(task))


def blocks(task: Task, name: str, shape: tuple[int, ...], role: str = "shards") -> Blocks:
    """The rows that are draws from the prior cut to the job's region."""
    found, bounds, shards = search(task), support(task), task.paths(role)
    unfair = np.isin(_rounds(shards), np.flatnonzero(~found.fair))
    shards = [path for path, left_out in zip(shards, unfair, strict=True) if not left_out]
    cut = found.region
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


def every_row(task: Task, name: str, shape: tuple[int, ...], role: str = "shards") -> Blocks:
    """The latest round first. A likelihood can learn from θ however they were drawn."""
    paths = task.paths(role)
    # Each round stays in order, so that the size of its shards changes nothing.
    shards = [paths[i] for i in np.argsort(-_rounds(paths), kind="stable")]
    return lambda: (block for path in shards for block in read_shard(path, name, shape))


def _rounds(shards: list[Path]) -> np.ndarray:
    """Of each shard, from 0."""
    return np.cumsum([shard_rows(path).start == 0 for path in shards]) - 1
