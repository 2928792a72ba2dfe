"""Let the simulator's shape and labels choose among the readings of the observed data.

If exactly one reading fits, it is used. Otherwise the user is shown the line that settles it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.data.axes import Axis, axis_order, label_order
from kaspe.data.form import Shape, sides
from kaspe.data.labels import in_same_order, matches, merely_numbered, order, some
from kaspe.errors import KaspeError
from kaspe.readers.data.advice import line_for, misfit, mismatch
from kaspe.readers.data.columns import doubt
from kaspe.readers.data.keys import placed, repeating
from kaspe.readers.data.nodes import read_adjacency
from kaspe.readers.data.readings import Observed, Output, Reading, Readings
from kaspe.readers.data.screening import screened
from kaspe.readers.data.sources import DataFile
from kaspe.readers.data.ties import read_ties

OutputFor = Callable[[Shape], Output]


def choose(readings: Readings, output_for: OutputFor | None = None) -> Observed:
    """`output_for` is given the shape of a reading, since some simulators adapt to its size."""
    shape, found, source = readings.shape, readings.candidates, readings.source
    output = output_for(shape) if output_for else None  # a fault here is no reading's
    if output and (network := read_ties(readings, output) or read_adjacency(readings, output)):
        return screened(network, source, output)
    if isinstance(found, Observed):
        if output and not _fits((found := _aligned(found, output.own_axes)).shape, output):
            raise KaspeError(mismatch(found.shape, output))
        return screened(found, source, output)
    assert isinstance(found, list)
    failures: list[KaspeError] = []
    for unlikely in (False, True):
        fitting: dict[Any, Reading] = {}
        for reading in (each for each in found if each.table.unlikely == unlikely):
            try:
                for fit in _fitted(reading, output_for, source) if output_for else [reading]:
                    rows = fit.table.rows if fit.places is None else fit.places
                    same = (fit.table.width, fit.table.decimal, rows.tobytes(), *fit.columns)
                    fitting.setdefault(same, fit)
            except KaspeError as error:
                failures.append(error)
        if fitting:
            chosen = _the_one(list(fitting.values()), output, source)
            return screened(chosen.read(source), source, output)
    raise failures[0]


def conform(observed: Array, shape: Shape) -> Array:
    """The observation in the shape of one simulated data set."""
    if not _fits(observed.shape, output := Output(np.empty((0, *shape)))):
        raise KaspeError(mismatch(observed.shape, output))
    return observed.reshape(shape)


def _aligned(observed: Observed, wanted: Sequence[Axis]) -> Observed:
    """A labelled array, with its axes and the labels on each in the simulator's order."""
    if not (observed.axes and any(map(any, wanted))):
        return observed
    values = observed.values
    turn = [i for i in range(values.ndim) if values.shape[i] > 1 or values.ndim <= len(wanted)]
    turn = [turn[i] for i in axis_order([observed.axes[i] for i in turn], wanted)] or [0]
    values = np.moveaxis(values, turn, range(len(turn))).reshape([values.shape[i] for i in turn])
    axes = [observed.axes[i] for i in turn]
    along = {turn.index(x.axis): replace(x, axis=turn.index(x.axis)) for x in observed.along}
    for k, axis in zip(range(len(axes))[::-1], wanted[::-1], strict=False):
        if places := label_order(axis.labels, axes[k].labels, observed.source):
            values, axes[k] = values.take(places, k), Axis(axes[k].name, axis.labels)
            if (times := along.pop(k, None)) and np.all(np.diff(times.values[places]) > 0):
                along[k] = times[np.array(places)]
    if not np.array_equal(values.ravel(), observed.values.ravel(), equal_nan=True):
        observed = observed.noting("Put in the simulator's order by their labels.")
    return replace(
        observed, values=values, columns=axes[-1].names, axes=axes, along=[*along.values()]
    )


