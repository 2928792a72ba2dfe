"""Find the table among the rows of a text or a sheet: its header, and what lies round it."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import KaspeError
from kaspe.readers.data import cells as cell
from kaspe.readers.data.doubtful_rows import (
    hashed_rows,
    with_blank_rows,
    with_numeric_header,
    without_hashes,
)
from kaspe.readers.data.names import names_an_index
from kaspe.readers.data.sources import DataFile
from kaspe.readers.data.table import Table

MOST_CELLS = 50_000_000
UNITS = re.compile(rf"-?|[(\[].*[)\]]|{cell.UNIT}|\S+/\S+|(?i:units?|counts?|yyyy\S+)")
FOOTNOTE = re.compile(r"(?i)(source|note|quelle|end of)\b.*|[*†©].*[^\W\d]{3}.*|.*[^\W\d] ?: .*")
RULE = re.compile(r"[-=:+ ]*[-=]{3}[-=:+ ]*")


def tables_among(
    rows: Iterable[Sequence[str]], name: str, source: DataFile, delimiter: str
) -> list[Table]:
    every, lengths = _grid(list(map(tuple, rows)), name)
    filled = every.only(np.flatnonzero(every.cells.astype(bool).any(1)))
    width, numeric = _body(filled, lengths)
    comments = _comments(filled, lengths, width, numeric)
    table = filled.skipping(comments, "the comments")
    first, end = _first_row(table, lengths, width, numeric), len(table)
    while end > first + 1 and _is_footnote(
        table.cells[end - 1], lengths[table.rows[end - 1]], width
    ):
        end -= 1
    above = [i for i in range(first) if not RULE.fullmatch("".join(table.cells[i]))]
    headers = _headers(table.only(np.array(above, int)), lengths, width)
    used, (header, *other) = next(iter(headers), 0), [*headers.values()] or [[]]
    for i in (i for i in reversed(comments) if filled.rows[i] < table.rows[first]):
        header = header or _named_by_comment(filled.cells[i], width)
    text = [*(i for i in above if table.rows[i] != used), *range(end, len(table))]
    table = replace(table.only(np.s_[first:end]), notes=table.skipping(text, "the text").notes)
    for i in np.flatnonzero((table.cells[:, width:] != "").any(1)).tolist():
        raise KaspeError(
            f"{name}, row {table.rows[i]}: {lengths[table.rows[i]]} values, where other rows have "
            f"{width}. Remove any note or stray delimiter, or set the file's delimiter."
        )
    table = replace(table, cells=table.cells[:, :width], header=header)
    tables = with_numeric_header(_with_decimal(table, source.decimal, delimiter), source.header)
    tables += [replace(tables[0], header=names, unlikely=True) for names in other]
    tables = [table for each in tables for table in without_hashes(each, source.comments)]
    blanks = np.setdiff1d(every.rows, filled.rows) if len(filled) < len(every) else every.rows[:0]
    blanks = blanks[(blanks > (used or table.rows[0])) & (blanks < table.rows[-1])]
    return [x for each in tables for x in with_blank_rows(each, blanks, source.missing == "skip")]


def _grid(rows: list[tuple[str, ...]], name: str) -> tuple[Table, Array]:
    """With short rows padded, and each row's own length by its number."""
    lengths = np.array([0, *map(len, rows)])
    if len(rows) * lengths.max() > MOST_CELLS:
        raise KaspeError(f"{name} has more than {MOST_CELLS:,} cells. Save the data as HDF5.")
    cells = np.full((len(rows), lengths.max(initial=1)), "", object)
    texts = list(map(str.strip, chain.from_iterable(rows)))
    if "\n" in (joined := "".join(texts)) or not joined.isascii():
        texts = [cell.with_plain_digits(text).replace("\n", " ") for text in texts]
    cells[np.arange(cells.shape[1]) < lengths[1:, None]] = np.array(texts, object)
    return Table(name, cells, np.arange(len(rows)) + 1), lengths


