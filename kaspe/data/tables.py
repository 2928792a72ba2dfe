"""A table of simulations that the user already has."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.data import formats
from kaspe.data.frames import Frame
from kaspe.data.grids import text_grids
from kaspe.data.labels import order, plain, some
from kaspe.data.layout import find_frames
from kaspe.data.roles import Role, rises, role
from kaspe.data.text import read_text, require_file
from kaspe.data.totals import without_totals
from kaspe.density.transforms import Support
from kaspe.errors import KaspeError

FEWEST_ROWS = 100


@dataclass(frozen=True)
class Simulations:
    theta: Array  # (n, d)
    y: Any  # (n, ...). From HDF5, the data stay on disk until sliced
    labels: list[str]  # of the data's columns, if the file names them
    note: str  # what was read


@contextmanager
def open_table(path: Path, names: list[str], labels: Sequence[str] = ()) -> Iterator[Simulations]:
    """`names` are the parameters', and `labels` the simulator's for its data, if it has any."""
    kind = formats.kind_of(require_file(path))
    if kind == "array":
        raise KaspeError(f"{path} holds one array. Save theta and y together, with np.savez.")
    if kind != "archive":
        yield _checked(_from_columns(_frame(path, kind), names, labels), names, path)
        return
    with ExitStack() as stack:
        with formats.reading(path, "the arrays theta and y"):
            parts = stack.enter_context(formats.open_archive(path))
            if "theta" not in parts or "y" not in parts:
                raise KaspeError(
                    f"{path} holds {list(parts)}. Name the parameters theta and the data y."
                )
            theta, y = np.asarray(parts["theta"](), dtype=float), parts["y"]()
            np.asarray(y[:1], dtype=float)
        theta = theta[:, None] if theta.ndim == 1 else theta
        note = f"{len(theta):,} simulations from {path.name}."
        yield _checked(Simulations(theta, y, [], note), names, path)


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


def _from_columns(frame: Frame, names: list[str], labels: Sequence[str]) -> Simulations:
    parameters = frame.find(names)
    others = [j for j in range(frame.width) if j not in parameters]
    if labels and (places := order(labels, [frame.names[j] for j in others])):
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
