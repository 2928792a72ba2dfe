"""How long the simulator takes: a fixed cost for each call, and a cost for each simulation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

PROPORTIONAL = 0.6  # a slope above this share of the mean rate leaves no fixed cost worth telling
TELLING_ROWS = 20  # smaller calls cannot show a slope that is slight beside the fixed cost
TELLING_SECONDS = 0.05  # on a busy machine, shorter calls can seem to have any slope


@dataclass(frozen=True)
class Speed:
    per_row: float  # seconds of wall time
    per_call: float = 0.0
    row_by_row: bool = False  # so that the work can be divided within a call
    is_bound: bool = False  # only tiny calls were timed, and large ones may cost far less a row

    @classmethod
    def of(cls, timings: Sequence[tuple[int, float]], row_by_row: bool) -> "Speed":
        """From the rows and the seconds of some calls."""
        rows, seconds = np.array(timings, float).T
        rate = float(seconds.sum() / rows.sum())
        if row_by_row or rows.max() < 1.4 * rows.min():
            return cls(rate, row_by_row=row_by_row)
        slope = float(np.polyfit(rows, seconds, 1)[0])
        is_proportional = slope > PROPORTIONAL * rate
        if rows.max() < TELLING_ROWS:
            return cls(rate, is_bound=not (is_proportional and seconds.min() > TELLING_SECONDS))
        if is_proportional:
            return cls(rate)
        slope = max(slope, 0.01 * rate)
        return cls(slope, float(np.mean(seconds - slope * rows)))

    def seconds(self, rows: float, calls: float) -> float:
        return self.per_row * rows + self.per_call * calls
