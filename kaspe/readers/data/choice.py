"""Let the simulator's shape and labels choose among the readings of the observed data.

If exactly one reading fits, it is used. Otherwise the user is shown the line that settles it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import yaml

from kaspe.arrays import Array
from kaspe.data.axes import Axis, axis_order, label_order
from kaspe.data.form import Form, Shape, sides
from kaspe.data.labels import in_same_order, matches, merely_numbered, some
from kaspe.errors import KaspeError
from kaspe.readers.data.readings import Observed, Reading
from kaspe.readers.data.screening import Handling, screened


@dataclass(frozen=True)
class Output:
    """What the simulator, or a table of simulations, gives."""

    example: Array  # a few data sets
    labels: Sequence[str] = ()  # of their last axis
    flat: bool = False  # lines of numbers, which take the shape of the observed data
    form: Form | None = None  # unless they are arrays of one shape. If named, they are records
    axes: Mapping[str, Sequence[Axis]] = field(default_factory=dict)  # of each output that has any
    ordered: bool = True  # its rows are no independent trials

    @classmethod
    def of(cls, form: Form, sets: Any, labels: Sequence[str] = (), flat: bool = False) -> "Output":
        """Of data sets that have no names."""
        if not form.ragged:
            return cls(sets.reshape(len(sets), *form.shape), labels, flat)
        longest, row = max(sets, key=len), [side for side in form.shapes[""][1:] if side != 1]
        return cls(np.resize(longest, (1, max(2, len(longest)), *row)), labels, flat, form)

    @property
    def own_axes(self) -> Sequence[Axis]:
        """Of data sets that have no names. A table's header labels the last."""
        if axes := self.axes.get(""):
            return axes
        unlabelled = [Axis("", [])] * (self.example.ndim - 2)
        return [*unlabelled, Axis("", list(self.labels))] if self.labels else []


@dataclass(frozen=True)
class Readings:
    # An array has only the one reading. Of several parts, the error says why they are not one.
    candidates: list[Reading] | Observed | KaspeError
    file: str | None = None  # as the config names it
    parts: Mapping[str, Callable[[], "Readings"]] = field(default_factory=dict)
    exact: bool = False  # the user listed the parts, so that none may be left out
    handling: Handling = field(default_factory=Handling)


OutputFor = Callable[[Shape], Output]


def choose(readings: Readings, output_for: OutputFor | None = None) -> Observed:
    """`output_for` is given the shape of a reading, since some simulators adapt to its size."""
    if isinstance(only := readings.candidates, KaspeError):
        raise only
    if isinstance(only, Observed):
        source, output = readings.file or "observed", output_for and output_for(only.shape)
        if output and not _fits((only := _aligned(only, output.own_axes, source)).shape, output):
            raise KaspeError(_mismatch(only.shape, output))
        return screened(only, readings.handling, source, not output or output.ordered)
    # A fault here is the model's, and no reading's.
    ordered = not output_for or output_for(only[0].shape).ordered
    failures: list[KaspeError] = []
    for fallback in (False, True):
        fitting: dict[Any, Reading] = {}
        for reading in (each for each in only if each.frame.fallback == fallback):
            try:
                fit = _fitted(reading, output_for, readings.file) if output_for else reading
            except KaspeError as error:
                failures.append(error)
                continue
            if fit and (output_for or not fit.only_for):
                fitting.setdefault((id(reading.frame), *fit.columns), fit)
        if fitting:
            chosen = _the_one(list(fitting.values()), readings.file)
            observed, times = chosen.read(), chosen.times if ordered else None
            observed = replace(observed, times={"": times} if times else {})
            return screened(observed, readings.handling, chosen.frame.source, ordered)
    raise failures[0]


def conform(observed: Array, shape: Shape) -> Array:
    """The observation in the shape of one simulated data set."""
    if not _fits(observed.shape, output := Output(np.empty((0, *shape)))):
        raise KaspeError(_mismatch(observed.shape, output))
    return observed.reshape(shape)


