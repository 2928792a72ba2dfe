"""What the user calls each observed value: its output, its time or label, and its column."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array

POSITION, NUMBER, DATE, TEXT = "position", "number", "date", "text"
OUTPUT, COLUMN = "output", "column"


@dataclass(frozen=True)
class Level:
    """One level of an index, as in pandas. A position is counted from 0."""

    name: str
    kind: str
    encoded: Array  # each value's label, in UTF-8

    @classmethod
    def of(cls, name: str, kind: str, labels: Sequence[object] | Array) -> "Level":
        return cls(name, kind, np.char.encode(np.array(labels, str), "utf-8"))

    @classmethod
    def joined(cls, levels: Sequence["Level"]) -> "Level":
        """End to end."""
        names, kinds = {x.name for x in levels}, {x.kind for x in levels}
        return cls(
            names.pop() if len(names) == 1 else "row",
            kinds.pop() if len(kinds) == 1 else TEXT,
            np.concatenate([x.encoded for x in levels]),
        )

    @property
    def labels(self) -> Array:
        return np.char.decode(self.encoded, "utf-8")

    def __getitem__(self, values: Array) -> "Level":
        return Level(self.name, self.kind, self.encoded[values])
