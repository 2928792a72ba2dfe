"""What a data set is made of, and how it is packed into one record for storing.

A plain array is its own record. Named outputs are laid end to end. An output whose length varies
follows that length, and the records are then an array of arrays.
"""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import KaspeError

VARIES = -1
Shape = tuple[int, ...]
Parts = Mapping[str, Array | Sequence[Array]]  # of n data sets. A plain array has the name ""


def sides(shape: Sequence[int]) -> Shape:
    """Without axes of length 1, so that (n,) and (n, 1) are the same data."""
    return tuple(side for side in shape if side != 1) or (1,)


@dataclass(frozen=True)
class Form:
    shapes: dict[str, Shape]

    @classmethod
    def of(cls, parts: Parts) -> "Form":
        def shape(part: Array | Sequence[Array]) -> Shape:
            if isinstance(part, np.ndarray):
                return part.shape[1:]
            return reduce(_either, (each.shape for each in part))

        return cls({name: shape(part) for name, part in parts.items()})

    @classmethod
    def parse(cls, text: str) -> "Form":
        return cls({name: tuple(shape) for name, shape in json.loads(text).items()})

    @property
    def text(self) -> str:
        return json.dumps(self.shapes)

    @property
    def named(self) -> bool:
        return "" not in self.shapes

    @property
    def ragged(self) -> bool:
        return any(VARIES in shape for shape in self.shapes.values())

    @property
    def plain(self) -> bool:
        return not (self.named or self.ragged)

    @property
    def shape(self) -> Shape:
        """Of a record."""
        if self.plain:
            return sides(self.shapes[""])
        return (VARIES,) if self.ragged else (sum(map(math.prod, self.shapes.values())),)

    def widened(self, other: "Form") -> "Form":
        """To hold the other's data sets too."""
        return Form({name: _either(own, other.shapes[name]) for name, own in self.shapes.items()})

    def without(self, names: Collection[str]) -> "Form":
        return Form({name: shape for name, shape in self.shapes.items() if name not in names})

    def failure(self) -> dict[str, Array]:
        """One invalid data set."""
        return {name: np.full(np.abs(shape), np.nan) for name, shape in self.shapes.items()}

    def pack(self, parts: Parts) -> Array:
        """A data set of another length, where lengths were not known to vary, is invalid."""
        rows = [_flattened(parts[name], shape) for name, shape in self.shapes.items()]
        if self.ragged:
            return as_records([np.concatenate(each) for each in zip(*rows, strict=True)])
        whole = np.hstack(rows) if self.named else np.asarray(rows[0])
        return whole.reshape(len(whole), *self.shape)

    def unpack(self, records: Array) -> dict[str, Any]:
        """Each part as an (n, ...) array, or as a list if its length varies."""
        if not self.ragged:
            ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
            flat = np.split(records.reshape(len(records), ends[-1]), ends[:-1], axis=1)
            pairs = zip(self.shapes.items(), flat, strict=True)
            return {name: part.reshape(len(part), *shape) for (name, shape), part in pairs}
        found, starts = dict[str, Any](), np.zeros(len(records), int)
        for name, shape in self.shapes.items():
            ends = starts + abs(math.prod(shape))
            if VARIES in shape:
                lengths = [record[start] for record, start in zip(records, starts, strict=True)]
                starts, ends = starts + 1, starts + 1 + np.array(lengths, int) * (ends - starts)
            each = [r[a:b].reshape(shape) for r, a, b in zip(records, starts, ends, strict=True)]
            found[name], starts = each if VARIES in shape else np.reshape(each, (-1, *shape)), ends
        return found


def as_records(arrays: Sequence[Array]) -> Array:
    records = np.empty(len(arrays), object)
    for i, array in enumerate(arrays):
        records[i] = array
    return records


def padded(records: Array) -> Array:
    """As one array of numbers. A record says where it ends, so zeros after it change nothing."""
    if records.dtype != object:
        return records
    width = max(map(len, records))
    return np.array([np.pad(record, (0, width - len(record))) for record in records])


def _either(a: Shape, b: Shape) -> Shape:
    if sides(a) == sides(b):
        return a
    if a[:1] == (0,):  # an empty list has lost its other axes
        a, b = b, a
    if b[:1] != (0,) and sides(a[1:]) != sides(b[1:]):
        raise KaspeError(
            f"simulate returned data sets of shape {a}, then {b}. Only their first axis may vary: "
            "give each event a row."
        )
    return VARIES, *a[1:]


def _flattened(part: Array | Sequence[Array], shape: Shape) -> Array | list[Array]:
    if VARIES in shape:
        width = -math.prod(shape)
        return [np.append(np.size(each) // width, each) for each in part]
    if isinstance(part, np.ndarray) and sides(part.shape[1:]) == sides(shape):
        return part.reshape(len(part), math.prod(shape))
    invalid = np.full(math.prod(shape), np.nan)
    return np.array(
        [each.ravel() if sides(each.shape) == sides(shape) else invalid for each in part]
    )