def _aligned(observed: Observed, wanted: Sequence[Axis], source: str) -> Observed:
    """A labelled array, with its axes and the labels on each in the simulator's order."""
    if not (observed.axes and wanted):
        return observed
    values, axes, times = observed.values, list(observed.axes), observed.times.get("")
    turn = [i for i in range(values.ndim) if values.shape[i] > 1 or values.ndim <= len(wanted)]
    turn = [turn[i] for i in axis_order([axes[i] for i in turn], wanted)] or [0]
    values = np.moveaxis(values, turn, range(len(turn))).reshape([values.shape[i] for i in turn])
    axes, times = [axes[i] for i in turn], times and replace(times, axis=turn.index(times.axis))
    for k in range(-1, -1 - min(len(axes), len(wanted)), -1):
        if places := label_order(wanted[k].labels, axes[k].labels, source):
            values, axes[k] = values.take(places, k), Axis(axes[k].name, wanted[k].labels)
            if times and times.axis == values.ndim + k:
                times = times[np.array(places)]
                times = None if times.runs_backwards else times  # as the simulator's own do
    note = observed.note
    if not np.array_equal(values.ravel(), observed.values.ravel(), equal_nan=True):
        note += " Put in the simulator's order by their labels."
    columns, timed = axes[-1].names, {"": times} if times else {}
    return replace(observed, values=values, columns=columns, note=note, times=timed, axes=axes)


def _fits(shape: Shape, output: Output) -> bool:
    """A single row or column fills any shape of its size, row by row."""
    own, wanted = sides(shape), output.example.shape[1:]
    if output.form:  # of any length
        return sides(shape[1:]) == sides(wanted[1:]) or len(own) == len(wanted) == 1 or 0 in own
    free = len(own) == 1 or output.flat
    return own == wanted or (free and math.prod(own) == math.prod(wanted))


def _fitted(reading: Reading, output_for: OutputFor, file: str | None) -> Reading | None:
    """The reading in the simulator's order. Raises the reason if it does not fit."""
    output = output_for(reading.shape)
    if output.form and reading.frame.has_blank_rows:  # a list of any length has no gaps
        return None
    *down, across = output.own_axes or [Axis("", [])]
    labels = output.labels or across.names
    named = reading.by_name(labels) if labels else None
    if named:
        output, reading = output_for(named.shape), named
    elif reading.only_for and not reading.only_for(output.example):
        return None
    if not _fits(reading.shape, output):
        raise KaspeError(_misfit(reading, output, file))
    if len(down) == 1 or (not down and len(reading.columns) == 1):
        reading = reading.along([*down, across][0]) or reading
    if named or len(labels) < 2:
        return reading
    if across.name or not output.labels:  # a coordinate, or a part, may have names of its own
        label_order(labels, reading.labels, reading.frame.source)
    else:
        _require_same_order(reading, labels, file)
    return replace(reading, frame=reading.frame.noting("Matched to the simulations by position."))


def _require_same_order(reading: Reading, labels: Sequence[str], file: str | None) -> None:
    """Positions count only where one side has no names to speak of, or the user gave the order."""
    names, source = reading.labels, reading.frame.source
    if len(names) == len(labels):
        found = matches(labels, names)
        crossed = any(places and k not in places for k, places in enumerate(found))
        numbered = [merely_numbered(names), merely_numbered(labels)]
        if all(numbered) or (not crossed and (any(numbered) or reading.picked)):
            return
        mend = f", or give their order yourself:\n  {_line(reading, file)}" if file else "."
        raise KaspeError(
            f"{source} has {some(names)}, but the simulations have {some(labels)}. Labels are "
            f"matched by name: rename them on one side{mend}"
        )
    if not in_same_order(labels, names, len(reading.frame.cells)):
        raise KaspeError(
            f"The simulations have {some(labels, 4)}, but {source} is read row by row: "
            f"{some(names)}, then the next row. Put the simulations' columns in that order."
        )


