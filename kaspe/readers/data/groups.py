"""Several data sets from one table or one dict, and the conditions of their rows."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.arrays import Array, is_pandas
from kaspe.data.labels import composed, some
from kaspe.errors import KaspeError
from kaspe.readers.data.cells import is_gap, is_value, shown_decimal
from kaspe.readers.data.choice import Readings
from kaspe.readers.data.frames import Frame
from kaspe.readers.data.missing_codes import holds
from kaspe.readers.data.observed import readings_in_memory, table_in
from kaspe.readers.data.screening import Handling
from kaspe.readers.data.sources import DataFile
from kaspe.readers.data.tabular import readings_among
from kaspe.readers.data.totals import without_totals

MOST_DATASETS = 10_000
SPREADSHEET_ERRORS = {"#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"}
Conditions = dict[str, Array]  # numbers or texts, one for each row


@dataclass(frozen=True)
class Group:
    # Given the columns that were chosen for another group, if any: a short one tells less.
    readings: Callable[[list[str]], Readings]
    conditions: Conditions = field(default_factory=dict)
    rows: int = 0
    cells: Mapping[str, Array] = field(default_factory=dict)  # of each column, as they were given


Groups = dict[str, Group]  # a lone data set has the name ""


def groups_in_file(source: DataFile, folder: Path) -> Groups:
    frame, places = _frame(source, folder)
    by, conditions = places[: bool(source.by)], places[bool(source.by) :]
    # Positions count in the whole file, so they are turned into names before columns are taken out.
    picked = source.columns and [frame.names[j] for j in frame.find(source.columns)]
    if picked and set(picked) & {frame.names[j] for j in places}:
        raise KaspeError("columns lists the data alone. Take the by and conditions out of it.")
    names = list(source.conditions)
    given = {
        name if isinstance(name, str) else frame.names[j]: _condition(frame, j)
        for name, j in zip(names, conditions, strict=True)
    }
    _require_no_codes(given, source)
    rest = _without(frame, places)

    def readings(rows: Array, chosen: list[str]) -> Readings:
        own = source.model_copy(update={"columns": picked or chosen or None, "totals": False})
        return Readings(readings_among([rest.only(rows)], own), source.file, handling=source)

    return {
        name: Group(
            partial(readings, rows),
            {k: x[rows] for k, x in given.items()},
            len(rows),
            dict(zip(rest.names, rest.cells[rows].T, strict=True)) if rest.headers else {},
        )
        for name, rows in _rows(frame, by).items()
    }


def _frame(source: DataFile, folder: Path) -> tuple[Frame, list[int]]:
    wanted, failures = [*([source.by] if source.by else []), *source.conditions], []
    for frame in table_in(source, folder):
        try:
            places = frame.find(wanted)
        except KaspeError as error:
            failures.append(error)
            continue
        if len(set(places)) < len(places):
            raise KaspeError("by and conditions name a column twice. Give each its own.")
        return next(f for f in without_totals(frame, source.totals) if not f.fallback), places
    raise failures[0]


def _without(frame: Frame, places: list[int]) -> Frame:
    if not (kept := [j for j in range(frame.width) if j not in places]):
        raise KaspeError(f"{frame.source} has no column left for the data. Add one.")
    headers = [[row[j] for j in kept] for row in (frame.names, *frame.headers[1:])]
    cells = frame.cells[:, kept]
    decimal = frame.decimal or shown_decimal(cells[:10_000].ravel())
    labelled = sum(j < frame.row_names for j in kept)
    return replace(frame, cells=cells, headers=headers, decimal=decimal, row_names=labelled)


def _texts(frame: Frame, j: int) -> Array:
    for i in np.flatnonzero(
        [
            (is_gap(cell) and cell.lower() != "none") or cell in SPREADSHEET_ERRORS
            for cell in frame.cells[:, j]
        ]
    ):
        raise KaspeError(
            f"{frame.source}, row {frame.numbers[i]}: {frame.names[j]!r} is "
            f"{str(frame.cells[i, j])!r}, which means missing. Name it on every row, "
            "or remove the row."
        )
    return _spelled_alike(frame.cells[:, j].astype(str))


def _spelled_alike(texts: Array) -> Array:
    """Texts that differ only in how their accents are encoded take the spelling of the first."""
    firsts: dict[str, str] = {}
    return np.array([firsts.setdefault(composed(text), text) for text in texts.tolist()], str)


def _require_no_codes(conditions: Conditions, handling: Handling) -> None:
    for name, x in conditions.items():
        if x.dtype.kind == "f" and (coded := holds(x, handling.na_values)).any():
            raise KaspeError(
                f"The condition {name!r} holds {x[coded][0]:g}, one of the na_values. Give it a "
                "value for every trial, or remove those trials."
            )


def _condition(frame: Frame, j: int) -> Array:
    """A column with a few typos among its numbers is refused, and not taken for text."""
    texts = _texts(frame, j)
    numeric = np.mean([is_value(text) for text in np.unique(texts)]) > 0.5
    return frame.values([j])[0][:, 0] if numeric else texts


def _rows(frame: Frame, by: list[int]) -> dict[str, Array]:
    if not by:
        return {"": np.arange(len(frame.cells))}
    rows = defaultdict(list)
    for i, name in enumerate(_texts(frame, by[0]).tolist()):
        rows[name.removesuffix(".0")].append(i)  # as a spreadsheet stores a whole number
    _check_count(len(rows))
    return {name: np.array(own) for name, own in rows.items()}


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
        lacking = [name for name in datasets if name not in conditions]
        raise KaspeError(
            f"conditions has {some(list(conditions))}{f', but not {some(lacking)}' * bool(lacking)}"
            ". Give the conditions of each data set under its name, or list the columns that hold "
            "them."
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
        data = {name: part for name, part in data.items() if name not in names}
    given = {} if conditions is None else {str(k): _array(k, x) for k, x in conditions.items()}
    _require_no_codes(given, handling)
    readings = readings_in_memory(data, handling)
    rows = (
        len(next(iter(data.values())) if isinstance(data, Mapping) else data)
        if any(x.ndim == 0 for x in given.values())
        else 0
    )
    given = {name: x if x.ndim else np.full(rows, x) for name, x in given.items()}
    return Group(lambda _: readings, given, cells=_cells(data))


def _cells(data: Any) -> dict[str, Array]:
    if not is_pandas(data):
        return {}
    named = [name for name in data.index.names if name is not None]
    columns = [(name, data.index.get_level_values(name)) for name in named]
    columns += list(data.items()) if data.ndim == 2 else []
    return {str(name): np.asarray(values).astype(str) for name, values in columns}


def require_one_order(groups: Groups, used: Collection[str]) -> None:
    """Rows are matched to the simulator's by position, so a column that keys them must agree."""
    orders: dict[tuple[str, frozenset[str]], tuple[str, list[str]]] = {}
    for name, group in groups.items():
        for column in sorted(group.cells.keys() - set(used)):
            keys = group.cells[column].tolist()
            if len(set(keys)) < len(keys):
                continue
            other, order = orders.setdefault((column, frozenset(keys)), (name, keys))
            if order != keys:
                raise KaspeError(
                    f"{column!r} runs {some(keys)} in data set {name!r}, but {some(order)} in "
                    f"{other!r}. Sort each one's rows in the simulator's order. If that column "
                    "has no bearing on the order, delete it."
                )


def _array(name: str, values: Any) -> Array:
    import pandas as pd

    x = np.asarray(values)
    if x.ndim > 1 or np.any(pd.isna(x)):
        raise KaspeError(
            f"conditions: give {name!r} one number or text for each row, or one for all."
        )
    if x.dtype.kind in "biuf":
        return x.astype(float)
    return _spelled_alike(x.astype(str).ravel()).reshape(x.shape)


def _check_count(count: int) -> None:
    if not 1 <= count <= MOST_DATASETS:
        raise KaspeError(f"There are {count:,} data sets. Give 1 to {MOST_DATASETS:,}.")
