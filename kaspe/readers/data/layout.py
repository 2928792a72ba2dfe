"""Find the table among the rows of a text or a sheet: its header, and what lies round it.

Where a row could be data as well as something else, there is a table for each way to take it.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import KaspeError
from kaspe.readers.data import cells as cell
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
    header, used = _header(table.only(np.array(above, int)), lengths, width, numeric)
    for i in [i for i in comments if filled.rows[i] < table.rows[first]][-1:]:
        header = header or _named_by_comment(filled.cells[i], lengths[filled.rows[i]], width)
    text = [*(i for i in above if table.rows[i] != used), *range(end, len(table))]
    table = replace(table.only(np.s_[first:end]), notes=table.skipping(text, "the text").notes)
    for i in np.flatnonzero((table.cells[:, width:] != "").any(1)).tolist():
        raise KaspeError(
            f"{name}, row {table.rows[i]}: {lengths[table.rows[i]]} values, where other rows have "
            f"{width}. Remove any note or stray delimiter, or set the file's delimiter."
        )
    table = replace(table, cells=table.cells[:, :width], header=header)
    tables = _with_numeric_header(_with_decimal(table, source.decimal, delimiter), source.header)
    tables = [table for each in tables for table in _without_hashes(each, source.comments)]
    blanks = np.setdiff1d(every.rows, filled.rows) if len(filled) < len(every) else every.rows[:0]
    blanks = blanks[(blanks > (used or table.rows[0])) & (blanks < table.rows[-1])]
    return [x for each in tables for x in _with_blank_rows(each, blanks, source.missing == "skip")]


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

    return [i for i in _hashed(table) if not is_data(i)]


def _hashed(table: Table) -> list[int]:
    firsts = table.cells[:, 0]
    rows = np.flatnonzero(firsts.astype("U1") == "#").tolist() if "#" in "".join(firsts) else []
    return [i for i in rows if not cell.ERROR.fullmatch(table.cells[i, 0])]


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
        """A row of gaps or typos is still data: it must be refused, not skipped as a title."""
        typo = r"(.*\s)?\W?\d" if is_names(i - 1) and not apart[i] else r"\W?\d|\w+ -?\d+[.,]\d+$"
        faulty = (
            cell.is_gap(x) or cell.is_value(x) or re.match(typo, x) for x in cells[i, columns]
        )
        named = any(map(is_names, range(i))) and not all(map(UNITS.fullmatch, cells[i]))
        return all(faulty) and (named or width == 1) and lengths[table.rows[i]] == width

    # Details of an export, such as `Rows,12`, end at a blank row above the header.
    top = range(min(len(table) - 1, 30) if width > 1 and not apart[1:].all() else 0)
    top = range(next((i for i in top if cell.is_value(cells[i, 0])), len(top)))
    start = next((i for i in top if apart[i] and is_names(i)), 0)
    first = next((i for i in range(start, len(table)) if is_data(i)), 0)
    while first > start and not apart[first] and is_spoiled(first - 1):
        first -= 1
    return first


def _is_footnote(row: Array, length: int, width: int) -> bool:
    text, has_values = " ".join(row).strip(), any(map(cell.is_value, row))
    if length != width and re.search(r"[^\W\d]{2} [^\W\d]{2}", text):
        return not has_values or bool(FOOTNOTE.fullmatch(text))
    return not has_values and bool(FOOTNOTE.fullmatch(text) or RULE.fullmatch(text))


def _header(
    above: Table, lengths: Array, width: int, numeric: dict[int, bool]
) -> tuple[list[str], int]:
    """The names and their row's number. That row is the last above the data, but for any units."""
    if not len(above):
        return [], 0
    names, number = list(above.cells[-1]), above.rows[-1]
    upper = list(above.cells[-2, :width]) if len(above) > 1 and above.rows[-2] == number - 1 else []
    if len(set(upper)) == width and all(upper[j] for j in numeric if j):
        units = [bool(UNITS.fullmatch(text)) for text in names[width > 1 : width]]
        if 2 * sum(units) >= len(units) or len(set(names[:width])) < width:
            return upper, number - 1
    if width == 1:
        return [" ".join(names).strip()], number
    if lengths[number] == width - 1 and width - 1 in numeric and " " not in names[0]:
        return ["", *names[: width - 1]], number  # R gives its row names no name
    is_title = any(names[width:]) or lengths[number] < width or not any(names[1:])
    return ([], 0) if is_title and any(numeric) else (names[:width], number)