def _the_one(fitting: list[Reading], file: str | None) -> Reading:
    first, source = fitting[0], fitting[0].frame.source
    if len(fitting) > 1:
        lines = [f"  {_line(each, file)}  # {_described(each)}" for each in fitting]
        raise KaspeError(
            f"{source} can be read in {len(fitting)} ways that fit the simulator. Say which:\n"
            + "\n".join(lines)
        )
    if first.doubt:
        raise KaspeError(
            f"{source} has no column that is clearly the data: {first.doubt}. Write the data as "
            f"numbers, or if these are the data, say so:\n  {_line(first, file)}"
        )
    return first


def _described(reading: Reading) -> str:
    cells = reading.frame.cells[:, reading.columns[0]]
    shown = [*cells[:2], "...", cells[-1]] if len(cells) > 3 else cells
    return f"{len(cells)} rows: {' '.join(shown)}"


def _line(reading: Reading, file: str | None) -> str:
    """What selects this reading, in a config or for `kaspe.infer`."""
    frame = reading.frame
    if file is None:
        rows = ".iloc[:-1]" * bool(frame.options.get("totals"))
        columns = (
            f"[{reading.names}]" if frame.headers and frame.width > frame.row_names + 1 else ""
        )
        return f"observed{columns}{rows}.to_numpy()"
    names = frame.headers[0] if frame.headers else [""] * frame.width
    picks = [
        names[j] if names[j] and names.count(names[j]) == 1 else j + 1 for j in reading.columns[:30]
    ]
    given = {
        "file": file,
        "columns": picks + ["..."] * (len(reading.columns) > 30),
        **frame.options,
    }
    text = yaml.safe_dump(
        given, default_flow_style=True, sort_keys=False, allow_unicode=True, width=math.inf
    )
    return f"observed: {text.strip()}"


def _misfit(reading: Reading, output: Output, file: str | None) -> str:
    """The shapes, then whatever in the file could explain them."""
    frame, wanted = reading.frame, output.example.shape[1:]
    try:
        read = f"Read {reading.read().note}"
    except KaspeError as error:
        read = str(error)
    lines = [_mismatch(reading.shape, output), read]
    if reading.doubt:
        lines.append(f"No column is clearly the data: {reading.doubt}.")
    count, rest = divmod(math.prod(wanted), max(1, len(frame.cells)))
    if output.form:
        count, rest = math.prod(wanted[1:]), 0
    if not rest and count != len(reading.columns) and count <= frame.width - frame.row_names:
        among = reading.columns if count < len(reading.columns) else range(frame.width)
        example = replace(reading, columns=among[-count:])
        lines.append(
            f"Pick {count} of the columns {some(frame.names[frame.row_names :], 20)}, as in\n"
            f"  {_line(example, file)}"
        )
    return "\n".join(lines)


def _mismatch(shape: Shape, output: Output) -> str:
    own, wanted = sides(shape), output.example.shape[1:]
    mend = "Mend the data or the simulator."
    if output.labels:
        mend = f"The simulations have {some(output.labels)}. {mend}"
    if own[::-1] == wanted:
        mend = "One is the transpose of the other: swap the last two axes in the simulator."
    if wanted == (1,):
        mend = (
            "If that one number is a distance, a likelihood or a summary, return the simulated "
            "data in its place: kaspe measures the distance itself, and a summary belongs in "
            "summarize. If it is one trial, put @kaspe.per_trial above simulate. "
            f"Otherwise {mend[0].lower()}{mend[1:]}"
        )
    elif own[1:] == wanted[1:] and own[0] > wanted[0] and own[0] % wanted[0] == 0:
        mend += " If these are several data sets, name the column that tells them apart with by."
    has = f"rows of {math.prod(wanted[1:])}, in any number" if output.form else f"shape {wanted}"
    return f"The observed data have shape {own}, but a simulated data set has {has}. {mend}"
