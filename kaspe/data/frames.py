"""Find the table in a grid of cells: its header, its columns of data, and their numbers."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaspe.arrays import Array
from kaspe.config.validation import nearest
from kaspe.data.cells import GAPS, Grid, Row, decimal_mark, is_number, to_number
from kaspe.errors import KaspeError

INDEX_NAMES = re.compile(
    r"|unnamed: ?\d+|(index|idx|id|i|n|no\.?|nr\.?|row|obs|t|"
    r"time|timestamp|step|date|day|week|month|year)s?( ?[(\[].*)?"
)
SPOILED = re.compile(
    r"[+-]?\d[\d.,]*[a-zA-Z%*]?\d*[a-zA-Z%*]\d*|#[A-Z/0]+[!?]|(\w+ |[<>~] ?)[+-]?\d+[.,]\d+"
)


def plain(name: str) -> str:
    """A name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


@dataclass(frozen=True)
class Frame:
    path: Path
    grid: Grid
    header: list[str] | None
    rows: list[Row]
    skipped: int  # rows above the header

    @property
    def names(self) -> list[str]:
        header = self.header or [""] * len(self.rows[0][1])
        return [name or f"column {j + 1}" for j, name in enumerate(header)]

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def find(self, wanted: str | int) -> int:
        """A column by its name, or by its position counted from 1."""
        for form in (str, plain, lambda name: re.sub(r"[\s_-]", "", plain(name))):
            found = [j for j, name in enumerate(self.names) if form(name) == form(str(wanted))]
            if len(found) > 1:
                raise KaspeError(
                    f"{self.path} has {len(found)} columns named {wanted!r}. Rename all but one."
                )
            if found:
                return found[0]
        if isinstance(wanted, int) and 1 <= wanted <= len(self.names):
            return wanted - 1
        mend = (
            nearest(str(wanted), self.names)
            if self.header
            else "It has no header: add one, or give positions from 1."
        )
        raise KaspeError(f"{self.path} has no column {wanted!r}. {mend}")

    def data_columns(self, among: Sequence[int]) -> list[int]:
        """Those that hold numbers, less any that only count or date the rows."""
        numeric = [j for j in among if _holds_numbers(self.cells(j))]
        return [j for j in numeric if not self._is_index(j)] or numeric[-1:]

    def _is_index(self, column: int) -> bool:
        try:
            values = np.array([float(cell.replace(",", ".")) for cell in self.cells(column)])
        except ValueError:
            return False
        steps = np.diff(values)
        if self.header and INDEX_NAMES.fullmatch(plain(self.header[column])):
            return bool(np.all(steps > 0) and (len(steps) or (column == 0 and values[0] in (0, 1))))
        return bool(column == 0 and len(steps) >= 2 and values[0] in (0, 1) and np.all(steps == 1))

    def numbers(self, columns: Sequence[int], gaps: bool = False) -> Array:
        """With `gaps`, a missing value is NaN; without, an error."""
        cells = [cells[j] for _, cells in self.rows for j in columns]
        decimal = self.grid.decimal or decimal_mark(cells, self.grid.delimiter, self.path)
        values = np.empty(len(cells))
        for i, cell in enumerate(cells):
            missing = cell.lower() in GAPS
            try:
                values[i] = np.nan if missing else to_number(cell, decimal)
                if gaps or np.isfinite(values[i]):
                    continue
            except ValueError:
                pass
            row, column = self.rows[i // len(columns)][0], self.names[columns[i % len(columns)]]
            problem = (
                f"the value is missing ({cell!r}). Fill it in, or leave that point out of both "
                "the data and the simulator"
                if missing
                else f"{cell!r} is not a number. Correct it, or pick other columns"
            )
            raise KaspeError(
                f"{self.path}, row {row}, column {column.removeprefix('column ')!r}: {problem}."
            )
        return values.reshape(len(self.rows), len(columns))


def _holds_numbers(cells: list[str]) -> bool:
    """A column of nothing but NaN counts, so that its gaps are reported and not dropped."""
    return any(map(is_number, cells)) or all(cell.lower() in ("na", "nan") for cell in cells)


def find_frame(grid: Grid, path: Path) -> Frame:
    lines = [cells for _, cells in grid.rows]
    numeric = [i for i, cells in enumerate(lines) if any(map(is_number, cells))]
    if not numeric:
        raise KaspeError(f"{path} holds no numbers. Check the file, or set its delimiter.")
    body = [lines[i] for i in numeric[len(numeric) // 2 :][-200:]]  # safely below any title
    width = Counter(map(len, body)).most_common(1)[0][0]
    columns = {j for cells in body for j, cell in enumerate(cells) if is_number(cell)}
    dates = {
        _outline(cell)
        for cells in body
        for cell in cells
        if re.match(r"\d+[-/.:]\w+[-/.:]\d", cell)
    }
    starts = (
        i
        for i, cells in enumerate(lines)
        if _is_data(cells, lines[i - 1] if i else [], width, columns)
        or (i and len(cells) == width and _outline(cells[0]) in dates)
    )
    first = 1 if _counts_columns(grid.rows) else next(starts, numeric[0])
    header = _header(grid.rows[:first], width, columns)
    rows = [(number, _fit(cells, width, path, number)) for number, cells in grid.rows[first:]]
    if any(re.fullmatch(r"(grand )?(total|sum|mean|average):?", plain(cell)) for cell in lines[-1]):
        raise KaspeError(
            f"{path}, row {rows[-1][0]}: this looks like a total, not data. Remove the row."
        )
    return Frame(path, grid, header, rows, first - (header is not None))


def _outline(cell: str) -> str:
    return re.sub(r"\d+", "9", cell)


def _is_data(cells: list[str], above: list[str], width: int, columns: set[int]) -> bool:
    """A row with a typo is still data: it must be refused, not skipped as a title."""
    values = [cell for j, cell in enumerate(cells) if j in columns]
    if (any(values) or width == 1) and all(
        is_number(cell) or cell.lower() in GAPS for cell in values
    ):
        return len(cells) == width or all(map(is_number, filter(None, cells)))
    if len(cells) != width:
        return width == len(above) == 1 and bool(SPOILED.fullmatch(" ".join(cells)))
    if any(SPOILED.fullmatch(cell) for cell in values) and (above or width == 1):
        return True
    under_header = len(above) == width > 1 and all(above[1:])
    return sum(map(is_number, values)) > (0 if under_header else len(values) / 2)


def _counts_columns(rows: list[Row]) -> bool:
    """pandas names columns 0, 1, ... beside an unnamed index."""
    cells = rows[0][1]
    return (
        len(rows) > 1 and cells == ["", *map(str, range(len(cells) - 1))] and rows[1][1][0] == "0"
    )


def _header(above: list[Row], width: int, columns: set[int]) -> list[str] | None:
    for _, cells in above[::-1]:
        if all(re.fullmatch(r"|[-=:+ ]+|[(\[].*[)\]]", cell) for cell in cells):
            continue  # a rule, or a row of units
        if width == 1:
            return [" ".join(cells).strip()]
        if (
            len(cells) == width - 1
            and width - 1 in columns
            and (len(cells) > 1 or " " not in cells[0])
        ):
            return ["", *cells]  # R leaves out the name of the row names
        return cells[:width] if len(cells) >= width and not any(cells[width:]) else None
    return None


def _fit(cells: list[str], width: int, path: Path, number: int) -> list[str]:
    if any(cells[width:]):
        raise KaspeError(
            f"{path}, row {number}: {len(cells)} values, where other rows have {width}. "
            "Remove any note or stray delimiter, or set the file's delimiter."
        )
    return (cells + [""] * width)[:width]
