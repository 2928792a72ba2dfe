"""The summary statistics of a data set that the classifier of models takes as input.

No model's own summary is among them: statistics that are sufficient for each model's parameters
can be blind to the difference between the models.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array, map_rows
from kaspe.data.parts import Part
from kaspe.method.encoder.statistics import Statistics
from kaspe.method.structure.structure import Structure
from kaspe.scaling import centre_and_scale, soften

FEWEST_ROWS, CALIBRATED = 5, 2000  # of a part, for the statistics of a set; and simulations


@dataclass(frozen=True)
class Description:
    """The encoder's fixed statistics, of each part as a set and as it is."""

    unordered: list[Statistics]
    ordered: list[Statistics]

    @classmethod
    def of(cls, y: Array, parts: Sequence[Part]) -> "Description":
        found, y = cls([], []), y[:CALIBRATED]
        for part in parts:
            if len(part.place) == 1 and part.place.size >= FEWEST_ROWS and not part.is_list:
                part = replace(part, place=part.place.T)
            is_set = len(part.place) >= FEWEST_ROWS
            found.unordered.append(Statistics.of(Structure.of_rows(part, is_set), y[:, :0], y))
            if is_set:
                found.ordered.append(Statistics.of(Structure.of_rows(part, False), y[:, :0], y))
        return found

    def __call__(self, y: Array) -> tuple[Array, Array]:
        """What the order of the rows cannot change, and the rest."""
        return _joined(self.unordered, y), _joined(self.ordered, y)


def _joined(each: list[Statistics], y: Array) -> Array:
    none = np.empty((len(y), 0), np.float32)
    return np.hstack([none, *(map_rows(lambda rows, own=x: own(rows)[0], y) for x in each)])  # type: ignore[misc]


def standardised(x: Array) -> Array:
    x = np.nan_to_num(x, nan=-1e30).clip(-1e30, 1e30)
    centre, scale = centre_and_scale(x[:: 1 + len(x) // 10_000])
    return soften((x - centre) / scale).astype(np.float32)
