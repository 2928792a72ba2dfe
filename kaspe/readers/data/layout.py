"""Find the table among the rows of a text or a sheet: its header, and what lies round it."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import KaspeError
from kaspe.readers.data import cells as cell
from kaspe.readers.data import doubtful_rows
from kaspe.readers.data.names import ends_of_ties, names_an_index
from kaspe.readers.data.sources import DataFile
from kaspe.readers.data.table import Table

MOST_CELLS = 50_000_000
UNITS = re.compile(rf"-?|[(\[].*[)\]]|{cell.UNIT}|\S+/\S+|(?i:units?|counts?|yyyy\S+)")
FOOTNOTE = re.compile(r"(?i)(source|note|quelle|end of)\b.*|[*†©].*[^\W\d]{3}.*|.*[^\W\d] ?: .*")
RULE = re.compile(r"[-=:+ ]*[-=]{3}[-=:+ ]*")
ONE_NAME = re.compile(r"[^A-Z\s]\S*|[A-Z]+")  # a title would have a capital, or several words


def tables_among(
    rows: Iterable[Sequence[str]], name: str, source: DataFile, delimiter: str
) -> list[Table]:
    whole = Sheet.of(list(map(tuple, rows)), name, source.header)
    comments = [i for i in doubtful_rows.hashed(whole.table) if whole.is_comment(i)]
    sheet = replace(whole, table=whole.table.skipping(comments, "the comments"))
    first, end = sheet.first_row(), len(sheet.table)
    while end > first + 1 and sheet.is_footnote(end - 1):
        end -= 1
    above = [i for i in range(first) if not RULE.fullmatch("".join(sheet.cells[i]))]
    headers = sheet.headers(above)
    text = [i for i in (*above, *range(end, len(sheet.table))) if i not in list(headers)[:1]]
    notes = sheet.table.skipping(text, "the text").notes
    table = replace(sheet.body(first, end), notes=notes)
    table = _with_decimal(table, source.decimal, delimiter)

    earlier = [i for i in comments if whole.table.rows[i] < table.rows[0]]
    names = [*headers.values()] or [*filter(None, map(whole.names_in_comment, earlier[::-1]))][:1]
    tables = [replace(table, header=own, unlikely=k > 0) for k, own in enumerate(names)]
    tables = tables or doubtful_rows.with_numeric_header(table, source.header)
    tables = [x for each in tables for x in doubtful_rows.without_hashes(each, source.comments)]
    top = sheet.table.rows[max(headers, default=first)]
    blanks = np.setdiff1d(np.arange(top, table.rows[-1]), whole.table.rows, assume_unique=True)
    gaps = source.missing == "skip"
    return [x for each in tables for x in doubtful_rows.with_blank_rows(each, blanks, gaps)]


@dataclass(frozen=True)
class Sheet:
    """All the rows that are not blank, and what those of the data look like."""

    table: Table  # with short rows padded
    lengths: Array  # of the rows as they were written, by their numbers
    width: int
    has_units: dict[int, bool]  # for each column of values

    @classmethod
    def of(cls, rows: list[tuple[str, ...]], name: str, header: bool | None) -> "Sheet":
        lengths = np.array([0, *map(len, rows)])
        if len(rows) * lengths.max() > MOST_CELLS:
            raise KaspeError(f"{name} has more than {MOST_CELLS:,} cells. Save the data as HDF5.")
        texts = list(map(str.strip, chain.from_iterable(rows)))
        if "\n" in (joined := "".join(texts)) or not joined.isascii():
            texts = [cell.with_plain_digits(text).replace("\n", " ") for text in texts]
        cells = np.full((len(rows), lengths.max(initial=1)), "", object)
        cells[np.arange(cells.shape[1]) < lengths[1:, None]] = np.fromiter(texts, object)
        filled = np.flatnonzero(cells.astype(bool).any(1))
        table = Table(name, cells if len(filled) == len(cells) else cells[filled], filled + 1)
        typical = _typical_rows(table, header)
        [(width, _)] = Counter(lengths[table.rows[typical]].tolist()).most_common(1)
        columns = enumerate(table.cells[typical, : min(width, 1000)].T)
        units = {j: not any(map(cell.is_number, x)) for j, x in columns if _any_value(x)}
        return cls(table, lengths, width, units)

    @property
    def cells(self) -> Array:
        return self.table.cells

    def length(self, i: int) -> int:
        return int(self.lengths[self.table.rows[i]])

    def follows_blank(self, i: int) -> bool:
        return bool(self.table.rows[i] > 1 + (self.table.rows[i - 1] if i else 0))

    def is_names(self, i: int) -> bool:
        return i >= 0 and all(self.cells[i, 1 : self.width]) and not _any_value(self.cells[i])

    def is_data(self, i: int) -> bool:
        """Over columns of bare numbers, `24h` and `48h` are names."""
        row = self.cells[i]
        is_whole = self.length(i) == self.width or all(map(cell.is_number, filter(None, row)))
        tests = {j: cell.is_value if x else cell.is_number for j, x in self.has_units.items()}
        return is_whole and any(test(row[j]) for j, test in tests.items()) and row[0][-1:] != ":"

    def is_spoiled_data(self, i: int) -> bool:
        """A first row of gaps, typos or words must be refused, and not skipped as a title."""
        row, is_lone = self.cells[i, : self.width], self.width == 1
        faulty = [text for j, text in enumerate(row) if j in self.has_units]
        is_unread = all(cell.is_gap(text) or cell.is_value(text) for text in faulty)
        is_units = all(map(UNITS.fullmatch, row)) and not (is_lone and is_unread)
        if self.length(i) != self.width or is_units:
            return False
        typo = r"\W?\d|\w+ -?\d+[.,]\d+$"
        if self.is_names(i - 1) and not self.follows_blank(i):
            is_labelled = "0" in _outline(row[0]) and _outline(row[0]) == _outline(
                self.cells[i + 1, 0]
            )
            if is_labelled or (is_lone and ONE_NAME.fullmatch(self.cells[i - 1, 0])):
                return True
            typo = r"(.*\s)?\W?\d"
        is_faulty = is_unread or all(re.match(typo, text) for text in faulty)
        return is_faulty and (is_lone or any(map(self.is_names, range(i))))

    def is_comment(self, i: int) -> bool:
        """Of a row that starts with #: unless the rest of it looks like the data."""
        rest = [self.cells[i, j] for j in self.has_units if j]
        is_whole = self.length(i) == self.width and any(self.cells[i, 1:])
        return not (is_whole and rest and all(cell.is_gap(x) or cell.is_value(x) for x in rest))

    def is_footnote(self, i: int) -> bool:
        text, has_values = " ".join(self.cells[i]).strip(), _any_value(self.cells[i])
        if self.length(i) != self.width and re.search(r"[^\W\d]{2} [^\W\d]{2}", text):
            return not has_values or bool(FOOTNOTE.fullmatch(text))
        return not has_values and bool(FOOTNOTE.fullmatch(text) or RULE.fullmatch(text))

    def first_row(self) -> int:
        start = self._past_details()
        first = next(filter(self.is_data, range(start, len(self.table))), 0)
        if (header := _header_of_ties(self.table)) is not None:  # below it, names are data too
            for i in range(header + 1, first or len(self.table)):
                row = self.cells[i]
                if not (RULE.fullmatch("".join(row)) or (first and all(map(UNITS.fullmatch, row)))):
                    return i
        while first > start and not self.follows_blank(first) and self.is_spoiled_data(first - 1):
            first -= 1
        return first

    def _past_details(self) -> int:
        """Details of an export, such as `Rows,12`, end at a blank row above the header."""
        top = range(min(len(self.table) - 1, 30))
        is_double_spaced = all(map(self.follows_blank, top[1:])) and len(top) > 2
        for i in () if self.width == 1 or is_double_spaced else top:
            if cell.is_value(self.cells[i, 0]):
                break
            if self.follows_blank(i) and self.is_names(i):
                return i
        return 0

    def body(self, first: int, end: int) -> Table:
        table = self.table.only(np.s_[first:end])
        for i in np.flatnonzero(table.cells[:, self.width :].astype(bool).any(1)).tolist():
            raise KaspeError(
                f"{table.source}, row {table.rows[i]}: {self.length(first + i)} values, where "
                f"other rows have {self.width}. Remove any note or stray delimiter, or set the "
                "file's delimiter."
            )
        return replace(table, cells=table.cells[:, : self.width])

    def headers(self, above: list[int]) -> dict[int, list[str]]:
        """By their rows: the names, and then any other row that could be them."""
        if not above:
            return {}
        lower, upper = above[-1], above[-1] - 1
        rows = [lower, upper] if upper in above and not self.follows_blank(lower) else [lower]
        found = {i: names for i in rows if (names := self._names(i))}
        if len(found) < 2:
            return found
        # Below the names may stand their units, and above them a title or the names of groups.
        if self.width == 1:
            own = upper if UNITS.fullmatch(found[lower][0]) else lower
            return {own: found[own]}
        is_complete = len(set(found[upper])) == self.width <= self.length(upper)
        starts_lower = found[lower][0] and names_an_index(found[lower][0])
        is_upper = is_complete and (names_an_index(found[upper][0]) or not starts_lower)
        return {i: found[i] for i in (rows[::-1] if is_upper else rows)}

    def _names(self, i: int) -> list[str]:
        row, width = list(self.cells[i]), self.width
        if width == 1:
            return [" ".join(row).strip()]
        if self.length(i) == width - 1 and (width > 2 or " " not in row[0]):
            return ["", *row[: width - 1]]  # R gives its row names no name
        fits = self.length(i) >= width and any(row[1:]) and not any(row[width:])
        return row[:width] if fits else []

    def names_in_comment(self, i: int) -> list[str]:
        """numpy writes the header as a comment, and a column of row numbers may be called #."""
        row = self.cells[i]
        names = re.findall(r"[^#\s,;]+", " ".join(row))
        if len(names) != self.width:
            names = [row[0].lstrip("# "), *row[1 : self.length(i)]]
        is_prose = any(name.endswith(":") for name in names) or _any_value(names)
        return names if len(names) == self.width > 1 and all(names[1:]) and not is_prose else []


