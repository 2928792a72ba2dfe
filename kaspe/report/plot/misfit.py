"""The values that the model could not have made, among their neighbours."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaspe.data.index import COLUMN, OUTPUT, TEXT
from kaspe.diagnostics.misfit_table import DATA_SET, SUMMARY, Misfit
from kaspe.report.misfit import typed
from kaspe.report.plot.canvas import (
    COLOURS,
    TRUTH,
    mark_flagged,
    panels,
    say_if_partial,
    short,
    tick_times,
)

MOST_PANELS, MOST_TICKS = 8, 50


def flagged_values(misfit: Misfit) -> Figure:
    """A panel for each data set and column that has any."""
    apart = [x for x in misfit.index if x.name in (DATA_SET, OUTPUT, COLUMN)]
    keys = np.transpose([x.labels for x in apart]) if apart else np.zeros((len(misfit.p), 0))
    shown = list(dict.fromkeys(map(tuple, keys[misfit.flagged].tolist())))
    figure, axes = panels(min(len(shown), MOST_PANELS), 2)
    figure.set_figwidth(6.5 if len(axes) == 1 else 9)
    for ax, key in zip(axes, shown, strict=False):
        _panel(ax, misfit[(keys == key).all(1)] if key else misfit)
        ax.set_title(short(", ".join(key)), fontsize=9)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    say_if_partial(figure, len(axes), len(shown), "columns with flagged values")
    return figure


def _panel(ax: Axes, misfit: Misfit) -> None:
    [rows] = [x for x in misfit.index if x.name not in (DATA_SET, OUTPUT, COLUMN)]
    x = np.arange(len(misfit.p)) if rows.kind == TEXT else typed(rows).to_numpy()
    low, high, y = misfit.low, misfit.high, misfit.observed
    ax.set_ylabel("value")
    if misfit.unit == SUMMARY:  # each has a unit of its own
        centre, half = (low + high) / 2, np.where(high > low, high - low, 2) / 2
        low, high, y = ((own - centre) / half for own in (low, high, y))
        ax.set_ylabel("in half widths of the interval")
    width = float(np.clip(150 / len(x), 0.6, 6))
    ax.vlines(x, low, high, color=COLOURS["kaspe"], alpha=0.35, lw=width, label="95% expected")
    ax.plot(x, y, "o", color=TRUTH, ms=3.5 if len(x) <= 100 else 1, label="observed")
    mark_flagged(ax, x[misfit.flagged], y[misfit.flagged])
    if rows.kind != TEXT:
        ax.set_xlabel(short(rows.name))
        return tick_times(ax, x)
    ticks = x if len(x) <= MOST_TICKS else x[misfit.flagged][:MOST_TICKS]
    ax.set_xticks(ticks, list(map(short, rows.labels[ticks])), rotation=90, fontsize=6)
