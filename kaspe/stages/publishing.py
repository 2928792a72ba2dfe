"""simulations.h5: a replicate's shards as one table, which needs only h5py or xarray to read."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from kaspe.arrays import Array
from kaspe.data.form import Form, Shape
from kaspe.method.simulate.near_posterior import is_near_posterior
from kaspe.stages.files import File, RegionFile, WeightsFile
from kaspe.stages.shards import Shards
from kaspe.stages.stage import stage
from kaspe.stages.task import Task
from kaspe.store.shards import shard_rows
from kaspe.store.storage import create_array, read, reading

NUMBERS_AT_ONCE = 4_000_000  # of those that are copied, since a shard may not fit in memory
PRIOR, TRUNCATED, NEAR_POSTERIOR = range(3)

DESCRIPTIONS = {
    "simulation": "the row's number, from 0",
    "parameter": "the names of theta's columns",
    "theta": "(n, d) parameters in the user's units",
    "round": "the round that made each simulation, from 1",
    "from_prior": "whether theta is a draw from the whole prior, as only those with proposal 0 are",
    "proposal": (
        "what theta was drawn from: 0 the prior, 1 the prior truncated to its round's region, 2 a "
        "distribution near the posterior"
    ),
    "ends": "where each data set ends in y",
    "summaries": (
        "(n, k) as the last fit saw them; a row that holds NaN or infinity is invalid, or was one "
        "of the last round's many that only the likelihood needed"
    ),
    "summary": "the number of each summary, from 0",
    "output": "the named output that each column of y belongs to",
    "column": "the labels of y's last axis",
}
DATA = {
    "plain": "(n, ...) the simulated data sets",
    "named": "(n, values) the named outputs, flattened and end to end in the order of `outputs`",
    "trials": "(n, columns) a trial's values, then its conditions, with a text given by its number",
    "ragged": (
        "the data sets end to end, as far as `ends`; each holds its flattened outputs in the order "
        "of `outputs`, and one whose length varies (-1 there) follows that length"
    ),
}
WEIGHTS = {
    "kernel": (
        "the kernel's 0 or 1 in the last fit, or the widest kernel's if it had several; 0 for a "
        "row that the fit was not offered"
    ),
    "rows": "1 for the simulations that the likelihood was learned from, else 0",
    "abc": "0 throughout, since ABC's chains make their own simulations",
}


@dataclass(frozen=True)
class _Shard:
    raw: Path
    round: int  # from 0
    row: range  # of its simulations, in their round
    span: slice  # of its simulations, in the whole table


@dataclass(frozen=True)
class _Stacked:
    """One array of each shard, end to end along the first axis."""

    name: str
    parts: list[tuple[Path, slice]]  # a shard whose every simulation failed may have none
    shape: Shape


@stage(version=1, publishes=True)
def publish_simulations(
    task: Task,
    raw: Shards,
    summaries: list[File],
    source: File,
    regions: list[RegionFile],
    *,
    method: str,
    labels: list[str],
) -> None:
    """The first replicate's simulations, one in each row."""
    shards, form, names = _shards(raw), raw.model.form, raw.model.names
    n, probe, spans = shards[-1].span.stop, raw.model.probe, [shard.span for shard in shards]
    y = _records(shards) if form.ragged else _stacked("y", raw.paths, spans, form.shape)
    s = _stacked("summaries", [own.path for own in summaries], spans, (1,))
    s = y if probe.per_trial else s  # a table with conditions has none, so they are NaN

    with task.writing() as file:
        # As in a published posterior, the key is of the cached file that it was made from.
        # `kaspe clean` follows it to the shards.
        file.attrs.update(key=task.input_keys["source"][0], parameters=names)
        _axis(file, "simulation", np.arange(n))
        _axis(file, "parameter", names)
        _axis(file, "summary", np.arange(s.shape[1]))
        _variable(file, "theta", ["simulation", "parameter"], float).attrs["columns"] = names
        for name, kind in (("round", int), ("from_prior", bool), ("proposal", "i1")):
            _variable(file, name, ["simulation"], kind)
        file["from_prior"].attrs["dtype"] = "bool"  # or xarray's netCDF4 engine gives integers
        for shard, proposal in zip(shards, _proposals(shards, regions), strict=True):
            file["theta"][shard.span] = read(shard.raw, "theta", np.ndarray)
            file["round"][shard.span] = np.full(len(proposal), shard.round + 1)
            file["proposal"][shard.span] = proposal
            file["from_prior"][shard.span] = proposal == PRIOR
        weighing = "abc" if method == "abc" else "rows" if probe.is_by_row else "kernel"
        weight = _variable(file, "weight", ["simulation"], int, WEIGHTS[weighing])
        if weighing != "abc":
            for shard, mask in (_used if probe.is_by_row else _accepted)(raw, shards, source):
                weight[shard.span] = mask.astype(int)

        if form.ragged:
            ends = _variable(file, "ends", ["simulation"], int)
            for shard, (_, span) in zip(shards, y.parts, strict=True):
                ends[shard.span] = span.start + read(shard.raw, "ends", np.ndarray)
        axes = _data_axes(file, form, y.shape, labels or probe.labels)
        kind = "ragged" if form.ragged else "named" if form.named else "plain"
        text = DATA["trials" if probe.per_trial else kind]
        text += "; a row has its values, then its conditions" * probe.has_conditions
        text += "; one that holds NaN or infinity is invalid"
        data = _copied(file, "y", y, axes, text)
        data.attrs["outputs"] = json.dumps(form.shapes, ensure_ascii=False)
        if probe.labels and (form.ragged or len(probe.labels) == y.shape[-1]):
            data.attrs["columns"] = probe.labels
        _copied(file, "summaries", s, ["simulation", "summary"], DESCRIPTIONS["summaries"])


