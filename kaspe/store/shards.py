"""Shards of a table of simulations, written and read a block at a time."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from kaspe.arrays import Array
from kaspe.data.form import as_records
from kaspe.density.support import Support
from kaspe.method.simulate.budget import block_rows
from kaspe.method.simulate.table import Table
from kaspe.store.storage import create_array, reading


def write_shard(
    file: h5py.File, name: str, blocks: Iterable[Table], rows: range, support: Support
) -> None:
    """`name` is y for raw data, or summaries."""
    file.attrs.update(first_row=rows.start, block_rows=rows.step)

    def put(name: str, span: slice, values: Array, **options: Any) -> None:
        if name not in file:
            shape = (rows.stop - rows.start, *values.shape[1:])
            create_array(file, name, shape=shape, **{"dtype": float} | options)
        file[name][span] = values

    for block in blocks:
        span = slice(block.row[0] - rows.start, block.row[-1] + 1 - rows.start)
        put("theta", span, block.theta)
        if support.discrete:  # else θ gives u
            put("coordinates", span, block.u)
        if block.summaries.dtype == object:
            put("ends", span, _append(file, "records", block.summaries), dtype=int)
        elif np.isfinite(block.summaries).any():  # a block of failures cannot tell the shape
            put(name, span, block.summaries, fillvalue=np.nan)


def _append(file: h5py.File, name: str, records: Array) -> Array:
    """Returns where each record ends."""
    if name not in file:
        options = {"maxshape": (None,), "chunks": (50_000,), "fletcher32": True}
        create_array(file, name, shape=(0,), dtype=float, **options)
    ends = (start := len(file[name])) + np.cumsum([len(record) for record in records])
    file[name].resize((ends[-1],))
    file[name][start:] = np.concatenate(list(records))
    return ends


def shard_rows(path: Path) -> range:
    with reading(path) as file:
        first = int(file.attrs["first_row"])
        return range(first, first + len(file["theta"]), int(file.attrs["block_rows"]))


def read_shard(
    path: Path, name: str, shape: tuple[int, ...], support: Support, wanted: range | None = None
) -> Iterator[Table]:
    """All its rows, or the `wanted` ones. `shape` is a row's, in case none is valid."""
    rows = shard_rows(path)
    step = rows.step if name == "y" else max(rows.step, block_rows(int(np.prod(shape))))
    first, stop = (row - rows.start for row in ((wanted or rows).start, (wanted or rows).stop))
    with reading(path) as file:
        # Not `file.get`, which would take a damaged dataset for an absent one.
        theta, values = file["theta"][first:stop], file[name] if name in list(file) else None
        u = file["coordinates"][first:stop] if support.discrete else support.to_unbounded(theta)
        bounds = np.append(0, file["ends"][()]) if "ends" in list(file) else None
        for start in range(first, stop, step):
            n = min(step, stop - start)
            if bounds is not None:
                cuts = bounds[start : start + n + 1]
                block = as_records(
                    np.split(file["records"][cuts[0] : cuts[-1]], cuts[1:-1] - cuts[0])
                )
            else:
                block = (
                    np.full((n, *shape), np.nan) if values is None else values[start : start + n]
                )
            span = np.s_[start - first : start - first + n]
            yield Table(theta[span], u[span], block, rows.start + start + np.arange(n))
