"""The labels and times that came with the observed values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.data.axes import as_texts
from kaspe.data.form import Shape, sides
from kaspe.data.index import COLUMN, DATE, NUMBER, OUTPUT, POSITION, TEXT, Level
from kaspe.readers.data.names import names_a_time
from kaspe.readers.data.readings import Observed


def index_of(
    observed: Observed,
    shapes: Mapping[str, Shape],
    conditions: Mapping[str, Array],
    is_by_row: bool,
) -> list[Level]:
    """With an entry for each value of the outputs, which lie end to end and have these shapes."""
    outputs, rows, columns = [], [], []
    for name, shape in shapes.items():
        count, *rest = shape[:1] + sides(shape[1:]) if is_by_row else sides(shape)
        row, column = np.indices((count, int(np.prod(rest)))).reshape(2, -1)
        outputs.append(Level.of(OUTPUT, TEXT, [name] * len(row)))
        rows.append(_rows(observed, name, count, conditions)[row])
        columns.append(_columns(observed, rest)[column])
    has_columns = any(len(np.unique(level.encoded)) > 1 for level in columns)
    levels = [outputs] * ("" not in shapes) + [rows] + [columns] * has_columns
    return list(map(Level.joined, levels))


def _rows(observed: Observed, output: str, count: int, conditions: Mapping[str, Array]) -> Level:
    """Their times; or else the first labels that tell them apart; or else their positions."""
    found = []
    if times := observed.times.get(output):
        if times.dated and times.exact and np.isfinite(times.values).all():
            dates = (times.values * 1e6).astype("int64").astype("datetime64[us]")
            found.append(Level.of(times.name, DATE, as_texts(dates)))
        found.append(_level(times.name, times.texts))
    found += [_level(name, as_texts(x)) for name, x in conditions.items() if names_a_time(name)]
    named: list[tuple[str, Any]] = [
        (axis.name, axis.labels) for axis in observed.axes if axis.labels
    ][:1]
    named += [
        *observed.left_out.items(),
        (COLUMN, observed.columns * (observed.values.size == count)),
    ]
    found += [_level(name, np.array(x)) for name, x in named if 1 < len(set(x)) == len(x)]
    fitting = (level for level in found if len(level.encoded) == count)
    return next(fitting, Level.of(POSITION, POSITION, np.arange(count)))


def _columns(observed: Observed, shape: list[int]) -> Level:
    labels = observed.axes[-1].labels if observed.axes else observed.columns
    if len(shape) == 1 and len(labels) == shape[0]:
        return Level.of(COLUMN, TEXT, labels)
    places = [" ".join(map(str, place)) for place in np.ndindex(*shape)]
    return Level.of(COLUMN, POSITION if len(shape) == 1 else TEXT, places)


def _level(name: str, texts: Array) -> Level:
    """Labels are numbers only if nothing is lost by that, as it would be in 007."""
    try:
        is_number = np.array_equal(as_texts(texts.astype(float)), texts)
    except ValueError:
        is_number = False
    has_name = name not in (COLUMN, f"{COLUMN} 1")
    return Level.of(name if has_name else "label", NUMBER if is_number else TEXT, texts)
