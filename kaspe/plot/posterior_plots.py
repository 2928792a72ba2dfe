"""Marginal and joint densities."""

import itertools

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from kaspe.arrays import Array
from kaspe.evaluate.truth import Truth
from kaspe.plot.canvas import COLOURS, TRUTH, grid, panels, short
from kaspe.posterior import Posterior

MOST_IN_CORNER = 10
Posteriors = dict[str, list[Posterior]]  # each method's replicates


def ranges(posteriors: Posteriors, truth: Truth | None) -> Array:
    """(d, 2). A method that is far too wide may run off the page rather than squash the rest."""
    each = np.array(
        [
            np.median([p.interval(0.998) for p in replicates], axis=0)
            for replicates in posteriors.values()
        ]
    )
    core = np.quantile(truth.theta, [0.001, 0.999], axis=0).T if truth else each[0]
    margin = 0.75 * np.diff(core)[:, 0]
    low = np.clip(each[..., 0].min(0), core[:, 0] - margin, core[:, 0])
    return np.column_stack([low, np.clip(each[..., 1].max(0), core[:, 1], core[:, 1] + margin)])


def marginals(posteriors: Posteriors, truth: Truth | None, limits: Array) -> Figure:
    names = next(iter(posteriors.values()))[0].names
    if len(posteriors) == 1:
        figure, axes = panels(len(names))
    else:
        figure, table = grid(len(names), len(posteriors), (2.7, 1.9), sharey="row")
        axes = list(table.flat)
    for ax, (j, method) in zip(axes, itertools.product(range(len(names)), posteriors), strict=True):
        if truth:
            _true_marginal(ax, truth, j)
        for i, posterior in enumerate(posteriors[method]):
            dotted = truth is not None or len(posteriors[method]) > 1
            _marginal(
                ax,
                posterior,
                j,
                limits[j],
                color=COLOURS[method],
                ls=":" if dotted else "-",
                label=None if i else "estimate",
            )
        ax.set(
            xlabel=short(names[j]),
            xlim=limits[j],
            ylim=(0, None),
            title=method.upper() if j == 0 else "",
        )
        ax.set_ylabel("density" if ax.get_subplotspec().is_first_col() else "")  # type: ignore[union-attr]
        ax.locator_params(nbins=5)
    for ax in axes:  # shared axes were fixed by the first method
        ax.autoscale(axis="y")
    for ax in axes:
        ax.set_ylim(bottom=0)
    if truth:
        axes[0].legend()
    return figure


def _midpoints(limits: Array, cells: int) -> Array:
    """Never the ends: right on a bound, a spike that holds no mass would set the figure's scale."""
    return limits[0] + (np.arange(cells) + 0.5) / cells * (limits[1] - limits[0])


def _marginal(ax: Axes, posterior: Posterior, j: int, limits: Array, **look: object) -> None:
    x = _midpoints(limits, 250)
    ax.plot(x, np.exp(posterior.marginal(posterior.names[j]).log_prob(x)), lw=1.5, **look)  # type: ignore[arg-type]


def _true_marginal(ax: Axes, truth: Truth, j: int) -> None:
    if truth.axes is None or truth.heights is None:
        sns.kdeplot(
            x=truth.theta[:10_000, j], bw_adjust=0.6, cut=0, ax=ax, color=TRUTH, lw=1, label="truth"
        )
        return
    heights = truth.heights
    if heights.ndim == 2:
        heights = np.trapezoid(heights, truth.axes[1 - j], axis=1 - j)
    ax.plot(truth.axes[j], heights, color=TRUTH, lw=1, label="truth")


def joint(posteriors: Posteriors, truth: Truth | None, limits: Array) -> Figure:
    """Two parameters: each method's first replicate beside the truth, on one colour scale."""
    names = next(iter(posteriors.values()))[0].names
    maps = {
        method.upper(): _heights(replicates[0], 0, 1, limits, 120)
        for method, replicates in posteriors.items()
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


def corner(method: str, posterior: Posterior, truth: Truth | None, limits: Array) -> Figure:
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
    posterior: Posterior, i: int, j: int, limits: Array, points: int
) -> tuple[Array, Array, Array]:
    x, y = _midpoints(limits[i], points), _midpoints(limits[j], points)
    pair = posterior.marginal(posterior.names[i], posterior.names[j])
    return x, y, np.exp(pair.log_prob(np.stack(np.meshgrid(x, y), axis=-1)))


def _true_heights(truth: Truth, i: int, j: int, limits: Array) -> tuple[Array, Array, Array]:
    if truth.axes is not None and truth.heights is not None:
        return truth.axes[0], truth.axes[1], truth.heights.T
    counts, x, y = np.histogram2d(
        truth.theta[:, i], truth.theta[:, j], 50, limits[[i, j]], density=True
    )
    return (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2, gaussian_filter(np.nan_to_num(counts.T), 1.2)
