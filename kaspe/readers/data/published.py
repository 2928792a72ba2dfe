"""Read the simulations.h5 that another experiment published."""

import resource
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from kaspe.arrays import Array
from kaspe.data.form import Form, as_records
from kaspe.data.labels import order, some
from kaspe.errors import KaspeError
from kaspe.readers.data.arrays import open_hdf5
from kaspe.readers.data.table import as_text

SPARE_FILES = 50  # that a job may have open besides the table's


def is_published(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return texts(file.attrs.get("stage", "")) == ["publish_simulations"]


def is_virtual(path: Path) -> bool:
    """Up to kaspe 0.2, a table above 100 MB left its data in the cache, under relative paths."""
    try:
        with open_hdf5(path) as file:
            return file["y"].is_virtual
    except (OSError, KeyError):
        return False


def texts(stored: Any) -> list[str]:
    """Of an attribute or an array, which another library may have written again as bytes."""
    return [as_text(text) for text in np.ravel(stored)]


@dataclass(frozen=True)
class PriorRows:
    """The data sets whose θ is a draw from the whole prior. They stay on disk until sliced."""

    y: h5py.Dataset
    rows: Array  # ascending
    bounds: Array | None  # of every data set in y, if their lengths vary
    stored: Form
    form: Form  # the same outputs, in the order that the model gives them

    @classmethod
    def of(cls, file: h5py.File, wanted: Form | None) -> "PriorRows":
        y, rows = file["y"], np.flatnonzero(file["from_prior"][()])
        _require_sources(y, Path(file.filename))
        form = stored = Form.parse(*texts(y.attrs["outputs"]))
        if wanted and wanted.shapes.keys() == stored.shapes.keys():
            form = Form({name: stored.shapes[name] for name in wanted.shapes})
        bounds = np.append(0, file["ends"][()]) if stored.ragged else None
        return cls(y, rows, bounds, stored, form)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, span: slice) -> Array:
        rows = self.rows[span]
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        records = np.concatenate([self._run(run[0], run[-1] + 1) for run in runs])
        if list(self.form.shapes) == list(self.stored.shapes):
            return records
        return self.form.pack(self.stored.unpack(records))

    def _run(self, first: int, stop: int) -> Array:
        if self.bounds is None:
            return self.y[first:stop]
        cuts = self.bounds[first : stop + 1]
        return as_records(np.split(self.y[cuts[0] : cuts[-1]], cuts[1:-1] - cuts[0]))


def parameters(file: h5py.File, names: Sequence[str]) -> Array:
    """All of θ, with its columns in the order of `names`."""
    stored = texts(file["parameter"][()])
    places = order(names, stored)
    if places is None or len(stored) != len(names):
        raise KaspeError(
            f"{file.filename} has the parameters {some(stored)}, but the prior has {some(names)}. "
            "Give the prior that the table was drawn from."
        )
    return file["theta"][()][:, places]


def _require_sources(y: h5py.Dataset, path: Path) -> None:
    """HDF5 reads one that it cannot open as NaN, which would pass for invalid simulations."""
    sources = y.virtual_sources() if y.is_virtual else []
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if sources and 0 <= limit < (needed := len(sources) + SPARE_FILES):
        raise KaspeError(
            f"{path} has its data in {len(sources):,} files, which HDF5 keeps open together. Allow "
            f"that with: ulimit -n {needed}"
        )
    for source in sources:
        shard = path.resolve().parent / source.file_name
        try:
            with open_hdf5(shard) as file:
                file[source.dset_name]
        except (OSError, KeyError) as error:
            trouble = f"cannot be read ({error})" if shard.exists() else "is missing"
            raise KaspeError(
                f"{path} does not hold its own data, and {source.file_name}, which has some of "
                f"them, {trouble}. Delete the table where it was published and run its experiment "
                "again: the new one stands alone."
            ) from None
