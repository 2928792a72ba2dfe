"""Place a table's rows by the columns that label them, as a long table is pivoted by its keys."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np

from kaspe.arrays import Array
from kaspe.data.axes import Axis, label_order
from kaspe.data.form import Shape
from kaspe.data.labels import plain, some, spelled_alike
from kaspe.errors import KaspeError
from kaspe.readers.data import cells as cell
from kaspe.readers.data.readings import MOST_LEFT_OUT, Output, Reading
from kaspe.readers.data.table import Table
from kaspe.readers.data.times import Times, times_among

Names = Sequence[str | int]
NO_KEY = "-"  # in place of a name, for an axis along which the rows simply follow each other


@dataclass(frozen=True)
class Key:
    column: int
    levels: Array  # as they first appear
    codes: Array  # each row's place among the levels
    labelled: bool = False  # the levels are in the order of the simulator's labels

    @classmethod
    def of(cls, table: Table, j: int) -> "Key":
        texts = spelled_alike(table.cells[:, j]).tolist()
        places = {text: k for k, text in enumerate(dict.fromkeys(texts))}
        return cls(j, np.array(list(places), object), np.array([places[text] for text in texts]))

    def in_order(self, places: Sequence[int] | Array) -> "Key":
        return replace(self, levels=self.levels[places], codes=np.argsort(places)[self.codes])


def placed(reading: Reading, output: Output, given: Names | None) -> list[Reading]:
    """Each way in which columns beside the data span the simulator's axes. Often there is none."""
    axes, shape = output.own_axes, output.shape
    if output.form or given == [] or len(axes) != len(shape):
        return []
    found = _spanning(reading, axes, shape, output, given)
    if len(reading.columns) >= shape[-1] > 1:  # the columns may be the last axis
        found += _spanning(reading, axes[:-1], shape[:-1], output, given)
    return found


def _spanning(
    reading: Reading, axes: Sequence[Axis], shape: Shape, output: Output, given: Names | None
) -> list[Reading]:
    table = reading.table
    if not max(shape, default=0) * (len(shape) > 1) < len(table) <= np.prod(shape):
        return []
    if not (len(shape) > 1 or (shape and axes[0].labels)):
        return []
    # What was only guessed to be data may be a key.
    among = table.others(reading.columns if reading.picked or len(reading.columns) == 1 else [])
    keys = [Key.of(table, j) for j in among[:MOST_LEFT_OUT]]
    fitting = [
        list(_fitting(table, keys, *each, len(shape) > 1)) for each in zip(axes, shape, strict=True)
    ]
    if given:
        named = {k: table.find([name])[0] for k, name in enumerate(given) if name != NO_KEY}
        fitting = [[key for key in x if key.column == named.get(k)] for k, x in enumerate(fitting)]
    found = [_pivoted(reading, each, shape, output) for each in product(*fitting)]
    if not any(found) and len(shape) == 2:  # a lone key: each level's rows run along the other axis
        found = [
            _pivoted(reading, _with_counter(key, axis), shape, output)
            for axis in (0, 1)
            for key in fitting[axis]
        ]
    return [each for each in found if each]


def _fitting(table: Table, keys: list[Key], axis: Axis, side: int, by_size: bool) -> Iterator[Key]:
    """The keys that have the axis's labels, or else its length."""
    named = [
        key for key in keys if axis.name and plain(table.names[key.column]) == plain(axis.name)
    ]
    sized, labelled = [key for key in named or keys if len(key.levels) == side], False
    for key in (key for key in sized if axis.names or named or key.column < table.index):
        levels = [_as_label(level, table.decimal) for level in key.levels]
        if places := label_order(axis.labels, levels, table.source):
            labelled = True
            yield replace(key.in_order(places), labelled=True)
    yield from sized if by_size and not labelled else ()


def _as_label(text: str, decimal: str) -> str:
    """A number as an axis has it: 1,50 is 1.5."""
    return (
        str(cell.numbers([text], decimal)[0]).removesuffix(".0") if cell.is_number(text) else text
    )


def _with_counter(key: Key, axis: int) -> list[Key]:
    rows = np.argsort(key.codes, kind="stable")
    counts = np.empty_like(rows)
    counts[rows] = np.arange(len(rows)) - np.searchsorted(key.codes[rows], key.codes[rows])
    counter = Key(-1, np.empty(0), counts, labelled=True)
    return [counter, key] if axis else [key, counter]


def _pivoted(
    reading: Reading, keys: Sequence[Key], shape: Sequence[int], output: Output
) -> Reading | None:
    table, used = reading.table, [key.column for key in keys if key.column >= 0]
    columns = [j for j in reading.columns if j not in used]
    codes = np.array([key.codes for key in keys])
    distinct = np.unique(codes, axis=1).shape[1] == len(table) and len(set(used)) == len(used)
    if not distinct or len(columns) * np.prod(shape) != np.prod(output.shape):
        return None
    if len(used) < len(keys) and (len(table) != np.prod(shape) or np.any(codes.max(1) >= shape)):
        return None
    # Rows that are sorted by their keys give the levels an order. Shuffled ones give them none.
    if not _are_sorted(keys):
        keys = [_by_value(table, key) for key in keys]
    for key in () if _are_sorted(keys) else keys:
        if not (key.labelled or _values(table, key) is not None):
            raise KaspeError(
                f"The rows of {table.source} are not sorted, so nothing says in which order the "
                f"simulator has {some(list(key.levels))}. Sort them, or label the simulator's axes."
            )
    times = (None if key.labelled else _times(table, key) for key in keys)
    along, places = [replace(x, axis=k) for k, x in enumerate(times) if x], np.full(shape, -1)
    places[tuple(key.codes for key in keys)] = np.arange(len(table))
    table = table.if_told(keys=[table.names[x.column] if x.column >= 0 else NO_KEY for x in keys])
    return Reading(table, columns, reading.picked, used, places, along)


def _are_sorted(keys: Sequence[Key]) -> bool:
    orders = (np.lexsort([key.codes for key in each]) for each in permutations(keys))
    return any(np.all(np.diff(rows) > 0) for rows in orders)


def _times(table: Table, key: Key) -> Times | None:
    return times_among([(table.names[key.column], key.levels)])


def _values(table: Table, key: Key) -> Array | None:
    """Of the levels, if they are times or numbers."""
    x = times.values if (times := _times(table, key)) else cell.numbers(key.levels, table.decimal)
    return x if np.isfinite(x).all() else None


def _by_value(table: Table, key: Key) -> Key:
    x = None if key.labelled else _values(table, key)
    return key if x is None else key.in_order(np.argsort(x))


def repeating(reading: Reading) -> list[str]:
    """The columns beside the data that look like keys: each of their values comes several times."""
    table = reading.table
    counts = {
        j: np.bincount(Key.of(table, j).codes)
        for j in table.others(reading.columns)[:MOST_LEFT_OUT]
    }
    return [table.names[j] for j, x in counts.items() if len(x) > 1 and x.min() > 1]
