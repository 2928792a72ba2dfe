"""Several data sets from one table or one dict, and the conditions of their rows."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.arrays import Array, is_pandas
from kaspe.data.axes import by_label
from kaspe.data.labels import composed, some
from kaspe.errors import KaspeError
from kaspe.readers.data.advice import flow_style
from kaspe.readers.data.columns import readings_among
from kaspe.readers.data.contents import content_of
from kaspe.readers.data.observed import readings_in_memory, repeated, tables_of
from kaspe.readers.data.readings import Observed, Readings
from kaspe.readers.data.screening import holds
from kaspe.readers.data.sources import DataFile, Handling
from kaspe.readers.data.table import Table

MOST_DATASETS = 10_000
Conditions = dict[str, Array]  # with a value for each row, of the type that it was written in


@dataclass(frozen=True)
class Group:
    # Given the columns that were chosen for another group, if any: a short one tells less.
    readings: Callable[[list[str]], Readings]
    conditions: Conditions = field(default_factory=dict)
    rows: Array = field(default_factory=lambda: np.empty(0, int))  # their numbers in a file

    def conditions_of(self, observed: Observed) -> Conditions:
        """For the rows that were read, in their order."""
        rows = self.rows if len(self.rows) else np.arange(len(observed.values)) + 1
        if observed.rows is None or any(len(x) != len(rows) for x in self.conditions.values()):
            return self.conditions
        return {
            name: x[np.searchsorted(rows, observed.rows)] for name, x in self.conditions.items()
        }


Groups = dict[str, Group]  # a lone data set has the name ""


def groups_in_file(source: DataFile, folder: Path) -> Groups:
    by, path = source.by or [], folder / source.file
    table = table_with([*by, *source.conditions], path, source)
    # Positions count in the whole file, so they become names before any column is taken out.
    names = [table.names[j] for j in table.find([*by, *source.conditions])]
    columns = [table.names[j] for j in table.find(source.columns or [])]
    if len({*names, *columns}) < len(names) + len(columns):
        raise KaspeError("by, conditions and columns name a column twice. Give each its own.")
    [table], _ = repeated([table], source)
    places = table.find(names)
    conditions = {
        str(given) if isinstance(given, str) else table.names[j]: _condition(table, j, source)
        for given, j in zip(source.conditions, places[len(by) :], strict=True)
    }
    if not (rest := table.without(places)).width:
        raise KaspeError(f"{path} has no column left for the data. Add one.")

    def readings(rows: Array, chosen: list[str]) -> Readings:
        own = source.model_copy(update={"columns": columns or chosen or None})
        tables = [rest.only(rows)]
        return Readings(readings_among(tables, own), source, tables=tables)

    return {
        name: Group(partial(readings, x), {k: y[x] for k, y in conditions.items()}, table.rows[x])
        for name, x in _rows(table, places[: len(by)]).items()
    }


def table_with(columns: Sequence[str | int], path: Path, source: DataFile) -> Table:
    """The one likely way to take a file's rows that has these columns."""
    tables, failures = [], []
    for table in tables_of(content_of(path, source), str(path), source, by_force=True):
        try:
            table.find(columns)
            tables.append(table)
        except KaspeError as error:
            failures.append(error)
    if len(tables := [table for table in tables if not table.unlikely] or tables[:1]) > 1:
        ways = (f"  {flow_style(x.options)}  # {len(x)} rows. {' '.join(x.notes)}" for x in tables)
        raise KaspeError(
            "\n".join([f"{path} can be read in several ways. Add one of these to observed:", *ways])
        )
    if not tables:
        raise failures[0]
    return tables[0]


def _rows(table: Table, by: list[int]) -> dict[str, Array]:
    if not by:
        return {"": np.arange(len(table))}
    rows = defaultdict(list)
    for i, names in enumerate(zip(*(table.texts(j).tolist() for j in by), strict=True)):
        rows["/".join(name.removesuffix(".0") for name in names)].append(i)
    _check_count(len(rows))
    return {name: np.array(own) for name, own in rows.items()}


def _condition(table: Table, j: int, handling: Handling) -> Array:
    x = table.as_written(j)
    coded = (
        np.isin(x, list(map(str, handling.na_values)))
        if x.dtype.kind == "U"
        else holds(x, handling.na_values)
    )
    for i in np.flatnonzero(coded):
        table.refuse(i, j, f"{x[i]} is one of the na_values. Fill it in, or remove the row")
    return x


def groups_in_memory(datasets: Mapping[Any, Any], conditions: Any, handling: Handling) -> Groups:
    """`conditions` are names of columns in each data set, or for each data set a dict of arrays."""
    _check_count(len(datasets))
    [(commonest, count)] = Counter(composed(str(name)) for name in datasets).most_common(1)
    if count > 1:
        raise KaspeError(
            f"{count} data sets have names that read alike, as {commonest!r}. Rename one, or join "
            "them if they are one."
        )
    if isinstance(conditions, Mapping) and conditions.keys() != datasets.keys():
        raise KaspeError(
            f"conditions has {some([*conditions])}, but the data sets are {some([*datasets])}. "
            "Give each one's conditions under its name, or list the columns that hold them."
        )
    each = conditions if isinstance(conditions, Mapping) else dict.fromkeys(datasets, conditions)
    groups = {}
    for name, data in datasets.items():
        try:
            groups[str(name)] = group_in_memory(data, each[name], handling)
        except KaspeError as error:
            raise KaspeError(f"data set {name!r}: {error}") from None
    return groups


def group_in_memory(data: Any, conditions: Any, handling: Handling) -> Group:
    if isinstance(conditions, str | Sequence):
        names = [conditions] if isinstance(conditions, str) else list(conditions)
        if isinstance(data, str | Path):
            source = DataFile(file=str(data), conditions=names, **handling.given)
            return groups_in_file(source, Path())[""]
        if not (is_pandas(data) or isinstance(data, Mapping)) or set(names) - set(data.keys()):
            raise KaspeError(
                f"conditions: the observed data have no columns {some(names)}. Give a DataFrame "
                "that has them, or give conditions as a dict of arrays."
            )
        conditions = {name: data[name] for name in names}
        data = (
            data.drop(columns=names)
            if is_pandas(data)
            else {k: x for k, x in data.items() if k not in names}
        )
    readings = readings_in_memory(data, handling)
    if conditions is None:
        return Group(lambda _: readings)
    example = next(iter(data.values())) if isinstance(data, Mapping) else data
    rows = readings.shape[0] if isinstance(data, str | Path) else len(np.atleast_1d(example))
    typed = {
        str(k): _typed(str(k), x, rows, handling) for k, x in by_label(conditions, example).items()
    }
    return Group(lambda _: readings, typed)


def _typed(name: str, values: Any, rows: int, handling: Handling) -> Array:
    import pandas as pd

    if np.ndim(values) > 1 or np.ma.is_masked(values):
        raise KaspeError(f"conditions: give {name!r} one value for each row, or one for all.")
    column = np.full(rows, values) if np.ndim(values) == 0 else np.asarray(values)
    return _condition(Table.of(pd.DataFrame({name: column}), "conditions"), 0, handling)


def _check_count(count: int) -> None:
    if not 1 <= count <= MOST_DATASETS:
        raise KaspeError(f"There are {count:,} data sets. Give 1 to {MOST_DATASETS:,}.")
