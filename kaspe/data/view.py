"""How the method sees any data set: as pieces of fixed shapes, laid out like the observation's.

The observation's gaps are left out, or in a long piece filled with a constant, which says nothing.
An output of varying length gives its length and a few statistics, and then its rows, repeated or
cut to the observed number. Nothing is lost from a data set of the observed length, and only those
decide the posterior. An unobserved output is stored in the records, but is no part of the view.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.data.form import VARIES, Form, Parts, Shape, sides
from kaspe.errors import KaspeError

SHORT = 32  # values in a data set; longer ones are summarised, and learned a value at a time
MOST_APART = 10  # labelled values that each get a panel in a figure
STATISTICS = ("mean", "sd", "least", "greatest")


@dataclass(frozen=True)
class Piece:
    values: Array  # (n, rows, ...)
    labels: list[str]  # of each value or of each column, if it has any
    pairs: bool = False  # it is one column, and may join others of its length in a table
    # An output of varying length has two pieces: its length with its statistics, and its rows.
    describes: str | None = None
    lists: tuple[str, ...] = ()  # whose rows these are, if they are nothing else


@dataclass(frozen=True)
class _Gaps:
    places: list[int]  # in the flattened output
    fills: list[float]


@dataclass(frozen=True)
class _Window:
    rows: int
    rising: list[bool]  # for each column: then its steps are shown, as between events


@dataclass(frozen=True)
class View:
    form: Form
    gaps: dict[str, _Gaps]
    windows: dict[str, _Window]
    columns: list[str]  # of the last axis of an output that has no name
    unobserved: Sequence[str] = ()  # the observation's record holds NaN for these outputs
    set_aside: Sequence[int] = ()  # entries of the user's summary, which a robust fit leaves out

    @classmethod
    def of(
        cls,
        form: Form,
        observed: Array,
        example: Array,
        columns: Sequence[str],
        unobserved: Sequence[str] = (),
    ) -> "View":
        """From the observation's record, (1, ...), and some simulated ones."""
        gaps, windows, simulated = {}, {}, form.unpack(example)
        for name, [y] in cls(form, {}, {}, [], unobserved).parts(observed).items():
            if VARIES in form.shapes[name]:
                if np.isnan(y).any():
                    raise KaspeError(
                        f"The observed {name or 'list'} has gaps, but its length varies, so they "
                        "have no place in a simulation. Drop them, and as many in the simulator."
                    )
                falls = [(np.diff(_table(x), axis=0) < 0).any(0) for x in (y, *simulated[name])]
                windows[name] = _Window(len(y), (~np.any(falls, axis=0) & (len(y) > 2)).tolist())
            elif (missing := np.isnan(table := _table(np.atleast_1d(y)))).any():
                middle = np.ma.median(np.ma.array(table, mask=missing), axis=0).filled(0)
                fills = np.broadcast_to(middle, table.shape)[missing]
                gaps[name] = _Gaps(np.flatnonzero(missing).tolist(), fills.tolist())
        view = cls(form, gaps, windows, list(columns), tuple(sorted(unobserved)))
        if not view.shapes:
            raise KaspeError("Every observed value is missing. Check the data, and their columns.")
        return view

    @classmethod
    def common(cls, views: Mapping[str, "View"]) -> "View":
        """One for several data sets, which loses nothing from any of them."""
        (first, view), *_ = views.items()
        for name, other in views.items():
            if {k: g.places for k, g in other.gaps.items()} != {
                k: g.places for k, g in view.gaps.items()
            }:
                raise KaspeError(
                    f"The data sets {first!r} and {name!r} have their gaps in different places, "
                    "so one fit cannot serve both. Fit them in separate experiments, which share "
                    "their simulations under rounds: 1. If the rows are independent, use "
                    "@kaspe.per_trial."
                )
        windows = {}
        for name in view.windows:
            each = [other.windows[name] for other in views.values()]
            longest = max(each, key=lambda window: window.rows)
            rising = np.all([w.rising for w in each if w.rows > 2] or [longest.rising], axis=0)
            windows[name] = _Window(longest.rows, rising.tolist())
        return replace(view, windows=windows)

    @classmethod
    def parse(cls, text: str) -> "View":
        found = json.loads(text)
        return cls(
            Form.parse(json.dumps(found["form"]["shapes"])),
            {name: _Gaps(**gaps) for name, gaps in found["gaps"].items()},
            {name: _Window(**window) for name, window in found["windows"].items()},
            found["columns"],
            tuple(found.get("unobserved", ())),
            tuple(found.get("set_aside", ())),
        )

    @property
    def text(self) -> str:
        """It enters keys, so it has the fields that are mostly empty only if they are not."""
        optional = "unobserved", "set_aside"
        return json.dumps({k: x for k, x in asdict(self).items() if x or k not in optional})

    @property
    def observed_form(self) -> Form:
        return self.form.without(self.unobserved)

    @property
    def plain(self) -> bool:
        return self.form.plain and not self.gaps

    @cached_property
    def blank(self) -> list[Piece]:
        return self.pieces(self.form.pack({k: [x] for k, x in self.form.failure().items()}))

    @property
    def shapes(self) -> list[Shape]:
        return [sides(piece.values.shape[1:]) for piece in self.blank]

    @property
    def shape(self) -> Shape:
        return self.shapes[0] if len(self.shapes) == 1 else (sum(map(math.prod, self.shapes)),)

    @property
    def labels(self) -> list[str]:
        """Of each value."""
        return [x for piece in self.blank for x in _each(piece.labels, piece.values.size)]

    def __call__(self, records: Array) -> Array:
        if self.plain:
            return records
        flat = [_table(piece.values) for piece in self.pieces(records)]
        return np.hstack(flat).reshape(len(records), *self.shape)

    def parts(self, records: Array) -> dict[str, Any]:
        """The observed outputs, as the simulator gave them."""
        return {k: x for k, x in self.form.unpack(records).items() if k not in self.unobserved}

    def records(self, parts: Parts) -> Array:
        """Of the observed outputs. The others are NaN."""
        n, shapes = len(next(iter(parts.values()))), self.form.shapes
        blanks = {name: np.full((n, *shapes[name]), np.nan) for name in self.unobserved}
        return self.form.pack({**parts, **blanks})

    def pieces(self, records: Array) -> list[Piece]:
        found: list[Piece] = []
        for name, part in self.parts(records).items():
            labels = [name] if name else self.columns
            if name in self.windows:
                found += _windowed(name, part, self.windows[name], labels)
            else:
                found.append(_filled(part, self.gaps.get(name), labels))
        tables = defaultdict(list)
        for i, piece in enumerate(found):
            tables[piece.values.shape[1] if piece.pairs else -1 - i].append(piece)
        joined = (_side_by_side(pieces) for pieces in tables.values())
        return [piece for piece in joined if math.prod(piece.values.shape[1:])]

    def sources(self, record: Array) -> Array:
        """For each value of a record's view, its place among the record's `values`; or −1."""
        parts, count = dict[str, Any](), 0
        for name, [y] in self.parts(record).items():
            parts[name] = [count + np.arange(y.size, dtype=float).reshape(y.shape)]
            count += y.size
        as_it_is = replace(
            self,
            gaps={k: _Gaps(x.places, [np.nan] * len(x.places)) for k, x in self.gaps.items()},
            windows={k: _Window(x.rows, [False] * len(x.rising)) for k, x in self.windows.items()},
        )
        pieces = as_it_is.pieces(self.records(parts))
        found = [x.values.ravel() + (0 if x.describes is None else np.nan) for x in pieces]
        return np.nan_to_num(np.concatenate(found), nan=-1).astype(int)

    def values(self, record: Array) -> Array:
        """Of a record's observed outputs, end to end."""
        return np.concatenate([y.ravel() for [y] in self.parts(record).values()])

    def by_column(self, seen: Array) -> Iterator[tuple[str, Array]]:
        """For a figure: each column of each piece, as (n, rows), with NaN in its gaps."""
        ends = np.cumsum([piece.values.size for piece in self.blank])
        for piece, flat in zip(self.blank, np.split(_table(seen), ends[:-1], axis=1), strict=True):
            # Nothing in a blank is finite, but for the constants that fill gaps.
            gaps = np.isfinite(piece.values.ravel()) & (piece.values.size > SHORT)
            rows = 1 if len(piece.labels) == flat.shape[1] <= MOST_APART else piece.values.shape[1]
            table = np.where(gaps, np.nan, flat).reshape(len(flat), rows, -1)
            labels = piece.labels if len(piece.labels) == table.shape[2] else []
            for j in range(table.shape[2]):
                yield labels[j] if labels else "value", table[..., j]

    def as_given(self, records: Array) -> Any:
        """For the user's summary: as the simulator gave them, but for the observation's gaps.

        A row that is missing altogether is left out, and any other gap is NaN.
        """
        if self.plain:
            return records
        parts = self.parts(records)
        for name, gaps in self.gaps.items():
            missing = np.zeros(self.form.shapes[name], bool)
            missing.flat[gaps.places] = True
            y = np.where(missing, np.nan, parts[name])
            parts[name] = y[:, ~_table(missing).all(1)] if missing.ndim else y
        return parts if self.form.named else parts[""]


