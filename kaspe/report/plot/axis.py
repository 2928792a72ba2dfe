"""A quantity's axis: logarithmic if its posterior is skewed over an order of magnitude."""

from dataclasses import dataclass

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from kaspe.arrays import Array
from kaspe.density.columns import Interval
from kaspe.report.plot.canvas import plain_log_axis, short
from kaspe.transforms import suits_log_scale


@dataclass(frozen=True)
class Axis:
    name: str
    column: Interval
    limits: Array
    is_log: bool

    @classmethod
    def of(cls, name: str, column: Interval, limits: Array, draws: Array) -> "Axis":
        is_size = type(column) is Interval and bool(limits[0] > 0)
        return cls(name, column, limits, is_size and suits_log_scale(draws))

    def grid(self, points: int) -> Array:
        low, high = self.limits
        return (
            np.geomspace(low, high, points)
            if self.is_log
            else self.column.grid(self.limits, points)
        )

    def jacobian(self, x: Array) -> Array:
        """Turns a density into one per decade, so that areas on the page stay probabilities."""
        return x * np.log(10) if self.is_log else np.ones(len(x))

    def label(self, ax: Axes, side: str, ticks: int) -> None:
        """`side` is "x" or "y"."""
        axis = ax.xaxis if side == "x" else ax.yaxis
        axis.set_label_text(short(self.name))
        if not self.column.discrete:
            ax.set(
                **{f"{side}scale": "log" if self.is_log else "linear", f"{side}lim": self.limits}
            )
        if self.is_log:
            has_room = self.limits[1] < 10 ** (ticks / 2) * self.limits[0]
            axis.set_major_locator(
                ticker.LogLocator(subs=(1, 3) if has_room else (1,), numticks=ticks + 2)
            )
            plain_log_axis(axis)
        else:
            is_whole = self.column.discrete and not np.any(self.grid(2) % 1)
            axis.set_major_locator(
                ticker.MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10], integer=is_whole)
            )
