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
from kaspe.readers.data.frames import Frame
from kaspe.readers.data.grids import text_grids
from kaspe.readers.data.layout import find_frames
from kaspe.readers.data.published import PriorRows, is_published, parameters
from kaspe.readers.data.roles import Role, rises, role
from kaspe.readers.data.text import read_text, require_file
from kaspe.readers.data.totals import without_totals

FEWEST_ROWS = 100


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
    kind, form = formats.kind_of(require_file(path)), wanted.form
    if kind == "array":
        raise KaspeError(f"{path} holds one array. Save theta and y together, with np.savez.")
    if kind != "archive":
        if form and form.ragged:
            raise KaspeError(
                f"{path} cannot hold data sets of varying length. Save them with np.savez, as "
                "arrays whose rows are filled up with NaN."
            )
        yield _checked(_from_columns(_frame(path, kind), wanted), wanted.names, path)
        return
    outputs = list(form.shapes) if form and form.named else ["y"]
    with ExitStack() as stack:
        what = f"the arrays theta and {', '.join(outputs)}"
        with formats.reading(path, what):
            file = stack.enter_context(h5py.File(path)) if is_published(path) else None
            published = file and _from_published(file, wanted, path)
        if published:
            yield published
            return
        with formats.reading(path, what):
            parts = stack.enter_context(formats.open_archive(path))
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
    labels = np.atleast_1d(file["y"].attrs.get("columns", [])).tolist()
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


def _frame(path: Path, kind: str) -> Frame:
    require_file(path, formats.MOST_BYTES)
    if kind == "parquet":
        frame = formats.frame_of(formats.read_parquet(path), str(path))
    else:
        grid = (
            formats.sheet_grid(path, None, None)
            if kind == "workbook"
            else text_grids(read_text(path), str(path), None, None)[0]
        )
        frame = find_frames(grid)[-1]
    # One simulation more or less changes nothing, so a row that may be a total is left out.
    return [each for each in without_totals(frame) if not each.fallback][-1]


def _from_columns(frame: Frame, wanted: Wanted) -> Simulations:
    parameters, labels = frame.find(wanted.names), wanted.labels
    others = [j for j in range(frame.width) if j not in parameters]
    others = [j for j in others if frame.names[j] not in wanted.constants]
    if wanted.form:
        data = [j for item in wanted.form.shapes.items() for j in _numbered(frame, others, *item)]
    elif labels and (places := order(labels, [frame.names[j] for j in others])):
        data = [others[k] for k in places]
    else:
        data = [j for j in others if _is_data(frame, j)]
    if not data:
        raise KaspeError(
            f"{frame.source} has no numbers but the parameters and any index. Add the simulated "
            "data beside them."
        )
    columns = [frame.names[j] for j in data]
    notes = [f"{len(frame.cells):,} simulations of {some(columns)} from {Path(frame.source).name}."]
    if left_out := [frame.names[j] for j in sorted(set(others) - set(data))]:
        notes.append(f"Left out: {some(left_out)}.")
    theta, y = frame.values(parameters)[0], frame.values(data, gaps=True)[0]
    return Simulations(theta, y, columns, " ".join([*notes, *frame.remarks]))


def _numbered(frame: Frame, among: list[int], name: str, shape: Shape) -> list[int]:
    """An output's columns: its name, and then any number, as in cases_1 or cases[1]."""
    pattern, size = re.escape(plain(name)), math.prod(shape)
    found = [j for j in among if re.fullmatch(pattern, plain(frame.names[j]))]
    if size > 1 or not found:
        numbers = {j: re.fullmatch(rf"{pattern}([\W_\d]+)", plain(frame.names[j])) for j in among}
        keys = {j: list(map(int, re.findall(r"\d+", m[1]))) for j, m in numbers.items() if m}
        found = sorted(keys, key=keys.__getitem__)
    if len(found) != size:
        raise KaspeError(
            f"{frame.source} has {len(found)} columns for {name!r}, which has {size} values. Name "
            f"them {name}_1, {name}_2 and so on."
        )
    return found


def _is_data(frame: Frame, j: int) -> bool:
    """Simulated values do not rise from row to row for a hundred rows."""
    found = role(frame, j)
    if plain(frame.names[j]) == "seed" and len(set(frame.cells[:, j])) == len(frame.cells):
        return False
    return found is Role.DATA or (found is Role.EITHER and not rises(frame.rough(j)))


def _checked(table: Simulations, names: list[str], path: Path) -> Simulations:
    theta, y = table.theta, table.y
    if theta.shape != (len(y), len(names)):
        raise KaspeError(
            f"{path}: theta has shape {theta.shape} and y has shape {y.shape}. Give each a row for "
            f"every simulation, and theta the columns {names}."
        )
    if len(y) < FEWEST_ROWS:
        raise KaspeError(
            f"{path} holds {len(y)} simulations. Give at least {FEWEST_ROWS}; thousands are usual."
        )
    return table


def check_support(theta: Array, support: Support, path: Path) -> None:
    if len(rows := np.flatnonzero(~support.contains(theta)) + 1):
        raise KaspeError(
            f"{path}: {len(rows)} rows have parameters outside the prior's support: row "
            f"{', '.join(map(str, rows[:10]))}, counting simulations from 1. Remove them, or give "
            "the prior that the table was drawn from."
        )
