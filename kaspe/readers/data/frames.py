"""A table of cells under its header, and the numbers in chosen columns of it."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, NoReturn

import numpy as np

from kaspe.arrays import Array
from kaspe.data.labels import matches
from kaspe.errors import KaspeError
from kaspe.readers.config.validation import nearest
from kaspe.readers.data import cells as cell

MISSING = "Fill it in, or leave it out of the simulations too with missing: skip"


@dataclass(frozen=True)
class Frame:
    """One way to take a file's rows. Where there are several, `options` selects this one."""

    source: str
    cells: Array  # (rows, columns) of text
    numbers: Array  # of the rows in the file
    headers: Sequence[Sequence[str]] = ()  # the names first, then any units or group names
    delimiter: str = ","
    decimal: str | None = None
    row_names: int = 0  # leading columns that only label the rows, as a DataFrame's index does
    index_names: Sequence[str] = ()  # theirs, which they may have where the data have none
    remarks: tuple[str, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    fallback: bool = False  # taken only if no likelier way fits the simulator
    gaps: bool = False  # whether a value may be missing
    has_blank_rows: bool = False  # which are taken for gaps

    @property
    def width(self) -> int:
        return int(self.cells.shape[1])

    @cached_property
    def names(self) -> list[str]:
        header = self.headers[0] if self.headers else [""] * self.width
        return [name or f"column {j + 1}" for j, name in enumerate(header)]

    @cached_property
    def rough(self) -> Callable[[int], Array]:
        """A column's values whatever their marks, parsed once."""
        cells = self.cells
        return cache(lambda j: cell.rough_numbers(cells[:, j]))

    def only(self, rows: Array | slice) -> "Frame":
        return replace(self, cells=self.cells[rows], numbers=self.numbers[rows])

    def noting(self, remark: str) -> "Frame":
        return replace(self, remarks=(*self.remarks, remark))

    def if_told(self, *, fallback: bool = False, **options: Any) -> "Frame":
        return replace(
            self, options={**self.options, **options}, fallback=self.fallback or fallback
        )

    def find(self, wanted: Sequence[str | int]) -> list[int]:
        """Columns by their names in any row of the header, or by positions counted from 1."""
        rows = [matches(list(map(str, wanted)), names) for names in (self.names, *self.headers[1:])]
        return [
            self._the_one(name, next(filter(None, places), []))
            for name, *places in zip(wanted, *rows, strict=True)
        ]

    def _the_one(self, name: str | int, places: list[int]) -> int:
        if len(places) > 1:
            raise KaspeError(
                f"{self.source} has {len(places)} columns named {name!r}. Rename all but one."
            )
        if places:
            return places[0]
        if isinstance(name, int) and 1 <= name <= self.width:
            return name - 1
        mend = nearest(str(name), self.names)
        if not self.headers:
            mend = "It has no header: add one, or give positions from 1."
        elif re.search("[\xa1-\xff]{2}", " ".join(self.names)):
            mend += " If its names look garbled, save it as UTF-8."
        raise KaspeError(f"{self.source} has no column {name!r}. {mend}")

    def values(self, columns: Sequence[int], gaps: bool = False) -> tuple[Array, dict[str, str]]:
        """The numbers, and the unit of each column that writes one. With `gaps`, a gap is NaN."""
        block, units = self.cells[:, columns], dict[str, str]()
        values = cell.plain_numbers(block.ravel(), self._decimal(block.ravel(), columns, False))
        if values is None:
            for k, j in enumerate(columns):
                block[:, k], unit = self._without_marks(j)
                units |= {self.names[j]: unit} if unit else {}
        decimal = self._decimal(block.ravel(), columns, True)
        if values is None:
            values = np.column_stack([_numbers(column, decimal) for column in block.T])
        values = values.reshape(block.shape)
        for i, k in np.argwhere(~np.isfinite(values)):
            if not (gaps and cell.is_gap(block[i, k])):
                self._refuse(i, columns[k], _fault(self.cells[i, columns[k]]))
        return np.where(np.isfinite(values), values, np.nan), units

    def _without_marks(self, j: int) -> tuple[Sequence[str] | Array, str]:
        """A mark can be dropped if every value has the same one, and it implies no factor."""
        column = self.cells[:, j]
        if not re.search(r"[^-+\d.,eE\n]", "\n".join(column)):
            return column, ""
        bare, marks = zip(*map(cell.split_mark, column), strict=True)
        rows = {marks[i]: i for i in range(len(bare))[::-1] if cell.is_number(bare[i])}
        for mark, i in rows.items():
            if re.fullmatch(f"{cell.CURRENCY}?{cell.SCALE}", mark):
                self._refuse(
                    i,
                    j,
                    f"the scale of {column[i]!r} is in doubt, with or without the factor that "
                    f"{mark!r} stands for. Write the column as plain numbers, on the simulator's "
                    "scale",
                )
        if len(rows) > 1:
            first, second = sorted(rows.values())[:2]
            self._refuse(
                second,
                j,
                f"{column[second]!r} and {column[first]!r} are not in the same unit. Write the "
                "column as plain numbers, in the simulator's unit",
            )
        return bare, next(iter(rows), "")

    def _decimal(self, cells: Array, columns: Sequence[int], strict: bool) -> str:
        """As set, or as the chosen numbers show it, or as the rest of the file does."""
        if not self.decimal and not re.search("[.,]", "".join(cells)):
            return "."
        if known := self.decimal or cell.shown_decimal(cells):
            return known
        others: Iterable[str] = np.delete(self.cells, columns, axis=1)[:1000].ravel()
        shown = cell.shown_decimal(cell.split_mark(text)[0] for text in others)
        usual = "," if self.delimiter == ";" else "."
        if shown and (shown, usual) != (".", ","):
            return shown
        grouped = [text for text in cells if cell.LOOKS_GROUPED.fullmatch(text)]
        # Beside 419, the likelier meaning of 1.250 is 1250, except between commas.
        hundreds = self.delimiter != "," and any(re.fullmatch(r"-?\d{3}", text) for text in cells)
        doubtful = [text for text in grouped if usual not in text or shown or hundreds]
        if doubtful and strict:
            raise KaspeError(
                f"{self.source}: {doubtful[0]!r} could hold a decimal mark or a separator of "
                "thousands. Say which mark is the decimal one, as in observed: {file: ..., "
                "decimal: '.'}, or save the numbers without thousands."
            )
        return usual

    def _refuse(self, i: int, j: int, problem: str) -> NoReturn:
        column = self.names[j].removeprefix("column ")
        raise KaspeError(f"{self.source}, row {self.numbers[i]}, column {column!r}: {problem}.")


def _numbers(column: Array, decimal: str) -> Array:
    values = cell.plain_numbers(column, decimal)
    return np.array([cell.to_number(c, decimal) for c in column]) if values is None else values


def _fault(text: str) -> str:
    if cell.is_gap(text):
        return f"the value is missing ({text!r}). {MISSING}"
    if text == cell.FORMULA:
        return (
            "this is a formula, and the file does not store its value. Open the file in a "
            "spreadsheet and save it, so that its formulas are calculated, or pick other columns"
        )
    if cell.CLOCK.fullmatch(text):
        return f"{text!r} is a time, whose unit is in doubt. Write it as a plain number"
    return f"{text!r} is not a number. Correct it, or pick other columns"
