"""Every reading that the observed data allow, from a file, an array or a DataFrame.

A file gives tables or an array. `columns.py` lists the readings of each table, and `choice.py`
later lets the simulator choose among them.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.arrays import floats, is_pandas, is_xarray
from kaspe.data.axes import as_texts, axes_of
from kaspe.data.labels import some
from kaspe.errors import KaspeError
from kaspe.graphs import is_graph
from kaspe.readers.data.columns import readings_among
from kaspe.readers.data.contents import content_of, named_arrays
from kaspe.readers.data.readings import Observed, Readings
from kaspe.readers.data.sources import DataFile, DataParts, Handling, check_size
from kaspe.readers.data.table import Table, as_text
from kaspe.readers.data.times import times_among
from kaspe.readers.data.totals import without_totals

AS_USUAL = Handling()


def readings_in(
    source: DataFile | DataParts | list[Any], folder: Path, handling: Handling = AS_USUAL
) -> Readings:
    """Of what a config gives as `observed`. A part takes on the `handling` of the whole."""
    if isinstance(source, list):
        return readings_in_memory(source, handling)
    source = source.model_copy(update=handling.given | source.given)
    if isinstance(source, DataParts):
        parts = {name: partial(readings_in, x, folder, source) for name, x in source.parts.items()}
        return Readings(_not_one(parts), DataFile(file=""), parts, exact=True)
    if source.by or source.conditions:
        raise KaspeError("by and conditions belong to one table. Use a file, in place of parts.")
    path, parts = folder / source.file, {}
    with named_arrays(path, source) as arrays:
        names = list(arrays) if len(arrays) > 1 and not (source.dataset or source.columns) else []
    for name in names:  # the fields of one struct go by their own names
        own = name.rpartition("/")[2] if len({x.rpartition("/")[0] for x in names}) == 1 else name
        parts[own] = partial(readings_in, source.model_copy(update={"dataset": name}), folder)
    try:
        return replace(_readings(content_of(path, source), str(path), source), parts=parts)
    except KaspeError as error:
        if not parts:
            raise
        return Readings(error, source, parts)


def readings_in_memory(data: Any, handling: Handling = AS_USUAL) -> Readings:
    """Of an array, nested lists, a Series, a DataFrame, a DataArray, a graph or a dict of those."""
    if isinstance(data, str | Path):
        return readings_in(DataFile(file=str(data)), Path(), handling)
    source = DataFile(file="", **handling.given)
    if not isinstance(data, Mapping):
        return _readings(data, "observed", source)
    parts = {
        str(name): partial(readings_in_memory, x, handling) for name, x in _alike(data).items()
    }
    try:
        return replace(_readings(data, "observed", source), parts=parts, exact=True)
    except KaspeError as error:
        return Readings(error, source, parts, exact=True)


def _alike(parts: Mapping[Any, Any]) -> dict[Any, Any]:
    """Series that have the same labels, in the order of the first. Row numbers are no labels."""
    aligned, orders = dict(parts), dict[frozenset[Any], Any]()
    for name, x in parts.items():
        if is_pandas(x) and x.index.is_unique and (x.index.name or x.index.dtype.kind != "i"):
            aligned[name] = x.loc[orders.setdefault(frozenset(x.index), x.index)]
    return aligned


def _not_one(parts: Mapping[str, Any]) -> KaspeError:
    return KaspeError(f"The observed data have the parts {some([*parts])}, and are not one table.")


def _readings(content: Any, name: str, source: DataFile) -> Readings:
    if is_graph(content):
        return Readings(_array(content, name), source, tables=[_ties_of(content)])
    if hasattr(content, "data_vars") and len(content) == 1:
        [content] = content.values()
    whole = _whole_tables(content, name, by_force=bool(source.columns or source.frequencies))
    if not whole:
        return Readings(_array(content, name), source)
    return Readings(
        readings_among(*repeated(_without_totals(whole, source), source)), source, tables=whole
    )


def _ties_of(graph: Any) -> Table:
    """First each node in a row of its own, and then the ties."""
    y, nodes = floats(graph), axes_of(graph)[0].labels
    rows = [(node, "", "") for node in graph]
    rows += [(nodes[i], nodes[j], y[i, j]) for i, j in np.argwhere(y)]
    cells = np.frompyfunc(as_text, 1, 1)(np.array(rows, object))
    return Table("observed", cells, np.arange(len(rows)) + 1, ["from", "to", "weight"])


def tables_of(content: Any, name: str, source: DataFile, by_force: bool) -> list[Table]:
    return _without_totals(_whole_tables(content, name, by_force), source)


def _without_totals(tables: list[Table], source: DataFile) -> list[Table]:
    return [each for table in tables for each in without_totals(table, source.totals)]


def _whole_tables(content: Any, name: str, by_force: bool) -> list[Table]:
    """Numbers that have no labels make a table only `by_force`."""
    first = content[0] if isinstance(content, list) and content else None
    if isinstance(first, Table):
        return content
    fields = isinstance(content, np.ndarray) and content.dtype.names
    named = isinstance(content, Mapping) or isinstance(first, Mapping)
    if not (by_force or fields or named or is_pandas(content)):
        return []
    try:
        frame = _data_frame(content.ravel() if fields else content)
    except (TypeError, ValueError) as error:
        raise KaspeError(f"{name} is not a table ({error}). Give columns of one length.") from None
    check_size(max(len(frame), frame.size // 10), name)
    if not frame.size:
        raise KaspeError(f"{name} holds no values. Check it.")
    return [Table.of(frame, name)]


def repeated(tables: list[Table], source: DataFile) -> tuple[list[Table], DataFile]:
    """With each row as often as its frequency says, and the source that then picks the columns."""
    if not source.frequencies:
        return tables, source
    [j] = (table := tables[0]).find([source.frequencies])
    counts = table.values([j])[:, 0]
    for i in np.flatnonzero(~(counts >= 0) | (counts % 1 != 0)):
        table.refuse(i, j, "a frequency must be a whole number, from 0. Correct it")
    check_size(counts.sum(), table.source)
    rows = table.only(np.repeat(np.arange(len(table)), counts.astype(int))).without([j])
    columns = source.columns and [table.names[k] for k in table.find(source.columns)]
    rows = rows.noting(f"Repeated each row as {table.names[j]!r} says.")
    return [rows], source.model_copy(update={"columns": columns})


def _data_frame(data: Any) -> Any:
    import pandas as pd

    if is_xarray(data):
        data = data.to_dataset(name=data.name or "y") if data.ndim == 1 else data.to_pandas()
    if hasattr(data, "data_vars"):
        if len({x.dims for x in data.values()}) > 1:
            raise _not_one(data)
        if data.dims:
            frame = data.to_dataframe()
            others = [name for name in data.coords if name in frame]
            return frame.set_index(others, append=True) if others else frame
        data = {name: x.item() for name, x in data.items()}
    if isinstance(data, Mapping) and all(map(np.isscalar, data.values())):
        data = [data]
    is_array = isinstance(data, np.ndarray) and not data.dtype.names
    return pd.DataFrame(data.reshape(len(data), -1) if is_array else data)


def _array(numbers: Any, name: str) -> Observed:
    try:
        values = np.atleast_1d(floats(numbers)).copy()
    except (TypeError, ValueError) as error:
        mend = "Check each entry."
        raise KaspeError(
            f"{name} is not a rectangular array of real numbers: {error}. {mend}"
        ) from None
    check_size(values.size, name)
    for place in np.argwhere(np.isinf(values)) + 1:
        raise KaspeError(f"{name}, row {place[0]}: the value is infinite. Correct it.")
    along = []
    for axis, dim in enumerate(numbers.dims if is_xarray(numbers) else ()):
        labels = {
            k: x.values for k, x in numbers.coords.items() if x.dims == (dim,) and k != numbers.name
        }
        times = times_among((str(k), as_texts(x)) for k, x in labels.items())
        along += [replace(times, axis=axis)] if times else []
    note = f"{values.size} values of shape {values.shape} from {Path(name).name}."
    return Observed(values, [], note, name, axes=axes_of(numbers), along=along)