def _shards(raw: Shards) -> list[_Shard]:
    shards, start = [], 0
    for path, number in zip(raw.paths, raw.rounds, strict=True):
        rows = range(shard_rows(path).start, shard_rows(path).stop)
        shards.append(_Shard(path, number, rows, slice(start, start := start + len(rows))))
    return shards


def _proposals(shards: list[_Shard], regions: list[RegionFile]) -> Iterator[Array]:
    """A search can leave the prior whole, so a later round's region may have no truncation."""
    for shard in shards:
        placed = regions[shard.round - 1] if shard.round else None
        thirds = placed.near_thirds or 1 if placed and placed.near_posterior else 0
        others = TRUNCATED if placed and placed.region.truncations else PRIOR
        yield np.where(is_near_posterior(np.array(shard.row), thirds), NEAR_POSTERIOR, others)


def _accepted(raw: Shards, shards: list[_Shard], source: File) -> Iterator[tuple[_Shard, Array]]:
    """The kernel's positions count only the rows that it was offered."""
    positions, start, support = WeightsFile(source.path).weights.position, 0, raw.model.support
    for shard in (shard for shard in shards if raw.search.is_usable(shard.round)):
        values = read(shard.raw, "coordinates" if support.discrete else "theta", np.ndarray)
        u = values if support.discrete else support.to_unbounded(values)
        rows = np.flatnonzero(raw.search.follows_prior(shard.round, u, np.array(shard.row)))
        first, last = np.searchsorted(positions, [start, start + len(rows)])
        yield shard, np.isin(np.arange(len(u)), rows[positions[first:last] - start])
        start += len(rows)


def _used(raw: Shards, shards: list[_Shard], source: File) -> Iterator[tuple[_Shard, Array]]:
    """A likelihood of rows takes the latest valid simulations near the region, as room allows."""
    with reading(source.path) as file:
        left, margin = len(file["fit/u"]), raw.region.with_margin()
    for shard in sorted(shards, key=lambda shard: -shard.round):
        mask = np.concatenate([b.valid & margin.contains(b.u) for b in raw.records(shard.raw)])
        mask &= mask.cumsum() <= left
        left -= mask.sum()
        yield shard, mask


def _stacked(name: str, paths: list[Path], spans: list[slice], shape: Shape) -> _Stacked:
    """`shape` is a row's, in case none is valid. The last rows may have no summaries."""
    parts = []
    for path, span in zip(paths, spans, strict=False):
        with reading(path) as file:
            if name in list(file):
                shape = file[name].shape[1:]
                parts.append((path, slice(span.start, span.start + len(file[name]))))
    return _Stacked(name, parts, (spans[-1].stop, *shape))


def _records(shards: list[_Shard]) -> _Stacked:
    parts, start = [], 0
    for shard in shards:
        with reading(shard.raw) as file:
            parts.append((shard.raw, slice(start, start := start + len(file["records"]))))
    return _Stacked("records", parts, (start,))


def _data_axes(file: h5py.File, form: Form, shape: Shape, labels: list[str]) -> list[str]:
    if form.ragged:
        _bare_axis(file, "value", shape[0])
        return ["value"]
    if form.named:
        sizes = form.shapes.items()
        _axis(file, "output", [name for name, own in sizes for _ in range(math.prod(own))])
        return ["simulation", "output"]
    axes = [f"y_dim_{i}" for i in range(len(shape) - 1)]
    if len(labels) == shape[-1]:
        axes[-1] = "column"
        _axis(file, "column", labels)
    for name, length in zip(axes, shape[1:], strict=True):
        if name != "column":
            _bare_axis(file, name, length)
    return ["simulation", *axes]


def _axis(file: h5py.File, name: str, values: Array | Sequence[str]) -> None:
    if isinstance(values, np.ndarray):
        create_array(file, name, data=values)
    else:
        file.create_dataset(name, data=list(values), dtype=h5py.string_dtype())
    file[name].attrs["description"] = DESCRIPTIONS[name]
    file[name].make_scale(name)


def _bare_axis(file: h5py.File, name: str, length: int) -> None:
    """netCDF's dimension without a coordinate, which it knows by this text. It takes no space."""
    axis = file.create_dataset(name, shape=(length,), dtype="f4")
    axis.attrs["description"] = "an axis of y, with no values of its own"
    axis.make_scale(f"This is a netCDF dimension but not a netCDF variable.{length:10d}")


def _variable(
    file: h5py.File, name: str, axes: list[str], kind: Any, text: str = "", **options: Any
) -> h5py.Dataset:
    shape = tuple(len(file[axis]) for axis in axes)
    dataset = create_array(file, name, shape=shape, dtype=kind, **options)
    dataset.attrs["description"] = text or DESCRIPTIONS[name]
    for dimension, axis in zip(dataset.dims, axes, strict=True):
        dimension.attach_scale(file[axis])
    return dataset


def _copied(
    file: h5py.File, name: str, stacked: _Stacked, axes: list[str], text: str
) -> h5py.Dataset:
    """Never a virtual dataset over the shards: HDF5 reads a source that it cannot open as NaN."""
    dataset = _variable(file, name, axes, float, text, fillvalue=np.nan)
    rows = max(1, NUMBERS_AT_ONCE // math.prod(stacked.shape[1:]))
    for path, span in stacked.parts:
        for first in range(0, span.stop - span.start, rows):
            with reading(path) as shard:
                values = shard[stacked.name][first : first + rows]
            start = span.start + first
            dataset[start : start + len(values)] = values
    return dataset