def _body(table: Table, lengths: Array) -> tuple[int, dict[int, bool]]:
    """From rows safely below any title: the width, and whether each column of values has units."""
    count = max(3, min(400, 10_000 // table.width))
    for some in (range(len(table))[-count:], range(len(table))[:count]):
        rows = [i for i in some if any(map(cell.is_value, table.cells[i]))]
        if rows := [i for i in rows if not re.match("# |.*: ", table.cells[i, 0])] or rows:
            break
    else:
        raise KaspeError(f"{table.source} holds no numbers. Check the file, or set its delimiter.")
    rows = rows[len(rows) // 2 :]
    [(width, _)] = Counter(lengths[table.rows[rows]].tolist()).most_common(1)
    columns = dict(enumerate(table.cells[rows, : min(width, 1000)].T))
    bare = {j: False for j, texts in columns.items() if any(map(cell.is_number, texts))}
    return width, {j: True for j, x in columns.items() if any(map(cell.is_value, x))} | bare


def _comments(table: Table, lengths: Array, width: int, numeric: dict[int, bool]) -> list[int]:
    """A row that starts with # is one, unless the rest of it looks like the data."""

    def is_data(i: int) -> bool:
        rest = [table.cells[i, j] for j in numeric if j and not cell.is_gap(table.cells[i, j])]
        is_whole = lengths[table.rows[i]] == width and any(table.cells[i, 1:])
        return is_whole and any(numeric) and all(map(cell.is_value, rest))

    return [i for i in hashed_rows(table) if not is_data(i)]


def _has_values(row: Array, numeric: dict[int, bool]) -> bool:
    """Over columns of bare numbers, `24h` and `48h` are names."""
    tests = ((cell.is_value if units else cell.is_number, j) for j, units in numeric.items())
    return any(test(row[j]) for test, j in tests)


def _first_row(table: Table, lengths: Array, width: int, numeric: dict[int, bool]) -> int:
    cells, columns = table.cells[:, :width], list(numeric)
    apart = np.diff(table.rows, prepend=0) > 1  # by a blank row above

    def is_names(i: int) -> bool:
        return i >= 0 and all(cells[i, 1:]) and not any(map(cell.is_value, cells[i]))

    def is_data(i: int) -> bool:
        whole = lengths[table.rows[i]] == width or all(map(cell.is_number, filter(None, cells[i])))
        return whole and _has_values(cells[i], numeric) and not cells[i, 0].endswith(":")

    def is_spoiled(i: int) -> bool:
        """A row of gaps, typos or words is still data: it must be refused, not skipped."""
        is_below_names, row = is_names(i - 1) and not apart[i], cells[i]
        is_units = all(map(UNITS.fullmatch, row))
        is_lone_gap = width == 1 and (cell.is_gap(row[0]) or cell.is_value(row[0]))
        if lengths[table.rows[i]] != width or (is_units and not is_lone_gap):
            return False
        if is_below_names and width == 1 and re.fullmatch(r"[^A-Z\s]\S*|[A-Z]+", cells[i - 1, 0]):
            return True  # a title would have a capital, or several words
        if (
            is_below_names
            and "0" in _outline(row[0])
            and _outline(row[0]) == _outline(cells[i + 1, 0])
        ):
            return True
        typo = r"(.*\s)?\W?\d" if is_below_names else r"\W?\d|\w+ -?\d+[.,]\d+$"
        faulty = all(cell.is_gap(x) or cell.is_value(x) or re.match(typo, x) for x in row[columns])
        return faulty and (width == 1 or any(map(is_names, range(i))))

    # Details of an export, such as `Rows,12`, end at a blank row above the header.
    top = range(min(len(table) - 1, 30) if width > 1 and not apart[1:].all() else 0)
    top = range(next((i for i in top if cell.is_value(cells[i, 0])), len(top)))
    start = next((i for i in top if apart[i] and is_names(i)), 0)
    first = next((i for i in range(start, len(table)) if is_data(i)), 0)
    while first > start and not apart[first] and is_spoiled(first - 1):
        first -= 1
    return first


def _outline(text: str) -> str:
    """What labels such as s1 and s2, or A and B, have in common."""
    return re.sub(r"\d+|^[A-Z]$", "0", text)


def _is_footnote(row: Array, length: int, width: int) -> bool:
    text, has_values = " ".join(row).strip(), any(map(cell.is_value, row))
    if length != width and re.search(r"[^\W\d]{2} [^\W\d]{2}", text):
        return not has_values or bool(FOOTNOTE.fullmatch(text))
    return not has_values and bool(FOOTNOTE.fullmatch(text) or RULE.fullmatch(text))


def _headers(above: Table, lengths: Array, width: int) -> dict[int, list[str]]:
    """By their rows' numbers: the names, then any other row that could be them."""
    rows = dict(zip(above.rows[-2:].tolist(), map(list, above.cells[-2:]), strict=True))
    number = max(rows, default=0)
    names, upper = rows.get(number, []), rows.get(number - 1, [])
    if width == 1:
        own = number - bool(upper and UNITS.fullmatch(" ".join(names).strip()))
        return {own: [" ".join(rows[own]).strip()]} if rows else {}
    found = {}
    for k in (number, number - 1):
        if k in rows and lengths[k] == width - 1 and (width > 2 or " " not in rows[k][0]):
            found[k] = ["", *rows[k][: width - 1]]  # R gives its row names no name
        elif k in rows and lengths[k] >= width and any(rows[k][1:]) and not any(rows[k][width:]):
            found[k] = rows[k][:width]
    # Below the names may stand their units, and above them those of groups of columns.
    is_upper = len(set(found.get(number - 1, []))) == width and lengths[number - 1] >= width
    if (
        is_upper
        and number in found
        and (names_an_index(upper[0]) or not names[0] or not names_an_index(names[0]))
    ):
        return dict(reversed(found.items()))
    return found


def _named_by_comment(row: Array, width: int) -> list[str]:
    """numpy writes the header as a comment, and a column of row numbers may be called #."""
    cells = [row[0].lstrip("# "), *row[1:width]]
    words = re.findall(r"[^#\s,;]+", " ".join(row))
    names = words if len(words) == width else cells * (all(cells[1:]) and not any(row[width:]))
    is_prose = any(name.endswith(":") or cell.is_value(name) for name in names)
    return [] if is_prose or width == 1 else names


def _with_decimal(table: Table, given: str | None, delimiter: str) -> Table:
    if known := given or cell.shown_decimal(table.cells.ravel()):
        return replace(table, decimal=known)
    usual, other = ",." if delimiter == ";" else ".,"
    # Beside 419, the likelier meaning of 1.250 is 1250, except between commas.
    mixed = (re.search(r"(?m)^-?\d{3}$", x) and usual in x for x in map("\n".join, table.cells.T))
    return replace(
        table, decimal=usual, ambiguous=other + usual * (delimiter != "," and any(mixed))
    )
