"""Bands of the unobserved outputs, given the data."""

from collections.abc import Iterator, Sequence
from itertools import islice, zip_longest

import numpy as np
from matplotlib.figure import Figure

from kaspe.analyses.unobserved.features import as_table
from kaspe.analyses.unobserved.marginals import Marginals
from kaspe.arrays import Array
from kaspe.report.plot.canvas import (
    COLOURS,
    SHADES,
    TRUTH,
    panels,
    say_if_partial,
    shade,
    short,
    tick_times,
)
from kaspe.report.plot.panel import Panel

MOST_PANELS = 12
FEWEST_JOINED = 4  # rows; fewer are drawn as bars


def bands(outputs: Sequence[Marginals], data: Sequence[Panel]) -> Figure:
    """A panel for each column. Where they are too many, every output's first ones are drawn."""
    in_turns = (column for turn in zip_longest(*map(_columns, outputs)) for column in turn)
    columns = list(islice(filter(None, in_turns), MOST_PANELS))
    count = sum(1 for output in outputs for _ in _columns(output))
    figure, axes = panels(len(columns), 2)
    figure.set_figwidth(6.5 if len(axes) == 1 else 9)
    for ax, (label, quantiles, is_on_data_rows) in zip(axes, columns, strict=True):
        x, axis, colour = np.arange(quantiles.shape[1]), "index", COLOURS["kaspe"]
        beside = [own for own in data if is_on_data_rows and len(own.observed) == len(x)]
        if beside and beside[0].times is not None:
            x, axis = beside[0].times, beside[0].axis
        is_path = len(x) >= FEWEST_JOINED
        if is_path:
            shade(ax, x, quantiles)
        else:
            for i, (level, alpha) in enumerate(SHADES.items()):
                low, high = quantiles[i], quantiles[-1 - i]
                ax.vlines(x, low, high, color=colour, alpha=alpha, lw=14, label=level)
            ax.set_xticks(x)
            ax.margins(x=0.5)
        ax.plot(x, quantiles[2], "-" if is_path else "o", color=colour, lw=1, label="median")
        for own in [own for own in beside if _share_a_scale(own.observed, quantiles)][:1]:
            size = 3.5 if len(x) <= 100 else 1
            ax.plot(x, own.observed, "o", color=TRUTH, ms=size, label="observed")
        ax.set(xlabel=short(axis), ylabel=label)
        if is_path:
            tick_times(ax, x)
    fullest = max((ax.get_legend_handles_labels() for ax in axes), key=lambda each: len(each[0]))
    figure.legend(*fullest, loc="outside upper center", ncols=4)
    say_if_partial(figure, len(columns), count, "columns")
    return figure


def _share_a_scale(observed: Array, quantiles: Array) -> bool:
    """Whether the data measure the output itself, rather than its logarithm or a share of it."""
    table = np.vstack([observed, quantiles[::2]])
    y, low, median, high = table[:, np.isfinite(table).all(0)]
    if len(y) < 2 or not (np.ptp(y) and np.ptp(median)):
        return False
    return bool(np.mean((low <= y) & (y <= high)) > 0.25 and np.corrcoef(y, median)[0, 1] > 0.3)


def _columns(output: Marginals) -> Iterator[tuple[str, Array, bool]]:
    table = as_table(output.quantiles)
    for j in range(table.shape[2]):
        label = short(output.name) + f", column {j}" * (table.shape[2] > 1)
        yield label, table[..., j], output.is_on_data_rows
