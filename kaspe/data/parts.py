"""The tables, matrices and lists that a data set consists of, as places in its flattened view."""

import math
from dataclasses import dataclass, field

import numpy as np

from kaspe.arrays import Array
from kaspe.data.form import Shape
from kaspe.data.view import STATISTICS, View

MOST_COLUMNS = 12  # of a table. With more on both sides, it is a matrix of one kind of value


@dataclass(frozen=True)
class Part:
    place: Array  # (rows, columns): the indices of its values
    # Only a list has these. Its rows past its length mean nothing.
    length_at: int | None = None  # the index of that length
    least: Array = field(default_factory=lambda: np.empty(0, int))  # the columns' minima, by index
    # Whether each column rises, so that the view has its steps.
    rising: Array = field(default_factory=lambda: np.empty(0, bool))

    @classmethod
    def of(cls, shape: Shape, start: int = 0) -> "Part":
        """A few values are one row, and a wide table is turned."""
        place = start + np.arange(math.prod(shape)).reshape(shape[0], -1)
        rows, columns = place.shape
        is_turned = rows <= MOST_COLUMNS and (columns == 1 or columns > MOST_COLUMNS)
        return cls(place.T if is_turned else place)

    @property
    def is_list(self) -> bool:
        return self.length_at is not None

    def table(self, y: Array) -> Array:
        """(n, rows, columns) of flattened data sets, with NaN past the end of a list."""
        values = y[:, self.place]
        if not self.is_list:
            return values
        risen = y[:, None, self.least] + values.cumsum(1) - values
        is_past = np.arange(len(self.place))[:, None] >= y[:, self.length_at, None, None]
        return np.where(is_past, np.nan, np.where(self.rising, risen, values))


def parts_of(view: View) -> list[Part]:
    """A list's statistics are left out, since its rows hold all that they say."""
    starts = np.cumsum([0, *map(math.prod, view.shapes)]).tolist()
    pieces = list(zip(view.blank, view.shapes, starts, strict=False))
    lengths = {piece.describes: start for piece, _, start in pieces if piece.describes is not None}
    ends = [piece.lists[0] for piece, _, _ in pieces if piece.lists]
    parts = [Part.of((1,), start) for name, start in lengths.items() if name not in ends]
    for piece, shape, start in pieces:
        if piece.lists:
            each = [(lengths[name], view.windows[name].rising) for name in piece.lists]
            least = [
                length + 1 + STATISTICS.index("least") * len(rising) + j
                for length, rising in each
                for j in range(len(rising))
            ]
            place = start + np.arange(math.prod(shape)).reshape(-1, len(least))
            rises = np.concatenate([rising for _, rising in each])
            parts.append(Part(place, each[0][0], np.array(least), rises))
        elif piece.describes is None:
            parts.append(Part.of(shape, start))
    return parts
