"""The recovery plot: each held-out data set's estimate against its true value."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from kaspe.analyses.recovery import Recovered
from kaspe.report.plot.canvas import PALETTE, TRUTH, panels, plain_log_axis, say_if_partial, short
from kaspe.transforms import suits_log_scale

MOST_PANELS = 24


def recovery(each: Sequence[Recovered], table: Mapping[str, Mapping[str, Any]]) -> Figure:
    names = list(table)[:MOST_PANELS]
    figure, axes = panels(len(names))
    for j, (ax, name) in enumerate(zip(axes, names, strict=True)):
        true, mean, low, high = np.array(
            [[own.true[j], own.mean[j], own.low[j], own.high[j]] for own in each]
        ).T
        plain = low <= high  # an angle's interval may wrap round
        ax.vlines(true[plain], low[plain], high[plain], color=PALETTE[0], lw=0.6, alpha=0.25)
        ax.scatter(true, mean, 7, color=PALETTE[0], linewidths=0, zorder=3)
        least, most = true.min(), true.max()
        ax.plot([least, most], [least, most], color=TRUTH, lw=0.8)
        if low.min() > 0 and suits_log_scale(true):
            ax.set(xscale="log", yscale="log")
            for axis in (ax.xaxis, ax.yaxis):
                axis.set_major_locator(LogLocator(subs=(1, 3) if most < 300 * least else (1,)))
                plain_log_axis(axis)
        ax.set_xlabel(short(name))
        ax.set_title(f"contraction {table[name]['contraction']:z.2f}", fontsize="medium")
    figure.supxlabel("true value", fontsize="medium")
    figure.supylabel("posterior mean and 90% interval", fontsize="medium")
    say_if_partial(figure, len(names), len(table), "quantities")
    return figure
