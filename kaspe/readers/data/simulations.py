"""A table of simulations that the user already has."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from kaspe.arrays import Array, ArrayFunction, is_xarray
from kaspe.data.axes import axes_of, label_order
from kaspe.data.form import VARIES, Form, Shape, sides
from kaspe.data.labels import in_same_order, order, plain, some
from kaspe.density.support import Support
from kaspe.errors import KaspeError
from kaspe.readers.data import formats
from kaspe.readers.data.arrays import open_arrays, open_hdf5
from kaspe.readers.data.columns import Role, role
from kaspe.readers.data.delimited import text_tables
from kaspe.readers.data.published import PriorRows, is_published, parameters, texts
from kaspe.readers.data.sources import DataFile
from kaspe.readers.data.table import Table
from kaspe.readers.data.text import read_text
from kaspe.readers.data.totals import without_totals

FEWEST_ROWS = 100
OVERFLOWS = ("inf", "-inf", "Inf", "-Inf", "Infinity", "-Infinity")  # of invalid simulations


@dataclass(frozen=True)
class Simulations:
    theta: Array  # (n, d)
    y: Any  # (n, ...). From HDF5, the data stay on disk until sliced
    labels: list[str]  # of the data's columns, if the file names them
    note: str  # what was read
    form: Form | None = None  # of the data, if the file states it


@dataclass(frozen=True)
class Wanted:
    """What the model expects of a table."""

    names: list[str]  # of the parameters
    constants: dict[str, float] = field(default_factory=dict)  # whose columns it may have too
    without_constants: ArrayFunction = np.asarray
    labels: Sequence[str] = ()  # the simulator's for its data, if it has any
    form: Form | None = None  # of the data, unless they are one array of one shape


@contextmanager
def open_table(path: Path, wanted: Wanted) -> Iterator[Simulations]:
    kind, form = formats.kind_of(path), wanted.form
    if kind == "npy":
        raise KaspeError(f"{path} holds one array. Save theta and y together, with np.savez.")
    if kind != "arrays":
        if form and form.ragged:
            raise KaspeError(
                f"{path} cannot hold data sets of varying length. Save them with np.savez, as "
                "arrays whose rows are filled up with NaN."
            )
        yield _checked(_from_columns(_table(path, kind, wanted.names), wanted), wanted.names, path)
        return
    outputs = list(form.shapes) if form and form.named else ["y"]
    with ExitStack() as stack:
        what = f"the arrays theta and {', '.join(outputs)}"
        with formats.reading(path, what):
            file = stack.enter_context(open_hdf5(path)) if is_published(path) else None
            published = file and _from_published(file, wanted, path)
        if published:
            yield published
            return
        with formats.reading(path, what):
            parts = stack.enter_context(open_arrays(path))
            if not {"theta", *outputs} <= set(parts):
                raise KaspeError(
                    f"{path} holds {list(parts)}. Name the parameters theta and the data "
                    f"{', '.join(outputs)}."
                )
            theta, y = parts["theta"](), parts[outputs[0]]()
            theta = np.asarray(_in_order(theta, wanted.names, path), dtype=float)
            y = _in_order(y, wanted.labels, path)
            labels = axes_of(y)[-1].names if is_xarray(y) and y.ndim > 1 and not form else []
            np.asarray(y[:1], dtype=float)
            if form:
                y = _packed(
                    form, [np.asarray(parts[name](), dtype=float) for name in outputs], path
                )
        theta = wanted.without_constants(theta[:, None] if theta.ndim == 1 else theta)
        note = f"{len(theta):,} simulations from {path.name}."
        yield _checked(
            Simulations(theta, y, [] if wanted.labels else labels, note), wanted.names, path
        )


def _in_order(array: Any, wanted: Sequence[str], path: Path) -> Any:
    """With the labels of its last axis, if it has any, in the wanted order."""
    own = axes_of(array)[-1].names if is_xarray(array) and array.ndim > 1 else []
    return array[..., places] if (places := label_order(wanted, own, str(path))) else array


def _from_published(file: h5py.File, wanted: Wanted, path: Path) -> Simulations:
    """Its other rows were drawn near one data set's posterior, and would bias a fit."""
    y, theta = PriorRows.of(file, wanted.form), parameters(file, wanted.names)
    labels = texts(file["y"].attrs.get("columns", []))
    if not in_same_order(labels, wanted.labels, 1):
        raise KaspeError(
            f"{path} has {some(labels)}, but the simulator gives {some(wanted.labels)}. Labels are "
            "matched by name: rename or reorder the simulator's."
        )
    if len(y) < FEWEST_ROWS:
        raise KaspeError(
            f"{path} holds {len(y)} draws from the whole prior, and only those can be reused. Give "
            f"at least {FEWEST_ROWS}. With rounds: 1, every simulation is such a draw."
        )
    note = f"{len(y):,} simulations from {path.name}: those drawn from the whole prior."
    if others := len(theta) - len(y):
        note += f" Left out: {others:,} from narrower proposals."
    return Simulations(theta[y.rows], y, labels, note, y.form)


