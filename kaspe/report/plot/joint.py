"""Joint densities, as shades under the contours of their highest-density regions."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from scipy.interpolate import interpn
from scipy.ndimage import gaussian_filter

from kaspe.arrays import Array
from kaspe.density.distribution import Distribution
from kaspe.method.evaluate.truth import Truth
from kaspe.report.plot.axis import Axis
from kaspe.report.plot.canvas import COLOURS, TRUTH, grid, say_if_partial
from kaspe.report.plot.panel import MOST_IN_CORNER

COUNTED_DRAWS = 100_000
MASSES = np.array([0.9, 0.5])  # within the contours


def joint(posteriors: dict[str, Distribution], truth: Truth | None, axes: list[Axis]) -> Figure:
    """Two parameters: each method's first replicate, side by side."""
    figure, table = grid(1, len(posteriors), (3.0, 3.0))
    for ax, (method, posterior) in zip(table.flat, posteriors.items(), strict=True):
        x, y = (axes[j] for j in posterior._support.free)
        _panel(ax, method, posterior, truth, x, y, points=100, ticks=4)
        ax.set_title(_title(method, truth), fontsize=8)
        ax.label_outer()
    return figure


def corner(method: str, posterior: Distribution, truth: Truth | None, axes: list[Axis]) -> Figure:
    """Every pair of the first parameters."""
    d = len(shown := [axes[j] for j in posterior._support.free[:MOST_IN_CORNER]])
    side = 1.7 if d <= 5 else 1.2
    figure = Figure((side * (d - 1) + 0.8, side * (d - 1) + 0.8))
    inch = 1 / figure.get_figwidth()
    cells = figure.add_gridspec(
        d - 1,
        d - 1,
        left=0.8 * inch,
        bottom=0.7 * inch,
        right=1 - 0.1 * inch,
        top=1 - 0.35 * inch,
        wspace=0.08,
        hspace=0.08,
    )
    for (column, x), (row, y) in itertools.combinations(enumerate(shown), 2):
        ax = figure.add_subplot(cells[row - 1, column])
        _panel(ax, method, posterior, truth, x, y, points=50, ticks=3)
        ax.tick_params(labelsize=7)
        ax.label_outer()
    figure.suptitle(_title(method, truth), y=1 - 0.08 * inch)
    say_if_partial(figure, d, posterior._support.dimension, "parameters")
    return figure


def _title(method: str, truth: Truth | None) -> str:
    return method.upper() + ", and the truth (dashed)" * bool(truth)


def _panel(
    ax: Axes,
    method: str,
    posterior: Distribution,
    truth: Truth | None,
    across: Axis,
    up: Axis,
    points: int,
    ticks: int,
) -> None:
    pair = [posterior.names.index(axis.name) for axis in (across, up)]
    x, y = across.grid(points), up.grid(points)
    mesh = np.stack(np.meshgrid(x, y), axis=-1)
    jacobian = np.outer(up.jacobian(y), across.jacobian(x))
    is_discrete = [across.column.discrete, up.column.discrete]
    if posterior._support.coordinates(pair):
        marginal = posterior.marginal(across.name, up.name)
        heights = jacobian * np.exp(marginal.log_prob(mesh))
    else:  # it has no exact marginal
        heights = _counted(posterior.sample(COUNTED_DRAWS, 0)[:, pair], x, y, is_discrete)
    colours = LinearSegmentedColormap.from_list(method, ["white", COLOURS[method]])
    ax.pcolormesh(_edges(x), _edges(y), heights, cmap=colours, vmin=0, rasterized=True)
    if not any(is_discrete):
        ax.contour(x, y, heights, _levels(heights), colors="0.25", linewidths=0.7)
    if truth:
        if truth.axes is None or any(is_discrete):
            heights = _counted(truth.theta[:, pair], x, y, is_discrete)
        else:  # smoothed draws would make a thin ridge look wider
            heights = jacobian * interpn(truth.axes, truth.heights, mesh, "linear", False, 0)
        ax.contour(x, y, heights, _levels(heights), colors=TRUTH, linewidths=0.6, linestyles="--")
    across.label(ax, "x", ticks)
    up.label(ax, "y", ticks)


def _levels(heights: Array) -> Array:
    ordered = np.sort(np.nan_to_num(heights), axis=None)
    return np.unique(ordered[np.searchsorted(ordered.cumsum(), (1 - MASSES) * ordered.sum())])


def _counted(draws: Array, x: Array, y: Array, is_discrete: list[bool]) -> Array:
    """A histogram, smoothed along its continuous axes."""
    counts = np.histogramdd(draws, [_edges(x), _edges(y)])[0]
    return gaussian_filter(counts, [0 if own else len(x) / 40 for own in is_discrete]).T


def _edges(x: Array) -> Array:
    middles = (x[1:] + x[:-1]) / 2
    return np.concatenate([2 * x[:1] - middles[:1], middles, 2 * x[-1:] - middles[-1:]])
