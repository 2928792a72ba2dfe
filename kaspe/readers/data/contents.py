"""What a file of observed data holds, whatever its format. One that is too large is refused."""

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.arrays import is_xarray
from kaspe.errors import KaspeError
from kaspe.readers.data import formats, netcdf
from kaspe.readers.data.cells import plain_numbers
from kaspe.readers.data.formats import MOST_VALUES, check_size
from kaspe.readers.data.grids import Grid, text_grids
from kaspe.readers.data.in_memory import of_dataset
from kaspe.readers.data.sources import DataFile
from kaspe.readers.data.tabular import frames_in, readings_among
from kaspe.readers.data.text import read_text, require_file

SAMPLE_BYTES = 200_000
VERY_WIDE = 20_000  # columns, past which bare numbers are taken as they are


def content_of(path: Path, source: DataFile) -> Any:
    """Grids of cells, a DataFrame, or numbers."""
    kind = formats.kind_of(path)
    if kind == "array":
        with formats.reading(path, "an array"):
            stored = np.load(path, mmap_mode="r")
            check_size(stored.size, str(path))
            return np.array(stored)
    if kind == "archive":
        with formats.reading(path, "arrays"):
            return _archive_content(path, source)
    require_file(path, formats.MOST_BYTES)
    if kind == "parquet":
        return formats.read_parquet(path, len(source.columns or ()), MOST_VALUES)
    if kind == "workbook":
        if (size := formats.unpacked_size(path)) > formats.MOST_BYTES:
            raise KaspeError(
                f"{path} unpacks to {size:,} bytes, and the limit is {formats.MOST_BYTES:,}. Save "
                "the observed data in a file of their own."
            )
        return [formats.sheet_grid(path, source.sheet, source.decimal)]
    _check_size_ahead(path, source)
    text = read_text(path)
    if (parsed := formats.parse_json(text)) is not None:
        return _json_content(parsed, path, source)
    formats.refuse_broken_json(text, path)
    grids = text_grids(text, str(path), source.delimiter, source.decimal)
    return _bare_numbers(grids[0]) if _is_bare(grids[0], source) else grids


def is_grids(content: Any) -> bool:
    return isinstance(content, list) and bool(content) and isinstance(content[0], Grid)


def _archive_content(path: Path, source: DataFile) -> Any:
    if not source.dataset and netcdf.is_netcdf(path):
        dataset = formats.read_netcdf(path, 10 * MOST_VALUES)
        if dataset is not None and (content := of_dataset(dataset)) is not None:
            return content
    with formats.open_archive(path, MOST_VALUES) as parts:
        stored = parts[formats.name_in(parts, source.dataset, path)]()
        return stored.load() if is_xarray(stored) else np.array(stored)


def _json_content(parsed: Any, path: Path, source: DataFile) -> Any:
    if not isinstance(parsed, dict):
        return parsed
    if source.dataset:
        return parsed[formats.name_in(parsed, source.dataset, path)]
    if {"columns", "data"} <= set(parsed):  # as pandas writes with orient="split"
        return [dict(zip(parsed["columns"], row, strict=False)) for row in parsed["data"]]
    lists = {name: part for name, part in parsed.items() if isinstance(part, list | dict)}
    nested = any(
        isinstance(part, list) and part and isinstance(part[0], list | dict)
        for part in lists.values()
    )
    return lists[formats.name_in(lists, None, path)] if nested else lists or parsed


def _is_bare(grid: Grid, source: DataFile) -> bool:
    wide = len(grid) > 0 and grid.lengths.min() == grid.lengths.max() > VERY_WIDE
    return bool(wide and not source.columns and _bare_numbers(grid) is not None)


def _bare_numbers(grid: Grid) -> Any:
    values = plain_numbers(grid.block(grid.lengths[0]).ravel(), grid.decimal or ".")
    return None if values is None else values.reshape(len(grid), -1)


def _check_size_ahead(path: Path, source: DataFile) -> None:
    """Refuse a text far past the limit from its start and its length, without parsing it."""
    if (growth := path.stat().st_size / SAMPLE_BYTES) < 10:
        return
    head, values = read_text(path, SAMPLE_BYTES), 0
    is_json = head.lstrip().startswith(("[", "{"))
    if "\n" in head and not is_json:
        with path.open("rb") as file:
            chunks = iter(lambda: file.read(SAMPLE_BYTES), b"")
            lines = [max(chunk.count(b"\n"), chunk.count(b"\r")) for chunk in chunks]
        growth = min(growth, sum(lines) / lines[0])  # the first lines may be the shortest
        values = len(re.findall(r"(?m)^.*\w", head))  # one a line, if they cannot be parsed
        with suppress(KaspeError):
            rows = head.rpartition("\n")[0]
            grids = text_grids(rows, str(path), source.delimiter, source.decimal)
            readings = readings_among(frames_in(grids, source), source)
            values = min(math.prod(reading.shape) for reading in readings)
    elif not (source.columns or source.dataset):
        values = head.count("}") or len(re.findall(r"\d[\d.eE+-]*(?:,\d+;)?", head))
    if (estimate := growth * values) > 1.3 * MOST_VALUES:
        raise formats.too_large(str(path), f"about {float(f'{estimate:.2g}'):,.0f}", MOST_VALUES)
