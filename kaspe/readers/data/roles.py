"""What a column is for: data, an index that counts or dates the rows, either, or text."""

import re
from enum import Enum, auto

import numpy as np

from kaspe.arrays import Array
from kaspe.data.labels import plain
from kaspe.readers.data.cells import CLOCK, DATE, FORMULA, holds_values
from kaspe.readers.data.frames import Frame

NO_COINCIDENCE = 8  # rows. Data may well read 1, 2, 3, but not 1, 2, ..., 8

UNNAMED = re.compile(r"|unnamed: ?\d+|\.\.\.1")
IDENTIFIER = re.compile(r"(\w+[ _.])?(id|index|idx)|#")
LABEL = re.compile(
    r"(no\.?|nr\.?|row|obs|observation|site|plot|station|subject|participant|patient|sample|"
    r"trial|run|rep|replicate|seed|sim|simulation|draw|iter|iteration)([ _]?(no\.?|number|id))?"
)
TIME = re.compile(
    r"(t|time|timestamp|step|date|day|week|month|year|hour|minute|second|generation|row|id|"
    r"zeit|datum|tag|jahr|jour|année|fecha|día|año)s?( ?[(\[].*|[ _](m?s|min|h|hours|d|days))?"
)
COUNT = re.compile(r"(count|case|death|event|total|freq|frequency|abundance)s?|(n|num)[ _].+")
NOTES = re.compile(r"(comment|remark)s?|notes?")


class Role(Enum):
    DATA = auto()
    EITHER = auto()  # the simulator's shape decides
    INDEX = auto()  # data only if it is asked for by name
    TEXT = auto()


def names_an_index(name: str) -> bool:
    return any(kind.fullmatch(plain(name)) for kind in (UNNAMED, IDENTIFIER, LABEL, TIME))


def names_a_time(frame: Frame, j: int) -> bool:
    return bool(TIME.fullmatch(plain(frame.names[j])))


def role(frame: Frame, j: int) -> Role:
    cells, name = frame.cells[:, j], plain(frame.headers[0][j]) if frame.headers else "?"
    if j < frame.row_names or not holds_values(cells):
        return Role.TEXT
    if frame.width == frame.row_names + 1:
        return Role.DATA
    if NOTES.fullmatch(name) and not np.isfinite(frame.rough(j)).all():
        return Role.TEXT
    first = j == frame.row_names
    if first and names_an_index(name) and cells[0] != FORMULA and FORMULA in cells:
        return Role.INDEX  # each row adds a step to the one above
    if not (first or names_an_index(name) or name in ("i", "n") or CLOCK.fullmatch(cells[0])):
        return Role.DATA
    x = frame.rough(j)
    x = x[np.isfinite(x)]
    if len(x) == 0 or (CLOCK.fullmatch(cells[0]) and not names_an_index(name)):
        return Role.EITHER if len(x) > 2 and rises(x) else Role.DATA
    if CLOCK.fullmatch(cells[0]) and any(map(DATE.match, frame.cells[0, :j])):
        return Role.TEXT  # the time of day, beside its date
    if names_an_index(name):
        return _named_like_an_index(name, x, first)
    counts = x[0] in (0, 1) and np.all(np.diff(x) == 1)
    if counts and len(x) >= NO_COINCIDENCE:
        return Role.INDEX
    if not first or COUNT.fullmatch(name) or frame.names[j] == "N":
        return Role.DATA
    short = 1 if name in ("i", "n") else 3
    return Role.EITHER if (counts and len(x) >= short) or (len(x) > 4 and _even(x)) else Role.DATA


def _named_like_an_index(name: str, x: Array, first: bool) -> Role:
    whole, distinct = np.all(x % 1 == 0), len(np.unique(x)) == len(x)
    if UNNAMED.fullmatch(name):
        return (
            Role.INDEX if (len(x) > 1 and rises(x)) or (first and whole and distinct) else Role.DATA
        )
    if len(x) > 2 and _even(x):
        return Role.INDEX
    if IDENTIFIER.fullmatch(name) or LABEL.fullmatch(name):
        if whole and (name in ("id", "#") or name.endswith(("_id", " id"))):
            return Role.INDEX
        ordered = np.all(np.diff(x) >= 0) or (first and not name.startswith("obs"))
        return Role.EITHER if ordered and (whole or not LABEL.fullmatch(name)) else Role.DATA
    if len(x) == 1:
        return Role.EITHER if first and whole else Role.DATA
    dated = name.startswith(("dat", "year", "month", "timestamp")) and not name.endswith("s")
    return Role.EITHER if dated or np.all(np.diff(x) >= 0) else Role.DATA


def rises(x: Array) -> bool:
    return bool(np.all(np.diff(x) > 0))


def _even(x: Array) -> bool:
    steps = np.diff(x)
    return bool(steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0))
