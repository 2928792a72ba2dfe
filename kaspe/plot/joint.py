"""Joint densities."""

import itertools

import numpy as np
import seaborn as sns
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from kaspe.arrays import Array
from kaspe.density.distribution import Distribution
from kaspe.evaluate.truth import Truth
from kaspe.plot.canvas import COLOURS, TRUTH, grid, midpoints, short

MOST_IN_CORNER = 10


def joint(posteriors: dict[str, Distribution], truth: Truth | None, limits: Array) -> Figure:
    """Two parameters: each method's first replicate beside the truth, on one colour scale."""
    names = next(iter(posteriors.values())).names
    maps = {
        method.upper(): _heights(posterior, 0, 1, limits, 120)
        for method, posterior in posteriors.items()
    }
    if truth:
        maps["truth"] = _true_heights(truth, 0, 1, limits)
    top = np.quantile((maps.get("truth") or next(iter(maps.values())))[2], 0.9999)
    figure, axes = grid(1, len(maps), (2.6, 2.7), sharex="all", sharey="all")
    for ax, (title, heights) in zip(axes.flat, maps.items(), strict=True):
        mesh = ax.pcolormesh(*heights, cmap="mako_r", vmin=0, vmax=top, shading="gouraud")
        ax.set(
            title=title,
            xlabel=short(names[0]),
            xlim=limits[0],
            ylim=limits[1],
            facecolor=mesh.cmap(0),
        )
        ax.locator_params(nbins=4)
    axes[0, 0].set_ylabel(short(names[1]))
    figure.colorbar(mesh, ax=axes, label="density", pad=0.02)
    return figure


def corner(method: str, posterior: Distribution, truth: Truth | None, limits: Array) -> Figure:
    """Every pair of the first parameters, with the truth's 50% and 90% regions as lines."""
    d = min(len(posterior.names), MOST_IN_CORNER)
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
    colours = sns.light_palette(COLOURS[method], as_cmap=True)
    for i, j in itertools.combinations(range(d), 2):
        ax = figure.add_subplot(cells[j - 1, i])
        ax.pcolormesh(
            *_heights(posterior, i, j, limits, 50), cmap=colours, vmin=0, shading="nearest"
        )
        if truth:
            x, y, heights = _true_heights(truth, i, j, limits)
            ordered = np.sort(heights, axis=None)
            levels = np.unique(
                ordered[np.searchsorted(ordered.cumsum(), np.array([0.1, 0.5]) * ordered.sum())]
            )
            ax.contour(x, y, heights, levels, colors=TRUTH, linewidths=0.6)
        ax.set(
            xlabel=short(posterior.names[i]),
            ylabel=short(posterior.names[j]),
            xlim=limits[i],
            ylim=limits[j],
        )
        ax.locator_params(nbins=3)
        ax.tick_params(labelsize=7)
        ax.label_outer()
    figure.suptitle(
        method.upper() + (" (shaded) and the truth (lines)" if truth else ""), y=1 - 0.08 * inch
    )
    return figure


def _heights(
    posterior: Distribution, i: int, j: int, limits: Array, points: int
) -> tuple[Array, Array, Array]:
    x, y = midpoints(limits[i], points), midpoints(limits[j], points)
    pair = posterior.marginal(posterior.names[i], posterior.names[j])
    return x, y, np.exp(pair.log_prob(np.stack(np.meshgrid(x, y), axis=-1)))


def _true_heights(truth: Truth, i: int, j: int, limits: Array) -> tuple[Array, Array, Array]:
    if truth.axes is not None and truth.heights is not None:
        return truth.axes[0], truth.axes[1], truth.heights.T
    counts, x, y = np.histogram2d(
        truth.theta[:, i], truth.theta[:, j], 50, limits[[i, j]], density=True
    )
    return (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2, gaussian_filter(np.nan_to_num(counts.T), 1.2)
