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
from kaspe.readers.data.readings import Output, Reading
from kaspe.readers.data.sources import DataFile, check_size
from kaspe.readers.data.table import Table
from kaspe.readers.data.times import DATE, names_a_time

NO_COINCIDENCE = 8  # rows. Data may well read 1, 2, 3, but not 1, 2, ..., 8
IDENTIFIER = re.compile(r"|unnamed: ?\d+|\.\.\.1|#|(\w+[ _.])?(id|index|idx)")
LABEL = re.compile(
    r"(no\.?|nr\.?|row|obs|observation|site|plot|station|subject|participant|patient|sample|"
    r"trial|run|rep|replicate|seed|sim|simulation|draw|iter|iteration)([ _]?(no\.?|number|id))?"
)
COUNT = re.compile(r"(count|case|death|event|total|freq|frequency|abundance)s?|(n|num)[ _].+")
NOTES = re.compile(r"(comment|remark)s?|notes?")


class Role(Enum):
    DATA = auto()
    EITHER = auto()  # the simulator's shape decides
    INDEX = auto()  # data only if it is asked for by name
    TEXT = auto()


def names_an_index(name: str) -> bool:
    return bool(
        IDENTIFIER.fullmatch(plain(name)) or LABEL.fullmatch(plain(name)) or names_a_time(name)
    )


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
    if NOTES.fullmatch(plain(name)) or cell.CLOCK.fullmatch(texts[0]):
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
    if not first or COUNT.fullmatch(plain(name)) or name == "N":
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
    """Why a guess at the columns is not enough, though it fits; and which others may be meant."""
    table, columns = reading.table, reading.columns
    others = table.others([*columns, *reading.keys, *range(table.index)])
    if reading.picked or not others or len(columns) > 1:
        return "", []
    own, x = role(table, columns[0]), table.numbers(columns[0])
    if own is Role.INDEX and all(
        j < columns[0] or NOTES.fullmatch(plain(table.names[j])) for j in others
    ):
        return f"{reading.names[0]!r} looks like an index", []
    for j in others:
        name, texts, other = table.names[j], table.cells[:200, j], role(table, j)
        if other is Role.TEXT and j > columns[0] and not NOTES.fullmatch(plain(name)):
            # Labels come before the data, so a later column may be data that cannot be read.
            figures = all(re.match(r"(\W*|\w{1,3}\.? )\d", t) and not DATE.match(t) for t in texts)
            like_an_index = own is Role.INDEX or (own is Role.EITHER and columns[0] == table.index)
            if not any(texts) and (like_an_index or (len(x) > 2 and _rises(x))):
                return f"{name!r} is empty", []
            if (figures and not names_a_time(name)) or like_an_index:
                return f"{name!r} holds text such as {max(texts)[:30]!r}", []
        if other is Role.EITHER and output:
            y, z = output.example, table.numbers(j)
            resembles = _are_flags(y) == _are_flags(z) != _are_flags(x)
            resembles |= _rises(y) and _rises(z) and not _rises(x)  # as the times of events do
            tallied = not (output.ordered or names_an_index(name)) and np.all(x % 1 == 0)
            if resembles or (tallied and not _are_flags(z)):
                return f"{name!r} could be the data as well", [j]
    return "", []


def _are_flags(x: Array) -> bool:
    return set(x.ravel()) <= {0, 1} or set(x.ravel()) <= {1, 2}


def _rises(x: Array) -> bool:
    return x.shape[-1] > 1 and not np.any(np.diff(x) < 0)
