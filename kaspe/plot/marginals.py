"""Each quantity's posterior density, with a band for its error and the prior behind it."""

import itertools

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaspe.arrays import Array
from kaspe.density.distribution import Distribution
from kaspe.density.transforms import Support
from kaspe.evaluate.truth import Truth
from kaspe.plot.band import envelope
from kaspe.plot.canvas import BAND, COLOURS, TRUTH, grid, midpoints, panels, short
from kaspe.scaling import centre_and_scale
from kaspe.store.results import Result

Results = dict[str, list[Result]]  # each method's replicates
MOST_DERIVED = 12
HEADROOM = 1.6  # over the highest line; a band that is taller runs off the page


def ranges(results: Results, truth: Truth | None) -> Array:
    """(d, 2). A method that is far too wide may run off the page rather than squash the rest."""
    each = np.array(
        [
            np.median([result.distribution.interval(0.998) for result in replicates], axis=0)
            for replicates in results.values()
        ]
    )
    core = np.quantile(truth.theta, [0.001, 0.999], axis=0).T if truth else each[0]
    margin = 0.75 * np.diff(core)[:, 0]
    low = np.clip(each[..., 0].min(0), core[:, 0] - margin, core[:, 0])
    return np.column_stack([low, np.clip(each[..., 1].max(0), core[:, 1], core[:, 1] + margin)])


def marginals(results: Results, truth: Truth | None, titled: bool = True) -> Figure:
    first, limits = next(iter(results.values()))[0], list(ranges(results, truth))
    names = list(first.draws)[: len(limits) + MOST_DERIVED]
    limits += [_range(first.draws[name]) for name in names[len(limits) :]]
    if len(results) == 1:
        figure, axes = panels(len(names))
    else:
        figure, table = grid(len(names), len(results), (2.7, 1.9), sharey="row")
        axes = list(table.flat)
    tops = np.zeros(len(names))
    for ax, (j, method) in zip(axes, itertools.product(range(len(names)), results), strict=True):
        x = midpoints(limits[j], 250)
        _panel(ax, results[method], names[j], x, truth, COLOURS[method])
        band = _bands(ax, results[method], names[j], x, COLOURS[method])
        peak = max(np.max(line.get_ydata()) for line in ax.lines)
        tops[j] = max(tops[j], np.clip(band, peak, HEADROOM * peak))
        title = method.upper() if j == 0 and titled else ""
        ax.set(xlabel=short(names[j]), xlim=limits[j], title=title)
        ax.set_ylabel("density" if ax.get_subplotspec().is_first_col() else "")  # type: ignore[union-attr]
        ax.locator_params(nbins=5)
    for ax, top in zip(axes, np.repeat(tops, len(results)), strict=True):
        ax.set_ylim(0, 1.05 * top or 1)
    entries: dict[str, Artist] = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    figure.legend(entries.values(), entries, loc="outside upper right", ncols=4)
    return figure


def _panel(
    ax: Axes, replicates: list[Result], name: str, x: Array, truth: Truth | None, colour: object
) -> None:
    first = replicates[0]
    j = first.distribution.names.index(name) if name in first.distribution.names else None
    if name in first.prior_draws:
        support = None if j is None else first.distribution._support.select([j])
        ax.fill_between(
            x, _smoothed(first.prior_draws[name], x, support), color=BAND, label="prior"
        )
    if truth and j is not None:
        ax.plot(*_true_marginal(truth, j, x), color=TRUTH, lw=1, label="truth")
    dashes = ":" if truth or len(replicates) > 1 else "-"
    for i, result in enumerate(replicates):
        if j is not None:
            heights = np.exp(result.distribution.marginal(name).log_prob(x))
        else:
            heights = _smoothed(result.draws.get(name, np.empty(0)), x)
        ax.plot(x, heights, lw=1.5, color=colour, ls=dashes, label=None if i else "posterior")


def _bands(ax: Axes, replicates: list[Result], name: str, x: Array, colour: object) -> float:
    """Returns the height of the tallest."""
    top, alpha = 0.0, 0.25 / len(replicates) ** 0.5
    for result in replicates:
        if name in result.errors:
            marginal = result.distribution.marginal(name)
            low, high = envelope(
                np.exp(marginal.log_prob(x)), _cdf(marginal, x), result.errors[name]
            )
            ax.fill_between(x, low, high, color=colour, alpha=alpha, lw=0, label="error")
            top = max(top, high.max())
    return top


def _cdf(marginal: Distribution, x: Array) -> Array:
    """Zero outside the bounds, where there is no density to draw."""
    cdf, inside = np.zeros(len(x)), marginal._support.contains(x[:, None])
    cdf[inside] = marginal._density.cdf(marginal._support.to_unbounded(x[inside, None]))[:, 0]
    return cdf


def _range(draws: Array) -> Array:
    low, high = np.quantile(draws, [0.002, 0.998])
    return np.array([low, high] if low < high else [low - 1, high + 1])


def _smoothed(draws: Array, x: Array, support: Support | None = None, width: float = 1) -> Array:
    """A kernel density estimate, made where the quantity is unbounded."""
    draws = draws[np.isfinite(draws)][:10_000]
    if not len(draws):
        return np.zeros(len(x))
    support = support or Support(np.array([0 if draws.min() > 0 else -np.inf]), np.array([np.inf]))
    heights, inside = np.zeros(len(x)), support.contains(x[:, None])
    u, centres = (support.to_unbounded(values[:, None]) for values in (x[inside], draws))
    h = width * centre_and_scale(centres)[1][0] * len(draws) ** -0.2
    bumps = np.exp(-(((u - centres.T) / h) ** 2) / 2) / (h * np.sqrt(2 * np.pi))
    heights[inside] = bumps.mean(1) * np.exp(-support.log_jacobian(u))
    return heights


def _true_marginal(truth: Truth, j: int, x: Array) -> tuple[Array, Array]:
    if truth.axes is None or truth.heights is None:
        return x, _smoothed(truth.theta[:, j], x, width=0.6)
    heights = truth.heights
    if heights.ndim == 2:
        heights = np.trapezoid(heights, truth.axes[1 - j], axis=1 - j)
    return truth.axes[j], heights
