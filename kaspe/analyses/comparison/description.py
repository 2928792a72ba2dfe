"""The summary statistics of a data set that the classifier of models takes as input.

No model's own summary is among them: statistics that are sufficient for each model's parameters
can be blind to the difference between the models.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from kaspe.arrays import Array, ArrayFunction, map_rows
from kaspe.data.form import Shape
from kaspe.data.view import SHORT
from kaspe.method.likelihood.tables import as_rows
from kaspe.method.summarize.corrections import calibrated, classical_statistics
from kaspe.method.summarize.projections import principal_parts
from kaspe.scaling import centre_and_scale, soften

FEWEST_ROWS, FEWEST_STEPS = 5, 12  # of a piece, for the statistics of a set and of a series


@dataclass(frozen=True)
class Description:
    """Each part takes flattened data sets."""

    unordered: list[ArrayFunction]
    ordered: list[ArrayFunction]

    @classmethod
    def of(cls, y: Array, shapes: Sequence[Shape]) -> "Description":
        found, start = cls([], []), 0
        for shape in shapes:
            place = as_rows(start + np.arange(np.prod(shape)).reshape(1, *shape))[0]
            piece, start = y[:2000, place], start + place.size
            own = np.asarray if place.size <= SHORT else principal_parts(piece)[-1]
            if len(place) < FEWEST_ROWS:
                found.unordered.append(partial(_of_piece, own, place))
                continue
            as_set = partial(classical_statistics, [calibrated("set", piece)])
            found.unordered.append(partial(_of_piece, as_set, place))
            found.ordered.append(partial(_of_piece, own, place))
            if len(place) >= FEWEST_STEPS:
                as_series = partial(classical_statistics, [calibrated("sequence", piece)])
                found.ordered.append(partial(_of_piece, as_series, place))
        return found

    def __call__(self, y: Array) -> tuple[Array, Array]:
        """What the order of the rows cannot change, and the rest."""
        return _joined(self.unordered, y), _joined(self.ordered, y)


def _of_piece(part: ArrayFunction, place: Array, y: Array) -> Array:
    return part(y[:, place]).reshape(len(y), -1)


def _joined(parts: list[ArrayFunction], y: Array) -> Array:
    found = (map_rows(part, y, 4000).clip(-1e30, 1e30).astype(np.float32) for part in parts)
    return np.hstack([np.empty((len(y), 0), np.float32), *found])


def standardised(x: Array) -> Array:
    x = np.nan_to_num(x, nan=-1e30).clip(-1e30, 1e30)
    centre, scale = centre_and_scale(x[:: 1 + len(x) // 10_000])
    return soften((x - centre) / scale).astype(np.float32)