def row_counts(y: Array) -> Array:
    """Of each data set, without the rows of NaN that fill it up."""
    filled = ~np.isnan(y.reshape(*y.shape[:2], -1)).all(2)
    return (filled * np.arange(1, y.shape[1] + 1)).max(1)


def _packed(form: Form, arrays: list[Array], path: Path) -> Array:
    parts: dict[str, Any] = {}
    for (name, shape), y in zip(form.shapes.items(), arrays, strict=True):
        varies = int(VARIES in shape)
        if len(y) != len(arrays[0]) or sides(y.shape[1 + varies :]) != sides(shape[varies:]):
            raise KaspeError(
                f"{path} has {name or 'y'} of shape {y.shape}, but the model's data sets have "
                f"{shape}. Give it one of those for each simulation."
            )
        parts[name] = [x[:m] for x, m in zip(y, row_counts(y), strict=True)] if varies else y
    return form.pack(parts)


def _table(path: Path, kind: str, names: list[str]) -> Table:
    source = DataFile(file=str(path))
    if kind == "parquet":
        return Table.of(formats.read_parquet(path), str(path))
    if kind == "workbook":
        tables = formats.sheet_tables(path, source, math.inf)
    else:
        tables = text_tables(read_text(path), str(path), source)
    named = [table for table in tables if order(names, table.names)] or tables
    table = [table for table in named if table.unlikely == named[0].unlikely][-1]
    # One simulation more or less changes nothing, so a row that may be none is left out.
    return [each for each in without_totals(table, None) if not each.unlikely][-1]


def _from_columns(table: Table, wanted: Wanted) -> Simulations:
    parameters, labels = table.find(wanted.names), wanted.labels
    others = [j for j in range(table.width) if j not in parameters]
    others = [j for j in others if table.names[j] not in wanted.constants]
    if wanted.form:
        data = [j for item in wanted.form.shapes.items() for j in _numbered(table, others, *item)]
    elif labels and (places := order(labels, [table.names[j] for j in others])):
        data = [others[k] for k in places]
    else:
        data = [j for j in others if _is_data(table, j)]
    if not data:
        raise KaspeError(
            f"{table.source} has no numbers but the parameters and any index. Add the simulated "
            "data beside them."
        )
    columns = [table.names[j] for j in data]
    notes = [f"{len(table):,} simulations of {some(columns)} from {Path(table.source).name}."]
    if left_out := [table.names[j] for j in sorted(set(others) - set(data))]:
        notes.append(f"Left out: {some(left_out)}.")
    for i, k in np.argwhere(np.isnan(theta := table.values(parameters))):
        table.refuse(i, parameters[k], "the parameter is missing. Remove this simulation")
    y = table.values(data, na_values=OVERFLOWS)
    return Simulations(theta, y, columns, " ".join([*notes, *table.notes]))


def _numbered(table: Table, among: list[int], name: str, shape: Shape) -> list[int]:
    """An output's columns: its name, and then any number, as in cases_1 or cases[1]."""
    pattern, size = re.escape(plain(name)), math.prod(shape)
    found = [j for j in among if re.fullmatch(pattern, plain(table.names[j]))]
    if size > 1 or not found:
        numbers = {j: re.fullmatch(rf"{pattern}([\W_\d]+)", plain(table.names[j])) for j in among}
        keys = {j: list(map(int, re.findall(r"\d+", m[1]))) for j, m in numbers.items() if m}
        found = sorted(keys, key=keys.__getitem__)
    if len(found) != size:
        raise KaspeError(
            f"{table.source} has {len(found)} columns for {name!r}, which has {size} values. Name "
            f"them {name}_1, {name}_2 and so on."
        )
    return found


def _is_data(table: Table, j: int) -> bool:
    """Simulated values do not rise from row to row for a hundred rows."""
    found = role(table, j)
    is_key = len(set(texts := table.cells[:, j])) == len(table) and all(map(str.isdigit, texts))
    if is_key and re.search(r"seed|run|rep|id\b", plain(table.names[j])):
        return False
    return found is Role.DATA or (
        found is Role.EITHER and not np.all(np.diff(table.numbers(j)) > 0)
    )


def _checked(found: Simulations, names: list[str], path: Path) -> Simulations:
    theta, y = found.theta, found.y
    if theta.shape != (len(y), len(names)):
        raise KaspeError(
            f"{path}: theta has shape {theta.shape} and y has shape {y.shape}. Give each a row for "
            f"every simulation, and theta the columns {names}."
        )
    if len(y) < FEWEST_ROWS:
        raise KaspeError(
            f"{path} holds {len(y)} simulations. Give at least {FEWEST_ROWS}; thousands are usual."
        )
    return found


def check_support(theta: Array, support: Support, path: Path) -> None:
    if len(rows := np.flatnonzero(~support.contains(theta)) + 1):
        raise KaspeError(
            f"{path}: {len(rows)} rows have parameters outside the prior's support: row "
            f"{', '.join(map(str, rows[:10]))}, counting simulations from 1. Remove them, or give "
            "the prior that the table was drawn from."
        )