def _named_by_comment(row: Array, length: int, width: int) -> list[str]:
    """numpy writes the header as a comment, and a column of row numbers may be called #."""
    names = [row[0].lstrip("# "), *row[1:length]]
    names = names[1:] if row[0] == "#" and length > width else names
    return names if len(names) == width > 1 and not any(map(cell.is_value, names)) else []


def _with_decimal(table: Table, given: str | None, delimiter: str) -> Table:
    if known := given or cell.shown_decimal(table.cells.ravel()):
        return replace(table, decimal=known)
    usual, other = ",." if delimiter == ";" else ".,"
    # Beside 419, the likelier meaning of 1.250 is 1250, except between commas.
    mixed = (re.search(r"(?m)^-?\d{3}$", x) and usual in x for x in map("\n".join, table.cells.T))
    return replace(
        table, decimal=usual, ambiguous=other + usual * (delimiter != "," and any(mixed))
    )


def _with_numeric_header(table: Table, header: bool | None) -> list[Table]:
    """A first row of years, doses or pandas' 0, 1, 2 may be names as well as data."""
    if table.header or len(table) < 2 or header is False:
        return [table]
    row, below = table.cells[0], table.cells[1:200]
    named = replace(table.only(np.s_[1:]), header=list(row))
    named = named.noting(f"Took row {table.rows[0]} for the header.")
    x = cell.numbers(row, table.decimal)
    columns = np.flatnonzero(np.isfinite(x))
    x, under = x[columns], cell.numbers(below[:, columns[:200]].ravel(), table.decimal)
    if header or not (len(x) and (np.all(np.diff(x) > 0) or np.all(np.diff(x) < 0))):
        return [named if header else table]
    whole = all(map(str.isdigit, row[columns]))
    counts = whole and np.array_equal(x, np.arange(len(x)))
    years = whole and np.all(abs(x - 1950) <= 150) and not np.any(abs(under - 2000) < 500)
    above_decimals = whole and not any(map(str.isdigit, below[:, columns[:200]].ravel()))
    if columns[0] and cell.is_number(below[0, 0]) and (counts or not cell.is_gap(row[0])):
        return [named.if_told(header=True), table.if_told(True, header=False)]
    if years and len(x) > 1:
        return [named.if_told(header=True), table.if_told(True, header=False)]
    perhaps = (
        years or (counts and (above_decimals or len(x) > 2)) or (above_decimals and len(x) > 2)
    )
    if perhaps or counts or columns[0]:
        return [table.if_told(header=False), named.if_told(not perhaps, header=True)]
    return [table]


def _without_hashes(table: Table, comments: bool | None) -> list[Table]:
    """`#2` may name a subject. But among numbers or dates, or before a known name, # disables."""
    firsts, hashed = table.cells[:, 0], _hashed(table)
    if comments is False or len(hashed) in (0, len(table)):
        return [table]
    without = table.skipping(hashed, "the comments")
    known = set(without.cells[:, 0])
    numbered = all(text[:1].isdigit() or cell.is_number(text) for text in known)
    likely = numbered or any(firsts[i][1:2] == " " or firsts[i][1:] in known for i in hashed)
    either = [table.if_told(comments=False), without.if_told(not likely, comments=True)]
    return [without] if comments else either


def _with_blank_rows(table: Table, blanks: Array, gaps: bool) -> list[Table]:
    """A blank row may be a gap: that is how an empty cell of a lone column is saved."""
    double_spaced = len(table) > 2 and np.all(np.diff(table.rows) > 1)
    if double_spaced or not len(blanks):
        return [table]
    places, count = np.searchsorted(table.rows, blanks), f"{len(blanks)} blank row(s)"
    cells, rows = np.insert(table.cells, places, "", 0), np.insert(table.rows, places, blanks)
    restored = replace(table, cells=cells, rows=rows).noting(f"Took {count} for missing values.")
    likely = gaps and len(table.others([])) == 1
    skipped = table.noting(f"Skipped {count} among the data.")
    return [skipped.if_told(likely), restored.if_told(not likely, missing="skip")]