def _table(y: Array) -> Array:
    return y.reshape(len(y), math.prod(y.shape[1:]))


def _each(labels: list[str], size: int) -> list[str]:
    if len(labels) == size:
        return labels
    if labels:
        return [f"{labels[i % len(labels)]} (row {i // len(labels) + 1})" for i in range(size)]
    return [f"value {i + 1}" for i in range(size)]


def _filled(y: Array, gaps: _Gaps | None, labels: list[str]) -> Piece:
    shape, flat = sides(y.shape[1:]), _table(y)
    if gaps and flat.shape[1] - len(gaps.places) <= SHORT:
        kept = np.delete(np.arange(flat.shape[1]), gaps.places)
        return Piece(flat[:, kept], np.take(_each(labels, flat.shape[1]), kept).tolist())
    if gaps:
        flat = flat.copy()
        flat[:, gaps.places] = gaps.fills
    return Piece(flat.reshape(len(y), *shape), labels, pairs=len(shape) == 1 < shape[0])


def _windowed(
    name: str, lists: Sequence[Array], window: _Window, labels: list[str]
) -> Iterator[Piece]:
    width, lengths = len(window.rising), np.array([len(each) for each in lists])
    # An empty list stands as one row of zeros, which its length tells apart.
    rows = np.vstack([_table(each) if len(each) else np.zeros(width) for each in lists])
    counts = np.maximum(lengths, 1)[:, None]
    starts = counts.cumsum() - counts[:, 0]
    with np.errstate(all="ignore"):
        mean = np.add.reduceat(rows, starts) / counts
        squares = np.add.reduceat((rows - np.repeat(mean, counts[:, 0], axis=0)) ** 2, starts)
        steps = np.diff(rows, axis=0, append=rows[-1:])
    steps[starts + counts[:, 0] - 1] = 0
    ends = (reduction.reduceat(rows, starts) for reduction in (np.minimum, np.maximum))
    names = labels if len(labels) == width else [f"column {j + 1}" for j in range(width)]
    yield Piece(
        np.column_stack([lengths, mean, np.sqrt(squares / counts), *ends]),
        [f"length of {names[0]}", *(f"{s} of {x}" for s in STATISTICS for x in names)],
        describes=name,
    )
    places = np.arange(window.rows)
    shown = np.where(
        window.rising,
        steps[starts[:, None] + places % np.maximum(counts - 1, 1)],
        rows[starts[:, None] + places % counts],
    )
    names = [f"step in {x}" if r else x for x, r in zip(names, window.rising, strict=True)]
    values = shown[..., 0] if width == 1 else shown
    yield Piece(values, names, pairs=width == 1 < window.rows, lists=(name,))


def _side_by_side(pieces: list[Piece]) -> Piece:
    if len(pieces) == 1:
        return pieces[0]
    labels, lists = [x for p in pieces for x in p.labels], [x for p in pieces for x in p.lists]
    is_list = len(lists) == len(pieces)
    return Piece(np.dstack([p.values for p in pieces]), labels, lists=tuple(lists) * is_list)