def _any_value(texts: Iterable[str]) -> bool:
    return any(map(cell.is_value, texts))


def _header_of_ties(table: Table) -> int | None:
    top = enumerate(table.cells[: min(len(table) - 1, 30), :30])
    named = (i for i, row in top if not any(text[:1].isdigit() for text in row))
    return next((i for i in named if ends_of_ties(list(table.cells[i]))), None)


def _typical_rows(table: Table, header: bool | None) -> list[int]:
    """Some that hold values, safely below any title. Ties among names need hold none."""
    count = max(3, min(400, 10_000 // table.width))
    for some in (range(len(table))[-count:], range(len(table))[:count]):
        rows = [i for i in some if _any_value(table.cells[i])]
        if rows := [i for i in rows if not re.match("# |.*: ", table.cells[i, 0])] or rows:
            return rows[len(rows) // 2 :]
    if (row := _header_of_ties(table)) is not None or (header is not None and len(table)):
        return [row or 0]
    raise KaspeError(
        f"{table.source} holds no numbers. Check the file, or set its delimiter. If it lists ties "
        "among names, its first row may be a tie or a header: give it the header from,to, or say "
        "which with header: true or false."
    )


def _outline(text: str) -> str:
    """What labels such as s1 and s2, or A and B, have in common."""
    return re.sub(r"\d+|^[A-Z]$", "0", text)


def _with_decimal(table: Table, given: str | None, delimiter: str) -> Table:
    if known := given or cell.shown_decimal(table.cells.ravel()):
        return replace(table, decimal=known)
    usual, other = ",." if delimiter == ";" else ".,"
    # Beside 419, the likelier meaning of 1.250 is 1250, except between commas.
    columns = map("\n".join, table.cells.T) if delimiter != "," else []
    is_mixed = any(usual in text and re.search(r"(?m)^-?\d{3}$", text) for text in columns)
    return replace(table, decimal=usual, ambiguous=other + usual if is_mixed else other)
