"""Each of many data sets over its posterior predictive band."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from kaspe.report.plot.canvas import TRUTH, panels, shade, short
from kaspe.report.plot.forest import COLOURS as VERDICTS
from kaspe.report.plot.panel import MOST_SHOWN, Panel

MOST_TROUBLED, MOST_ACROSS = 12, 6


def chosen(verdicts: Sequence[str], medians: Sequence[float]) -> list[int]:
    """All if they are few. Else those with a warning, and others from the lowest to the highest."""
    if len(verdicts) <= MOST_SHOWN:
        return list(range(len(verdicts)))
    troubled = [i for i, verdict in enumerate(verdicts) if verdict != "ok"][:MOST_TROUBLED]
    others = [i for i in np.argsort(medians).tolist() if i not in troubled]
    places = np.linspace(0, len(others) - 1, MOST_SHOWN - len(troubled)).round().astype(int)
    return troubled + [others[i] for i in places]


def bands(data_sets: Mapping[str, tuple[Panel, str]]) -> Figure:
    """Each has its verdict, and a column whose `replicas` are the ends of two nested intervals."""
    figure, axes = panels(len(data_sets), MOST_ACROSS, (1.7, 1.55))
    for ax, (name, (column, verdict)) in zip(axes, data_sets.items(), strict=True):
        y, ends = column.observed, column.replicas
        x = np.arange(1, len(y) + 1) if column.times is None else column.times
        if len(y) == 1:  # a band needs a width
            ax.set_xticks(x)
            shade(ax, x + np.array([-0.5, 0.5]), ends.repeat(2, axis=1), " predicted")
        else:
            shade(ax, x, ends, " predicted")
            ax.locator_params(axis="x", nbins=4, integer=not np.any(x % 1))
        ax.plot(x, y, "o", color=TRUTH, ms=2.5 if len(y) <= 60 else 1, label="observed")
        ax.set_title(short(name), fontsize=8, color=TRUTH if verdict == "ok" else VERDICTS[verdict])
        ax.set_xlabel(short(column.axis), fontsize=7, labelpad=1)
        ax.tick_params(labelsize=7)
    figure.supylabel(short(column.label), fontsize=9)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
