"""Many data sets' posteriors, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kaspe.arrays import Array
from kaspe.report.plot.canvas import PALETTE, panels, say_if_partial, short

Figures = Mapping[str, Mapping[str, Any]]  # summary.csv's, by quantity
COLOURS = {"ok": PALETTE[0], "warning": PALETTE[1], "failed": "#cf222e"}
UNPOOLED = "0.3"
MOST_NAMED, MOST_PANELS, MOST_ACROSS = 60, 12, 4


def forest(datasets: Mapping[str, tuple[Figures, str]], unpooled: Array | None = None) -> Figure:
    """Each has its figures and its verdict. Too many to name are ranked in each panel instead.

    A population has its subjects' quantiles without pooling too: (subjects, parameters, 5).
    """
    figures, verdicts = zip(*datasets.values(), strict=True)
    names, count, named = list(figures[0])[:MOST_PANELS], len(figures), len(figures) <= MOST_NAMED
    size = 2.6, 0.9 + (0.14 if unpooled is None else 0.2) * count if named else 4.5
    figure, axes = panels(len(names), MOST_ACROSS, size, sharey="all")
    colours, thickness = [COLOURS[verdict] for verdict in verdicts], min(1.0, 150 / count)
    for j, (ax, name) in enumerate(zip(axes, names, strict=True)):
        q = np.array([[each[name][f"q{x}"] for x in (2.5, 25, 50, 75, 97.5)] for each in figures]).T
        y = np.arange(count) if named else np.argsort(np.argsort(q[2])) + 1
        shown = q
        if unpooled is not None and j < unpooled.shape[1]:
            alone = unpooled[:, j].T
            if named:
                ax.hlines(y + 0.35, alone[0], alone[4], UNPOOLED, lw=0.8)
                ax.hlines(y + 0.35, alone[1], alone[3], UNPOOLED, lw=2)
            ax.scatter(
                alone[2], y + 0.35 * named, 7, UNPOOLED, marker="x", linewidths=0.6, zorder=4
            )
            shown = np.vstack([q, alone[1:4]])
        for low, high, width in ((q[0], q[4], 0.8), (q[1], q[3], 2.4)):
            wraps = low > high  # an angle's interval, round its bounds
            for a, b in (
                (low, np.where(wraps, q.max(), high)),
                (np.where(wraps, q.min(), high), high),
            ):
                ax.hlines(
                    y, a, b, colours, lw=max(0.3, width * thickness), alpha=1 if named else 0.6
                )
        sizes = [12 if named or verdict != "ok" else 1.5 for verdict in verdicts]
        ax.scatter(q[2], y, sizes, colours, zorder=3, linewidths=0)
        ax.set_xlabel(short(name))
        ax.locator_params(axis="x", nbins=4)
        if (sound := np.array(verdicts) == "ok").mean() > 0.5:  # an odd one must not squash them
            low, high = shown[:, sound].min(), shown[:, sound].max()
            left, right = ax.get_xlim()
            ax.set_xlim(max(left, 2 * low - high - 1e-9), min(right, 2 * high - low + 1e-9))
        if named:
            ax.set_yticks(range(count), map(short, datasets), fontsize=7)
            ax.set_ylim(count - 0.4, -0.6)
        elif ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            ax.set_ylabel(f"{'data sets' if unpooled is None else 'subjects'}, ranked")
    present = [verdict for verdict in COLOURS if verdict in verdicts]
    marks = [Line2D([], [], color=COLOURS[verdict], marker="o", ms=3) for verdict in present]
    if unpooled is not None:
        marks.append(Line2D([], [], color=UNPOOLED, marker="x", ms=4, lw=0.8 * named))
        present = [f"pooled, {verdict}" for verdict in present] + ["not pooled"]
    figure.legend(marks, present, loc="outside upper right", ncols=4)
    say_if_partial(figure, len(names), len(figures[0]), "quantities")
    return figure
