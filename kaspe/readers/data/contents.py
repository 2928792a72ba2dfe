"""What a file of observed data holds, whatever its format. One that is too large is refused."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.arrays import floats, is_xarray
from kaspe.data.labels import some
from kaspe.errors import KaspeError
from kaspe.readers.data import formats
from kaspe.readers.data.arrays import Loaders, open_arrays
from kaspe.readers.data.columns import readings_among
from kaspe.readers.data.delimited import text_tables
from kaspe.readers.data.names import names_a_time
from kaspe.readers.data.sources import MOST_VALUES, DataFile, check_size
from kaspe.readers.data.text import read_text

SAMPLE_BYTES = 100_000
VERY_WIDE = 20_000  # columns, past which bare numbers are taken as they are


def content_of(path: Path, source: DataFile) -> Any:
    """A list of tables, or anything that could also be given in memory."""
    match formats.kind_of(path):
        case "npy":
            with formats.reading(path, "an array"):
                check_size((stored := np.load(path, mmap_mode="r")).size, path)
                return np.array(stored)
        case "parquet":
            return formats.read_parquet(
                path, partial(check_size, source=path), len(source.columns or ())
            )
        case "workbook":
            return formats.sheet_tables(path, source)
        case "text":
            _check_size_ahead(path, source)
            table, *_ = tables = text_tables(read_text(path), str(path), source)
            is_bare = table.width > VERY_WIDE and not (table.header or source.columns)
            return table.values(np.arange(table.width)) if is_bare else tables
        case "json":
            entries = _entries(parsed := _json(path, source))
            return _chosen(entries, path, source.dataset) if entries else parsed
    with named_arrays(path, source) as arrays:
        return _chosen(arrays, path, source.dataset)


def _json(path: Path, source: DataFile) -> Any:
    if not (source.columns or source.dataset):
        _check_size_ahead(path, None)
    parsed = formats.read_json(path)
    if isinstance(parsed, dict) and {"columns", "data"} <= parsed.keys():  # pandas' orient="split"
        return [dict(zip(parsed["columns"], row, strict=False)) for row in parsed["data"]]
    return parsed


def _entries(parsed: Any) -> Loaders:
    return {name: partial(parsed.get, name) for name in parsed} if isinstance(parsed, dict) else {}


@contextmanager
def named_arrays(path: Path, source: DataFile) -> Iterator[Loaders]:
    """Of a file that holds any."""
    if (kind := formats.kind_of(path)) == "arrays":
        with (
            formats.reading(path, "arrays"),
            open_arrays(path, partial(check_size, source=path)) as arrays,
        ):
            yield arrays
    elif kind == "json":
        yield _entries(_json(path, source))
    else:
        yield {}


def _chosen(arrays: Loaders, path: Path, wanted: str | None) -> Any:
    """The array that is named, with any times beside it as its coordinate."""
    if not wanted:
        return _together(arrays, path)
    names = [name for name in arrays if wanted.strip("/") in (name, name.replace("/", "."))]
    if not names:
        raise _unnamed(arrays, path)
    data, group = _loaded(arrays[names[0]]()), names[0].rpartition("/")[0]
    beside = {x.rpartition("/")[2]: x for x in arrays if x.rpartition("/")[0] == group}
    timed = [own for own, name in beside.items() if names_a_time(own) and name != names[0]]
    for own in timed if isinstance(data, np.ndarray | list) else ():
        import xarray as xr

        with suppress(ValueError, TypeError):  # it is no array of that length, which harms no data
            times, array = np.array(arrays[beside[own]]()).squeeze(), xr.DataArray(floats(data))
            return array.assign_coords({own: (array.dims[array.shape.index(len(times))], times)})
    return data


def _loaded(stored: Any) -> Any:
    return (
        stored.load() if is_xarray(stored) else stored[()] if hasattr(stored, "attrs") else stored
    )


def _together(arrays: Loaders, path: Path) -> Any:
    """The only array, or netCDF's variables, or JSON's columns."""
    if len({name.rpartition("/")[0] for name in arrays}) > 1:
        raise _unnamed(arrays, path)
    loaded = {name.rpartition("/")[2]: load() for name, load in arrays.items()}
    if loaded and all(map(is_xarray, loaded.values())):
        import xarray as xr

        coordinates = {name for x in loaded.values() for name in x.coords}
        variables = {name: x.load() for name, x in loaded.items() if name not in coordinates}
        return xr.Dataset({name: x for name, x in variables.items() if x.ndim} or variables)
    lists = {name: x for name, x in loaded.items() if not np.isscalar(x)} or loaded
    nested = (x and isinstance(x[0], list | dict) for x in lists.values() if isinstance(x, list))
    if not (any(nested) or any(hasattr(x, "shape") for x in lists.values())):
        return lists
    if len(lists) != 1:
        raise _unnamed(arrays, path)
    return _loaded(*lists.values())


def _unnamed(arrays: Loaders, path: Path) -> KaspeError:
    mend = "Name one, as in observed: {file: ..., dataset: ...}."
    return KaspeError(f"{path} holds {some(list(arrays))}. {mend}")


def _check_size_ahead(path: Path, source: DataFile | None) -> None:
    """Refuse a text far past the limit from its start and its length, without parsing it all."""
    if (growth := path.stat().st_size / SAMPLE_BYTES) < 20:
        return
    head = read_text(path, SAMPLE_BYTES)
    values = head.count("}") or len(re.findall(r"\d[\d.eE+-]*(?:,\d+;)?", head))
    if source and "\n" in head:
        with suppress(KaspeError):
            tables = text_tables(head.rpartition("\n")[0], str(path), source)
            values = min(math.prod(reading.shape) for reading in readings_among(tables, source))
    if growth * values > 1.5 * MOST_VALUES:  # the first lines may be the shortest
        check_size(float(f"{growth * values:.2g}"), path, "about ")
