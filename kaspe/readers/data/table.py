"""A table's cells as they were written, and the values in chosen columns of it."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, NoReturn

import numpy as np

from kaspe.arrays import Array
from kaspe.data.labels import matches, spelled_alike
from kaspe.errors import KaspeError
from kaspe.readers.config.validation import nearest
from kaspe.readers.data import cells as cell

TYPES = {
    "boolean": bool,
    "integer": int,
    "floating": float,
    "mixed-integer-float": float,
    "string": str,
}


@dataclass(frozen=True)
class Table:
    """One way to take a file's rows. Where there are several, `options` selects this one."""

    source: str
    cells: Array  # (rows, columns) of text
    rows: Array  # their numbers in the file, from 1
    header: Sequence[str] = ()
    decimal: str = "."
    ambiguous: str = ""  # the marks that could be decimal ones as well as separators of thousands
    types: Sequence[type | None] = ()  # of the columns, if the source has types, as a DataFrame has
    index: int = 0  # leading columns that only label the rows
    notes: tuple[str, ...] = ()  # on what was left out
    options: Mapping[str, Any] = field(default_factory=dict)
    unlikely: bool = False  # taken only if no likelier way fits the simulator

    @classmethod
    def of(cls, frame: Any, source: str) -> "Table":
        """Of a DataFrame, with its index in front unless that merely counts."""
        from pandas.api.types import infer_dtype

        index, columns = frame.index, frame.columns
        if columns.nlevels > 1 and columns.get_level_values(0).nunique() == 1:
            columns = columns.droplevel(0)  # as after a pivot
        names = [as_text(name) for name in columns]
        counts = not any(index.names) and np.array_equal(index, np.arange(len(index)))
        levels = [] if counts else [index.get_level_values(k) for k in range(index.nlevels)]
        values = frame.astype(object).where(frame.notna(), None).to_numpy()
        values = np.column_stack([*(level.to_numpy(object) for level in levels), values])
        names = [""] * len(names) if names == list(map(str, range(len(names)))) else names
        header = [as_text(level.name) for level in levels] + names
        types = [TYPES.get(infer_dtype(column)) for column in values.T]
        cells, rows = np.frompyfunc(as_text, 1, 1)(values), np.arange(len(values)) + 1
        decimal = "." if float in types else cell.shown_decimal(cells.ravel()) or "."
        return cls(source, cells, rows, header, decimal, "", types, len(levels))

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def width(self) -> int:
        return int(self.cells.shape[1])

    @cached_property
    def names(self) -> list[str]:
        return [
            name or f"column {j + 1}" for j, name in enumerate(self.header or [""] * self.width)
        ]

    def only(self, rows: Array | slice) -> "Table":
        return replace(self, cells=self.cells[rows], rows=self.rows[rows])

    def without(self, columns: Collection[int]) -> "Table":
        kept = [j for j in range(self.width) if j not in columns]
        header = [(self.header or self.names)[j] for j in kept]
        types = [self.types[j] for j in kept if self.types]
        index = sum(j < self.index for j in kept)
        return replace(self, cells=self.cells[:, kept], header=header, types=types, index=index)

    def skipping(self, rows: Sequence[int] | Array, what: str) -> "Table":
        if not len(rows):
            return self
        numbers = ", ".join(map(str, self.rows[rows][:10])) + ", ..." * (len(rows) > 10)
        kept = self.only(np.delete(np.arange(len(self)), rows))
        return kept.noting(f"Left out {what} in row{'s' * (len(rows) > 1)} {numbers}.")

    def noting(self, note: str) -> "Table":
        return replace(self, notes=(*self.notes, note))

    def if_told(self, unlikely: bool = False, **options: Any) -> "Table":
        return replace(
            self, options={**self.options, **options}, unlikely=self.unlikely or unlikely
        )

    def others(self, columns: Collection[int]) -> list[int]:
        """The other columns, but for those that have neither a name nor a cell."""
        rest = sorted(set(range(self.width)) - set(columns))
        return [j for j in rest if (self.header and self.header[j]) or any(self.cells[:, j])]

    def find(self, wanted: Sequence[str | int]) -> list[int]:
        """Columns by their names, or by positions counted from 1."""
        found = matches(list(map(str, wanted)), self.names)
        for name, places in zip(wanted, found, strict=True):
            if len(places) > 1:
                raise KaspeError(
                    f"{self.source} has {len(places)} columns named {name!r}. Rename all but one."
                )
            if not (places or (isinstance(name, int) and 1 <= name <= self.width)):
                mend = "It has no header: add one, or give positions from 1."
                mend = nearest(str(name), self.names) if any(self.header) else mend
                raise KaspeError(f"{self.source} has no column {name!r}. {mend}")
        return [at[0] if at else int(name) - 1 for name, at in zip(wanted, found, strict=True)]

    @cached_property
    def numbers(self) -> Callable[[int], Array]:
        """A column's, unchecked and parsed once."""
        cells, decimal = self.cells, self.decimal
        return cache(lambda j: cell.numbers(cells[:, j].tolist(), decimal))

    def values(self, columns: Sequence[int] | Array, na_values: Collection[Any] = ()) -> Array:
        """With NaN for each gap. Any other cell that is no number is refused."""
        block = self.cells.take(columns, axis=1)
        texts = block.ravel().tolist()
        values = (
            self.numbers(columns[0]) if len(columns) == 1 else cell.numbers(texts, self.decimal)
        )
        values = values.reshape(block.shape)
        for i, k in np.argwhere(~np.isfinite(values)):
            if not (cell.is_gap(block[i, k]) or block[i, k] in na_values):
                self.refuse(i, columns[k], _fault(block[i, k], self.decimal))
        sure = set("0123456789-+eE.,") - set(self.ambiguous)
        if "".join(texts).translate(dict.fromkeys(map(ord, sure))):
            for j in columns:
                self._require_one_scale(j)
        return values

    def _require_one_scale(self, j: int) -> None:
        """A unit can be dropped if every number has the same one, and it implies no factor."""
        first = None
        for i, text in enumerate(self.cells[:, j]):
            if (unit := cell.unit_of(text)) is None:
                continue
            first = first or text
            plainly = "Write the column as plain numbers, on the simulator's scale"
            if re.fullmatch(f"{cell.CURRENCY}?{cell.SCALE}", unit):
                self.refuse(i, j, f"the scale of {text!r} is in doubt. {plainly}")
            if unit != cell.unit_of(first):
                self.refuse(i, j, f"{text!r} and {first!r} are not in the same unit. {plainly}")
            if cell.EITHER_MARK.fullmatch(text) and set(text) & set(self.ambiguous):
                mend = "Say which mark is the decimal one: observed: {file: ..., decimal: '.'}"
                doubt = "could hold a decimal mark or a separator of thousands"
                self.refuse(i, j, f"{text!r} {doubt}. {mend}")

    def texts(self, j: int) -> Array:
        """A column of names, in which `NA` is a name like any other, unless they are numbers."""
        named = {x for x in self.cells[:, j] if not cell.is_gap(x) or x.lower() == "none"}
        numbered = bool(named) and all(map(cell.is_number, named))
        for i, text in enumerate(self.cells[:, j]):
            if not text or cell.ERROR.fullmatch(text) or (numbered and cell.is_gap(text)):
                self.refuse(i, j, f"{text!r} means missing. Fill it in, or remove the row")
        return spelled_alike(self.cells[:, j])

    def as_written(self, j: int) -> Array:
        """A column of booleans, integers, floats or text, as pandas would type it."""
        texts = self.texts(j)
        kind = (self.types and self.types[j]) or self._type(texts)
        if kind is str:
            return texts
        for i in np.flatnonzero(np.isnan(values := self.values([j])[:, 0])):
            self.refuse(i, j, f"{str(texts[i])!r} means missing. Fill it in, or remove the row")
        return values.astype(kind)

    def _type(self, texts: Array) -> type:
        distinct, counts = np.unique(np.char.lower(texts), return_counts=True)
        if set(distinct) <= {"true", "false", "wahr", "falsch", "vrai", "faux"}:
            return bool
        # Among numbers, a lone text with a digit is a typo, which must not pass for a level.
        numeric = np.array([cell.is_number(text) for text in distinct])
        slips = (counts == 1) & [bool(re.search(r"\d|^-?inf", text)) for text in distinct]
        if not (np.all(numeric | slips) and counts[numeric].sum() > len(texts) / 2):
            return str
        return float if re.search(f"[{self.decimal}e]", "".join(distinct)) else int

    def place(self, i: int | np.integer, j: int) -> str:
        return (
            f"{self.source}, row {self.rows[i]}, column {self.names[j].removeprefix('column ')!r}"
        )

    def refuse(self, i: int | np.integer, j: int, problem: str) -> NoReturn:
        raise KaspeError(f"{self.place(i, j)}: {problem}.")


def as_text(value: Any) -> str:
    """A float keeps every digit, and a date has no time of day unless it needs one."""
    if isinstance(value, float | np.floating):
        return repr(float(value))
    if isinstance(value, tuple):
        return " ".join(map(as_text, value))
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return "" if value is None else text.removesuffix(" 00:00:00").replace("\n", " ").strip()


def _fault(text: str, decimal: str) -> str:
    if cell.CENSORED.fullmatch(text):
        return (
            f"{text!r} is a censored value, not a missing one: it says that the value lay beyond a "
            "limit. Write the limit in its place, and censor alike in the simulator, as with "
            "np.maximum(y, limit). If it only means that nothing was measured, add it to na_values"
        )
    if text.startswith("="):
        return (
            "this is a formula, and the file does not store its value. Open the file in a "
            "spreadsheet and save it, so that its formulas are calculated, or pick other columns"
        )
    if cell.CLOCK.fullmatch(text):
        return f"{text!r} is a time, whose unit is in doubt. Write it as a plain number"
    if re.fullmatch(r"[-+]?\d*[.,]\d+", text):
        return f"{text!r} does not have the decimal mark of the others, {decimal!r}. Correct it"
    return f"{text!r} is not a number. Correct it, or pick other columns"
