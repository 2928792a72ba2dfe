"""Bands of the unobserved outputs, given the data."""

from collections.abc import Iterator, Sequence
from itertools import islice, zip_longest

import numpy as np
from matplotlib.figure import Figure

from kaspe.analyses.unobserved.features import as_table
from kaspe.analyses.unobserved.marginals import Marginals
from kaspe.arrays import Array
from kaspe.report.plot.canvas import COLOURS, panels, short

MOST_PANELS = 12
FEWEST_JOINED = 4  # rows; fewer are drawn as bars


def bands(outputs: Sequence[Marginals]) -> Figure:
    """A panel for each column. Where they are too many, every output's first ones are drawn."""
    in_turns = (column for turn in zip_longest(*map(_columns, outputs)) for column in turn)
    columns = list(islice(filter(None, in_turns), MOST_PANELS))
    figure, axes = panels(len(columns), 2)
    figure.set_figwidth(6.5 if len(axes) == 1 else 9)
    for ax, (label, quantiles) in zip(axes, columns, strict=True):
        x, colour = np.arange(quantiles.shape[1]), COLOURS["kaspe"]
        is_path = len(x) >= FEWEST_JOINED
        for i, (level, alpha) in enumerate((("95%", 0.2), ("50%", 0.35))):
            low, high = quantiles[i], quantiles[-1 - i]
            if is_path:
                ax.fill_between(x, low, high, color=colour, alpha=alpha, lw=0, label=level)
            else:
                ax.vlines(x, low, high, color=colour, alpha=alpha, lw=14, label=level)
                ax.set(xlim=(-1, len(x)), xticks=x)
        ax.plot(x, quantiles[2], "-" if is_path else "o", color=colour, lw=1, label="median")
        ax.set(xlabel="index", ylabel=label)
        if is_path:
            ax.locator_params(axis="x", integer=True)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def _columns(output: Marginals) -> Iterator[tuple[str, Array]]:
    table = as_table(output.quantiles)
    for j in range(table.shape[2]):
        yield short(output.name) + f", column {j}" * (table.shape[2] > 1), table[..., j]
