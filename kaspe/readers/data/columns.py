"""Which of a table's columns could be the data, where neither the user nor the simulator says."""

import math
import re
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from kaspe.arrays import Array
from kaspe.data.labels import plain
from kaspe.errors import KaspeError
from kaspe.readers.data import cells as cell
from kaspe.readers.data.names import (
    COUNT,
    FREQUENCY,
    IDENTIFIER,
    LABEL,
    NOTES,
    is_named,
    names_a_time,
    names_an_index,
)
from kaspe.readers.data.readings import Output, Reading
from kaspe.readers.data.sources import DataFile, check_size
from kaspe.readers.data.table import Table
from kaspe.readers.data.times import DATE

NO_COINCIDENCE = 8  # rows. Data may well read 1, 2, 3, but not 1, 2, ..., 8


class Role(Enum):
    DATA = auto()
    EITHER = auto()  # the simulator's shape decides
    INDEX = auto()  # data only if it is asked for by name
    TEXT = auto()


def role(table: Table, j: int) -> Role:
    name, texts = table.header[j] if any(table.header) else "?", table.cells[:100, j]
    filled = [text for text in texts if not cell.is_gap(text)]
    # One number makes a column of values, so that its typos are reported and not dropped.
    has_values = any(map(cell.is_number, filled)) or 2 * sum(map(cell.is_value, filled)) > len(
        filled
    )
    if j < table.index or not (has_values or (all(texts) and not filled)):
        return Role.TEXT
    if filled and filled[0].lower() in cell.TRUTHS:
        return Role.EITHER  # they may only describe the rows
    if is_named(NOTES, name) or cell.CLOCK.fullmatch(texts[0]):
        describes = names_a_time(name) or not all(map(cell.is_value, texts))
        return Role.TEXT if describes else Role.DATA
    named, first = names_an_index(name), j == table.index
    if not (named or first or name in ("i", "n")):
        return Role.DATA
    x = table.numbers(j)
    x = x[np.isfinite(x)]
    counts = len(x) and x[0] in (0, 1) and np.all(np.diff(x) == 1)
    if named:
        return _role_by_name(plain(name), x, first)
    if counts and len(x) >= NO_COINCIDENCE:
        return Role.INDEX
    if not first or is_named(COUNT, name) or name == "N":
        return Role.DATA
    steps = (counts and len(x) > 2) or (len(x) > 4 and _even(x))
    # 1900,30 must not pass for 1900.30 unasked, only because two columns do not fit.
    return Role.EITHER if steps or ("delimiter" in table.options and _rises(x)) else Role.DATA


def _role_by_name(name: str, x: Array, first: bool) -> Role:
    steps, whole = np.diff(x), np.all(x % 1 == 0)
    if (len(x) > 2 and _even(x)) or (IDENTIFIER.fullmatch(name) and whole and (first or name)):
        return Role.INDEX
    distinct, repeats = np.unique(x, return_counts=True)
    monotone = np.all(steps >= 0) or (len(x) > 3 and np.all(steps <= 0))
    balanced = len(distinct) > 2 and np.ptp(repeats) == 0 and (repeats[0] > 1 or _even(distinct))
    dated = re.fullmatch("dat.*|year|month|timestamp", name)
    labels = first and whole and LABEL.fullmatch(name) and not name.startswith("obs")
    return Role.EITHER if monotone or balanced or dated or labels else Role.DATA


def _even(x: Array) -> bool:
    steps = np.diff(x)
    return bool(steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0))


def readings_among(tables: Sequence[Table], source: DataFile) -> list[Reading]:
    readings, failures = [], []
    for table in tables:
        try:
            if source.columns:
                readings.append(Reading(table, table.find(source.columns), picked=True))
            else:
                readings += [Reading(table, columns) for columns in _choices(table)]
        except KaspeError as error:
            failures.append(error)
    if not readings:
        raise failures[0]
    check_size(min(math.prod(reading.shape) for reading in readings), tables[0].source)
    return readings


def _choices(table: Table) -> list[list[int]]:
    """The data alone, then with the columns that could be data as well as an index."""
    columns = table.others(range(table.index))
    if len(columns) == 1:
        return [columns]
    roles = {j: role(table, j) for j in columns}
    data, either, index, text = ([j for j in columns if roles[j] is kind] for kind in Role)
    choices = [data, *(sorted([*data, j]) for j in either[:5]), sorted(data + either)]
    # Whoever passes a DataFrame of nothing but numbers may well mean them all.
    choices += [columns] * (table.source == "observed" and not text)
    return [list(x) for x in dict.fromkeys(map(tuple, choices)) if x] or [
        (index or text or [0])[-1:]
    ]


def doubt(reading: Reading, output: Output | None) -> tuple[str, list[int]]:
    """Why a guess at one column is not enough, though it fits; and which others may be meant."""
    table, [own, *more] = reading.table, reading.columns
    if reading.picked or more or not (others := table.others([own, *reading.keys])):
        return "", []
    for j in others:
        if output and _is_rival(table, j, own, output):
            return f"{table.names[j]!r} could be the data as well", [j]
        # Labels come before the data, so a later column may be data that cannot be read.
        if j > own and not is_named(NOTES, table.names[j]) and (fault := _fault(table, j, own)):
            return f"{table.names[j]!r} {fault}", []
    is_index = role(table, own) is Role.INDEX and others[-1] >= table.index
    return f"{table.names[own]!r} looks like an index" * is_index, []


def _is_rival(table: Table, j: int, own: int, output: Output) -> bool:
    """Whether it looks more like the simulator's values, or the guessed column counts its rows."""
    x, y, other = table.numbers(own), output.example, table.numbers(j)
    if not output.ordered and np.isfinite(other).all() and np.all(x % 1 == 0):
        named, name = is_named(FREQUENCY, table.names[own]), table.names[j]
        if named and not (is_named(LABEL, name) or is_named(IDENTIFIER, name)):
            return True
        if role(table, j) is Role.EITHER and not (names_an_index(name) or _are_flags(other)):
            return True
    resembles = _are_flags(y) == _are_flags(other) != _are_flags(x)
    resembles |= _rises(y) and _rises(other) and not _rises(x)  # as the times of events do
    return resembles and role(table, j) is Role.EITHER


def _fault(table: Table, j: int, own: int) -> str:
    texts, kind = table.cells[:200, j], role(table, own)
    like_an_index = kind is Role.INDEX or (kind is Role.EITHER and own == table.index)
    if not any(texts):
        return "is empty" * (like_an_index or (len(table) > 2 and _rises(table.numbers(own))))
    figures = all(re.match(r"(\W*|\w{1,3}\.? )\d", text) and not DATE.match(text) for text in texts)
    unread = like_an_index or (figures and not names_a_time(table.names[j]))
    return f"holds text such as {max(texts)[:30]!r}" * (unread and role(table, j) is Role.TEXT)


def _are_flags(x: Array) -> bool:
    return set(x.ravel()) <= {0, 1} or set(x.ravel()) <= {1, 2}


def _rises(x: Array) -> bool:
    return x.shape[-1] > 1 and not np.any(np.diff(x) < 0)
