"""Observed data, from whatever file people keep them in."""

import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import h5py
import numpy as np
from pydantic import BeforeValidator, Field

from kaspe.arrays import Array
from kaspe.config.validation import listed
from kaspe.data.cells import Grid, read_grid
from kaspe.data.frames import Frame, find_frame
from kaspe.data.text import require_file
from kaspe.errors import KaspeError
from kaspe.settings import Settings

MOST_VALUES = 1_000_000
MOST_BYTES = 200_000_000


class DataFile(Settings):
    file: str
    columns: Annotated[list[str | int] | None, BeforeValidator(listed)] = Field(
        default=None, min_length=1
    )
    dataset: str | None = None
    sheet: str | None = None
    delimiter: str | None = Field(default=None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None


@dataclass(frozen=True)
class Observed:
    values: Array
    columns: list[str]  # the names of its last axis, if it has any
    note: str  # what was read, for the log and the report


def from_numbers(numbers: Any, source: str) -> Observed:
    try:
        if np.iscomplexobj(numbers):
            raise TypeError
        values = np.atleast_1d(np.array(numbers, dtype=float))
    except (TypeError, ValueError):
        raise KaspeError(
            f"{source} is not a rectangular array of real numbers. Check each entry."
        ) from None
    _check_size(values.size, source)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values.reshape(len(values), -1)))[0] + 1
        raise KaspeError(
            f"{source}, row {row}, column {column}: the value is missing or infinite. Fill it in, "
            "or leave that point out of both the data and the simulator."
        )
    return Observed(values, [], f"{values.size} values of shape {values.shape} from {source}.")


def read_observed(source: DataFile, folder: Path) -> Observed:
    path = require_file(folder / source.file)
    if is_binary(path):
        array = _read_array(path, source.dataset)
        if array.dtype.names is None and source.columns is None:
            return from_numbers(array, path.name)
        frame = _frame_of(array, path)
    else:
        frame = read_frame(path, source)
    everything = range(len(frame.names))
    columns = (
        [frame.find(name) for name in source.columns]
        if source.columns
        else frame.data_columns(everything)
    )
    _check_size(len(frame.rows) * len(columns), str(path))
    values, names = frame.numbers(columns), [frame.names[j] for j in columns]
    note = f"{len(values)} rows of {_some(names)} from {path.name}."
    if left_out := [
        frame.names[j] for j in sorted(set(everything) - set(columns)) if any(frame.cells(j))
    ]:
        note += f" Left out: {_some(left_out)}."
    if frame.skipped:
        note += f" Skipped {frame.skipped} rows of text above the data."
    return Observed(values, names if frame.header else [], note)


def read_frame(path: Path, source: DataFile) -> Frame:
    require_file(path, MOST_BYTES)
    return find_frame(read_grid(path, source.delimiter, source.decimal, source.sheet), path)


def is_binary(path: Path) -> bool:
    return path.suffix.lower() in (".npy", ".npz", ".h5", ".hdf5", ".hdf") or h5py.is_hdf5(path)


def _read_array(path: Path, dataset: str | None) -> Array:
    try:
        if path.suffix.lower() == ".npy":
            return _load(np.load(path, mmap_mode="r"), path)
        if path.suffix.lower() == ".npz":
            with np.load(require_file(path, MOST_BYTES)) as archive:
                return _load(archive[_choose(archive.files, dataset, path)], path)
        with h5py.File(path) as file:
            names: list[str] = []
            file.visititems(
                lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None
            )
            return _load(file[_choose(names, dataset, path)], path)
    except KaspeError:
        raise
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise KaspeError(
            f"{path} cannot be read ({error}). Save it again as plain numbers."
        ) from None


def _load(stored: Any, path: Path) -> Array:
    _check_size(stored.size, str(path))
    return np.array(stored)


def _choose(names: list[str], wanted: str | None, path: Path) -> str:
    matching = [name for name in names if wanted is None or name == wanted.strip("/")]
    if len(matching) != 1:
        raise KaspeError(
            f"{path} holds {_some(names)}. Name one, as in observed: {{file: ..., dataset: ...}}."
        )
    return matching[0]


def _frame_of(array: Array, path: Path) -> Frame:
    header = list(array.dtype.names) if array.dtype.names else None
    records = array.ravel() if header else array.reshape(len(array), -1)
    rows = [
        (i, [str(value) for value in record]) for i, record in enumerate(records.tolist(), start=1)
    ]
    return Frame(path, Grid(rows, "."), header, rows, 0)


def _check_size(size: int, source: str) -> None:
    if not 1 <= size <= MOST_VALUES:
        raise KaspeError(
            f"{source} holds {size:,} values, and one data set may have 1 to {MOST_VALUES:,}. "
            "Check it, or reduce it first."
        )


def _some(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:8])) + (
        f" and {len(names) - 8} more" if len(names) > 8 else ""
    )
