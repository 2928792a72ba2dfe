"""Shards of a table of simulations, written and read a block at a time."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import h5py
import numpy as np

from kaspe.simulate.budget import block_rows
from kaspe.simulate.table import Table
from kaspe.store.storage import create_array, reading


def write_shard(file: h5py.File, name: str, blocks: Iterable[Table], rows: range) -> None:
    """`name` is y for raw data, or summaries."""
    file.attrs.update(first_row=rows.start, block_rows=rows.step)
    n = rows.stop - rows.start
    for block in blocks:
        span = slice(block.row[0] - rows.start, block.row[-1] + 1 - rows.start)
        if "theta" not in file:
            create_array(file, "theta", shape=(n, block.theta.shape[1]), dtype=float)
        file["theta"][span] = block.theta
        if block.valid.any():  # a block of failures cannot tell the shape
            if name not in file:
                create_array(
                    file, name, shape=(n, *block.summaries.shape[1:]), dtype=float, fillvalue=np.nan
                )
            file[name][span] = block.summaries


def shard_rows(path: Path) -> range:
    with reading(path) as file:
        first = int(file.attrs["first_row"])
        return range(first, first + len(file["theta"]), int(file.attrs["block_rows"]))


def read_shard(path: Path, name: str, shape: tuple[int, ...]) -> Iterator[Table]:
    """In the blocks that were simulated together. `shape` is a row's, in case none is valid."""
    rows = shard_rows(path)
    step = rows.step if name == "y" else max(rows.step, block_rows(int(np.prod(shape))))
    with reading(path) as file:
        # Not `file.get`, which would take a damaged dataset for an absent one.
        theta, values = file["theta"][()], file[name] if name in list(file) else None
        for start in range(0, len(theta), step):
            some = theta[start : start + step]
            block = (
                np.full((len(some), *shape), np.nan)
                if values is None
                else values[start : start + step]
            )
            yield Table(some, block, rows.start + start + np.arange(len(some)))
