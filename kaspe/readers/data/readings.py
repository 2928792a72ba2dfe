"""What is matched: the readings that the observed data allow, and the simulator's output."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.data.axes import Axis
from kaspe.data.form import Form, Shape
from kaspe.data.labels import some
from kaspe.errors import KaspeError
from kaspe.readers.data.sources import DataFile
from kaspe.readers.data.table import Table
from kaspe.readers.data.times import Times, times_among

MOST_LEFT_OUT = 30  # columns that are looked at


def has_passing_gaps(y: Array) -> bool:
    """Whether a number follows a NaN. A simulation that broke down would be NaN to its end."""
    return bool((np.isnan(y[:-1]) & np.isfinite(y[1:])).any())


@dataclass(frozen=True)
class Output:
    """What the simulator, or a table of simulations, gives."""

    example: Array  # a few data sets
    labels: Sequence[str] = ()  # of their last axis
    flat: bool = False  # lines of numbers, which take the shape of the observed data
    form: Form | None = None  # unless they are arrays of one shape. If named, they are records
    axes: Mapping[str, Sequence[Axis]] = field(default_factory=dict)  # of each output that has any
    ordered: bool = True  # the place of a row matters
    makes_gaps: Callable[[], bool] = lambda: False  # whether NaN is one of its outcomes
    more_examples: Callable[[str], Array] = lambda _: np.empty(0)  # of an output, at some cost

    @classmethod
    def of(cls, form: Form, sets: Any, labels: Sequence[str] = (), flat: bool = False) -> "Output":
        """Of data sets that have no names."""
        if form.ragged:
            longest, row = max(sets, key=len), [side for side in form.shapes[""][1:] if side != 1]
            return cls(np.resize(longest, (1, max(2, len(longest)), *row)), labels, flat, form)
        example = sets.reshape(len(sets), *form.shape)
        unmasked = np.where(np.isnan(example).all(0), 0, example)  # a mask is the same in all
        return cls(example, labels, flat, makes_gaps=lambda: any(map(has_passing_gaps, unmasked)))

    @property
    def shape(self) -> Shape:
        return self.example.shape[1:]

    @property
    def is_square(self) -> bool:
        return not self.form and len(self.shape) == 2 and self.shape[0] == self.shape[1]

    @property
    def own_axes(self) -> Sequence[Axis]:
        """Of data sets that have no names. A table's header labels the last."""
        unlabelled = [Axis("", [])] * (len(self.shape) - 1)
        return self.axes.get("") or [*unlabelled, Axis("", list(self.labels))]


@dataclass(frozen=True)
class Observed:
    values: Array
    columns: list[str]  # the names of its last axis, if it has any
    note: str  # what was read, and what was left out
    source: str = "observed"
    parts: dict[str, Array] = field(default_factory=dict)  # if named; `values` has them end to end
    axes: Sequence[Axis] = ()  # of a labelled array
    along: Sequence[Times] = ()  # what runs along its axes, and must be in order
    times: dict[str, Times] = field(default_factory=dict)  # once checked, by part
    remarks: tuple[str, ...] = ()  # on what may have been misread
    # If it was read from a table:
    rows: Array | None = None  # their numbers there
    left_out: Mapping[str, Array] = field(default_factory=dict)  # the other columns' cells
    first_gap: str = ""

    @property
    def shape(self) -> Shape:
        return self.values.shape

    def noting(self, note: str) -> "Observed":
        return replace(self, note=f"{self.note} {note}".strip())

    def remarking(self, *remarks: str) -> "Observed":
        return replace(self, remarks=(*self.remarks, *remarks))

    def taking(self, places: Array, axis: int) -> "Observed":
        taken = replace(self, values=self.values.take(places, axis))
        if self.columns and axis == self.values.ndim - 1:
            taken = replace(taken, columns=[self.columns[j] for j in places])
        if axis:
            return taken
        rows = places + 1 if self.rows is None else self.rows[places]
        return replace(taken, rows=rows, left_out={k: x[places] for k, x in self.left_out.items()})


@dataclass(frozen=True)
class Reading:
    """Some columns of a table. Their cells are not read until this reading is the chosen one."""

    table: Table
    columns: Sequence[int]
    picked: bool = False  # by the user, or by the simulator's labels
    # If the rows are placed by their labels: the columns of those, and the row for each place.
    keys: Sequence[int] = ()
    places: Array | None = None  # −1 where there is none
    along: Sequence[Times] = ()

    @property
    def shape(self) -> Shape:
        return *((len(self.table),) if self.places is None else self.places.shape), len(
            self.columns
        )

    @property
    def names(self) -> list[str]:
        return [self.table.names[j] for j in self.columns]

    def read(self, source: DataFile) -> Observed:
        table, others = self.table, self.table.others([*self.columns, *self.keys])
        values, file = table.values(self.columns, source.na_values), Path(table.source).name
        notes = [f"{len(table)} row{'s' * (len(table) > 1)} of {some(self.names)} from {file}."]
        if self.keys:
            notes.append(f"Placed by {some([table.names[j] for j in self.keys])}.")
        if left_out := [table.names[j] for j in others if j >= table.index]:
            notes.append(f"Left out: {some(left_out)}.")
        columns, gaps = self.names if any(table.header) else [], np.argwhere(np.isnan(values))
        gap = table.place(gaps[0, 0], self.columns[gaps[0, 1]]) if len(gaps) else ""
        found = Observed(
            values, columns, " ".join([*notes, *table.notes]), table.source, first_gap=gap
        )
        if self.places is not None:
            placed = np.where(self.places[..., None] < 0, np.nan, values[self.places])
            gap = gap or f"{table.source} has no row for some combination of its keys"
            return replace(found, values=placed, along=self.along, first_gap=gap)
        cells = {j: table.cells[:, j] for j in others[:MOST_LEFT_OUT]}
        header = table.header or [""] * table.width
        times = times_among((header[j], x) for j, x in cells.items())
        if not (times or self.picked) and (times := times_among([("", np.array(columns, object))])):
            times = replace(times, axis=1) if len(times.known) == len(times) else None
        left = {table.names[j]: x for j, x in cells.items()}
        return replace(found, along=[times] if times else [], rows=table.rows, left_out=left)


@dataclass(frozen=True)
class Readings:
    # An array has only the one reading. Of several parts, the error says why they are not one.
    candidates: list[Reading] | Observed | KaspeError
    source: DataFile
    parts: Mapping[str, Callable[[], "Readings"]] = field(default_factory=dict)
    exact: bool = False  # the user listed the parts, so that none may be left out
    tables: Sequence[Table] = ()  # with all their rows, since a table of ties has no totals

    @property
    def shape(self) -> Shape:
        """Of the likeliest reading."""
        if isinstance(found := self.candidates, KaspeError):
            raise found
        return found.shape if isinstance(found, Observed) else found[0].shape
