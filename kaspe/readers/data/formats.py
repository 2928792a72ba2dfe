"""Open a file of any format, as arrays or as cells. Libraries are imported only when needed."""

import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from kaspe.data.labels import some
from kaspe.errors import KaspeError
from kaspe.readers.data import matlab, netcdf
from kaspe.readers.data.cells import is_number, is_value
from kaspe.readers.data.frames import Frame
from kaspe.readers.data.grids import Grid, grid_of
from kaspe.readers.data.workbooks import OLD_EXCEL, sheets_in

MOST_BYTES = 200_000_000
MOST_VALUES = 1_000_000  # in one data set
ARCHIVES = (".npz", ".h5", ".hdf5", ".hdf")
UNREAD = {
    "R's own format": (".rds", ".rda", ".rdata"),
    "a pickle, which could run code": (".pkl", ".pickle", ".pt", ".pth"),
    "compressed": (".gz", ".bz2", ".xz", ".zip", ".7z"),
    "a format that kaspe does not read": (".ods", ".numbers", ".xlsb", ".sav", ".dta", ".feather"),
}


def kind_of(path: Path) -> str:
    """array, archive, workbook, parquet or text. The content counts, for names are often wrong."""
    with path.open("rb") as file:
        start, suffix = file.read(20), path.suffix.lower()
    if suffix == ".npy":
        return "array"
    if suffix in ARCHIVES or h5py.is_hdf5(path):
        return "archive"
    if start.startswith(netcdf.CLASSIC) or matlab.is_matlab(path, start):
        return "archive"
    for what, suffixes in UNREAD.items():
        if suffix in suffixes:
            raise KaspeError(f"{path} is {what}. Save the data as a plain CSV file.")
    if start.startswith((OLD_EXCEL, b"PK\x03\x04")):
        return "workbook"
    return "parquet" if start.startswith(b"PAR1") or suffix == ".parquet" else "text"


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Each library has errors of its own for a damaged file."""
    try:
        yield
    except KaspeError:
        raise
    except Exception as error:
        raise KaspeError(
            f"{path} cannot be read as {what} ({error}). Save it again as plain numbers, or as CSV."
        ) from None


@contextmanager
def open_archive(path: Path, most_values: float = math.inf) -> Iterator[Mapping[str, Any]]:
    """The named arrays of an HDF5, netCDF, npz or MATLAB file. Each is loaded by calling it."""

    def checked(shape: tuple[int, ...]) -> None:
        if math.prod(shape) > most_values:
            raise too_large(str(path), f"{math.prod(shape):,}", most_values)

    def from_hdf5(item: h5py.Dataset) -> Any:
        checked(item.shape)
        if netcdf.CONVENTIONS & set(item.attrs):
            return netcdf.unpacked_hdf5(item)
        return item[()].T if "MATLAB_class" in item.attrs else item  # MATLAB reverses the axes

    def from_npz(name: str) -> Any:
        with zipfile.ZipFile(path) as zipped, zipped.open(f"{name}.npy") as member:
            major, _ = np.lib.format.read_magic(member)
            read = np.lib.format.read_array_header_1_0
            checked((read if major == 1 else np.lib.format.read_array_header_2_0)(member)[0])
        return archive[name]

    def from_netcdf(stored: Any) -> Any:
        checked(stored.shape)
        return netcdf.unpacked(stored)

    with path.open("rb") as stream:
        start = stream.read(20)
    if netcdf.is_netcdf(path):
        with netcdf.open_groups(path) as groups:
            yield {
                f"{prefix}{name}": partial(from_netcdf, group[name])
                for prefix, group in groups.items()
                for name in group.variables
            }
    elif h5py.is_hdf5(path):
        with h5py.File(path) as file:
            names: list[str] = []
            file.visit_links(names.append)
            items = {
                name: item for name in names if isinstance(item := file.get(name), h5py.Dataset)
            }
            yield {name: lambda item=item: from_hdf5(item) for name, item in items.items()}
    elif matlab.is_matlab(path, start):
        yield matlab.arrays_in(path, checked)
    else:
        with path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as archive:
            yield {name: lambda name=name: from_npz(name) for name in archive.files}


def read_netcdf(path: Path, most_values: float) -> Any:
    """The Dataset of a file that has its variables in one group. Otherwise None."""
    import xarray as xr

    with netcdf.open_groups(path) as groups:
        filled = [group for group in groups.values() if group.data_vars]
        if len(filled) != 1 or sum(x.size for x in filled[0].values()) > most_values:
            return None
        return xr.Dataset({name: netcdf.unpacked(x) for name, x in filled[0].items()}).load()


def name_in(parts: Mapping[str, Any], wanted: str | None, path: Path) -> str:
    """A field of a struct may be written as MATLAB does, data.y."""
    matching = [name for name in parts if wanted is None or name == wanted.strip("/")]
    matching = matching or [name for name in parts if name.replace("/", ".") == wanted]
    if len(matching) != 1:
        raise KaspeError(
            f"{path} holds {some(list(parts))}. Name one, as in observed: "
            "{file: ..., dataset: ...}."
        )
    return matching[0]


def check_size(size: int, source: str) -> None:
    if not 1 <= size <= MOST_VALUES:
        raise too_large(source, f"{size:,}", MOST_VALUES)


def too_large(source: str, count: str, most: float) -> KaspeError:
    return KaspeError(
        f"{source} holds {count} values, and one data set may have 1 to {most:,.0f}. Check it, "
        "or reduce it first."
    )


def unpacked_size(path: Path) -> int:
    if not zipfile.is_zipfile(path):
        return path.stat().st_size
    with reading(path, "a workbook"), zipfile.ZipFile(path) as archive:
        return sum(member.file_size for member in archive.infolist())


def sheet_grid(path: Path, sheet: str | None, decimal: str | None) -> Grid:
    with reading(path, "a workbook"):
        sheets = sheets_in(path)
        grids = [
            grid_of((list(map(_text, row)) for row in rows), str(path), decimal)
            for name, rows in sheets.items()
            if sheet in (None, name)
        ]
    filled = [grid for grid in grids if any(map(is_number, grid.cells))]
    filled = filled or [grid for grid in grids if any(map(is_value, grid.cells))]
    if len(filled := filled or [grid for grid in grids if len(grid)]) != 1:
        raise KaspeError(
            f"{path} has the sheets {list(sheets)}. Name the one with the data, as in "
            "observed: {file: ..., sheet: ...}."
        )
    return filled[0].padded()  # a sheet stores no trailing blanks


def read_parquet(path: Path, columns: int = 0, most_values: float = math.inf) -> Any:
    """A DataFrame. `columns` is how many of them are wanted, if not all."""
    with reading(path, "Parquet"), path.open("rb") as stream:
        import fastparquet

        file = fastparquet.ParquetFile(stream)
        numeric = sum(getattr(kind, "kind", "O") == "f" for kind in file.dtypes.values())
        if (count := file.count() * (columns or max(1, numeric - 1))) > most_values:
            raise too_large(str(path), f"at least {count:,}", most_values)
        return file.to_pandas()


def parse_json(text: str) -> Any:
    """None unless the text is JSON, or JSON on each line."""
    if not text[:1000].lstrip().startswith(("[", "{")):
        return None
    for candidate in (text, f"[{','.join(filter(str.strip, text.splitlines()))}]"):
        try:
            return json.loads(candidate)
        except (ValueError, RecursionError):
            continue
    return None


def refuse_broken_json(text: str, path: Path) -> None:
    """Read as a table, it would get a message that hides the cause."""
    if path.suffix.lower() == ".json" and text.lstrip().startswith(("[", "{", "/")):
        try:
            json.loads(text)
        except (ValueError, RecursionError) as error:
            raise KaspeError(
                f"{path} is not valid JSON ({error}). Correct it: JSON allows no comments, and no "
                "comma after the last entry."
            ) from None


def frame_of(table: Any, source: str) -> Frame:
    """The cells of a DataFrame, with its index in front unless that merely counts."""
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in table.columns]
    unnamed = names == [str(j) for j in range(len(names))]
    parts = [table.astype(object).where(table.notna(), "NaN").to_numpy()]
    index = table.index
    counts = index.nlevels == 1 and np.array_equal(index, np.arange(len(table)))
    levels = [] if counts else [index.get_level_values(k) for k in range(index.nlevels)]
    parts[:0] = [np.array([[_label(label)] for label in level], object) for level in levels]
    names[:0] = [str(level.name or "index") for level in levels]
    cells = np.frompyfunc(_text, 1, 1)(np.hstack(parts))
    numbers = np.arange(1, len(cells) + 1)
    headers, index_names = [] if unnamed else [names], names[: len(levels)]
    return Frame(source, cells, numbers, headers, row_names=len(levels), index_names=index_names)


def _label(label: Any) -> str:
    return str(label).removesuffix(" 00:00:00") if hasattr(label, "year") else str(label)


def _text(value: Any) -> str:
    """A float's shortest exact form, with a fourth decimal where three could pass for thousands."""
    if isinstance(value, float | np.floating):
        text = repr(float(value))
        return text + "0" * (text[-4:-3] == "." and "e" not in text)
    return "" if value is None else " ".join(_label(value).split())