def _fits(shape: Shape, output: Output) -> bool:
    """A single row or column fills any shape of its size, row by row."""
    own, wanted = sides(shape), output.shape
    if output.form:  # of any length
        return sides(shape[1:]) == sides(wanted[1:]) or len(own) == len(wanted) == 1 or 0 in own
    free = len(own) == 1 or output.flat
    return own == wanted or (free and math.prod(own) == math.prod(wanted))


def _fitted(reading: Reading, output_for: OutputFor, source: DataFile) -> list[Reading]:
    """The reading in the simulator's order. Raises the reason if it does not fit."""
    table, output = reading.table, output_for(reading.shape)
    if output.form and "missing" in table.options:  # a list of any length has no gaps
        return []
    labels = output.labels or output.own_axes[-1].labels
    among = reading.columns if reading.picked else range(table.width)
    has_room = len(labels) == len(among) or not reading.picked
    if named := labels and has_room and order(labels, [table.names[j] for j in among]):
        reading = Reading(table, [among[k] for k in named], picked=True)
        output = output_for(reading.shape)
    if not (found := placed(reading, output, source.keys)):
        if not _fits(reading.shape, output):
            raise KaspeError(misfit(reading, output, source))
        is_folded = len(reading.columns) == 1 and len(output.shape) > 1 and not output.form
        if keys := source.keys or (is_folded and source.keys is None and repeating(reading)):
            line = line_for(replace(reading, table=table.if_told(keys=[])), source)
            raise KaspeError(
                f"{table.source} is a long table, but its keys {keys} do not span the "
                f"simulator's shape {output.shape}. Mend one of them. To fill that shape row by "
                f"row all the same:\n  {line}"
            )
    down = output.own_axes[0].names if len(output.shape) > 1 and not named else []
    if down and order(down, reading.names):
        raise KaspeError(f"The columns of {table.source} are the simulator's rows. Transpose it.")
    for fit in (found := found or [reading]):
        if len(labels) > 1 and not named and (len(fit.columns) > 1 or fit.places is None):
            _require_same_order(fit, labels, output, source)
    return found


def _require_same_order(
    reading: Reading, labels: Sequence[str], output: Output, source: DataFile
) -> None:
    """Positions count only where one side has no names to speak of, or the user gave the order."""
    table = reading.table
    names = reading.names if any(table.header) else []
    if len(names) < 2 and table.index:
        names = list(map(" ".join, table.cells[:, : table.index]))
    if output.own_axes[-1].name or not output.labels:  # a coordinate may have names of its own
        label_order(labels, names, table.source)
    elif len(names) == len(labels):
        crossed = any(at and k not in at for k, at in enumerate(matches(labels, names)))
        numbered = [merely_numbered(names), merely_numbered(labels)]
        if not all(numbered) and (crossed or not (any(numbered) or reading.picked)):
            raise KaspeError(
                f"{table.source} has {some(names)}, but the simulations have {some(labels)}. "
                "Labels are matched by name: rename them on one side, or give their order "
                f"yourself:\n  {line_for(reading, source)}"
            )
    elif not in_same_order(labels, names, len(table)):
        raise KaspeError(
            f"The simulations have {some(labels, 4)}, but {table.source} is read row by row: "
            f"{some(names)}, then the next row. Put the simulations' columns in that order."
        )


def _the_one(fitting: list[Reading], output: Output | None, source: DataFile) -> Reading:
    first, cause = fitting[0], f"can be read in {len(fitting)} ways that fit the simulator"
    if len(fitting) == 1:
        reason, rivals = doubt(first, output)
        if not reason:
            return first
        fitting += [replace(first, columns=[j]) for j in rivals]
        cause = f"has no column of numbers that is clearly the data: {reason}"
    lines = [f"{first.table.source} {cause}. Say which is meant:"]
    for reading in fitting:
        cells = reading.table.cells[:, reading.columns[0]]
        shown = [*cells[:2], "...", cells[-1]] if len(cells) > 3 else cells
        lines.append(f"  {line_for(reading, source)}  # {len(cells)} rows: {' '.join(shown)}")
    raise KaspeError("\n".join(lines))
