"""Each quantity's posterior density, with a band for its error and the prior behind it."""

import itertools

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kaspe.arrays import Array
from kaspe.density.distribution import Distribution
from kaspe.density.support import Support
from kaspe.method.evaluate.truth import Truth
from kaspe.report.plot.axis import Axis
from kaspe.report.plot.band import envelope
from kaspe.report.plot.canvas import BAND, COLOURS, TRUTH, grid, panels, say_if_partial
from kaspe.scaling import centre_and_scale
from kaspe.store.results import Result

Results = dict[str, list[Result]]  # each method's replicates
MOST_DERIVED = 12
HEADROOM = 1.6  # over the highest line; a band that is taller runs off the page


def _ranges(results: Results, truth: Truth | None) -> Array:
    """(d, 2). A method that is far too wide may run off the page rather than squash the rest."""
    columns = next(iter(results.values()))[0].distribution._support.columns
    bounds = np.array([(column.low, column.high) for column in columns])

    def span(result: Result) -> Array:
        ends = result.distribution.interval(0.998)
        return np.where(np.diff(ends) < 0, bounds, ends)  # it wraps round

    each = np.array([np.median([span(r) for r in found], axis=0) for found in results.values()])
    core = np.quantile(truth.theta, [0.001, 0.999], axis=0).T if truth else each[0]
    margin = 0.75 * np.diff(core)[:, 0]
    low = np.clip(each[..., 0].min(0), core[:, 0] - margin, core[:, 0])
    return np.column_stack([low, np.clip(each[..., 1].max(0), core[:, 1], core[:, 1] + margin)])


def axes_of(results: Results, truth: Truth | None) -> list[Axis]:
    """Of the parameters, and then of the first derived quantities."""
    first, limits = next(iter(results.values()))[0], list(_ranges(results, truth))
    names = list(first.draws)[: len(limits) + MOST_DERIVED]
    limits += [_range(first.draws[name]) for name in names[len(limits) :]]
    pairs = zip(names, limits, strict=True)
    return [Axis.of(name, first.column(name), own, first.draws[name]) for name, own in pairs]


def marginals(results: Results, truth: Truth | None, titled: bool = True) -> Figure:
    shown = axes_of(results, truth)
    if len(results) == 1:
        figure, axes = panels(len(shown))
    else:
        figure, table = grid(len(shown), len(results), (2.7, 1.9), sharey="row")
        axes = list(table.flat)
    tops = np.zeros(len(shown))
    for ax, (j, method) in zip(axes, itertools.product(range(len(shown)), results), strict=True):
        axis = shown[j]
        panel = _bars if axis.column.discrete else _curves
        tops[j] = max(tops[j], panel(ax, results[method], axis, truth, COLOURS[method]))
        ax.set_title(method.upper() if j == 0 and titled else "")
        axis.label(ax, "x", 5)
        is_leftmost = ax.get_subplotspec().is_first_col()  # type: ignore[union-attr]
        if axis.is_log or (is_leftmost and not axis.column.discrete):
            ax.set_ylabel("density" + " per decade" * axis.is_log)
        ax.locator_params(axis="y", nbins=5)
    for ax, top in zip(axes, np.repeat(tops, len(results)), strict=True):
        ax.set_ylim(0, 1.05 * top or 1)
    entries: dict[str, Artist] = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    figure.legend(entries.values(), entries, loc="outside upper right", ncols=4)
    say_if_partial(figure, len(shown), len(next(iter(results.values()))[0].draws), "quantities")
    return figure


def _curves(
    ax: Axes, replicates: list[Result], axis: Axis, truth: Truth | None, colour: object
) -> float:
    """Returns the height that the panel needs."""
    first, band, name, x = replicates[0], 0.0, axis.name, axis.grid(250)
    j = first.distribution.names.index(name) if name in first.distribution.names else None
    if name in first.prior_draws:
        support = None if j is None else first.distribution._support.select([j])
        prior = _smoothed(first.prior_draws[name], x, support)
        ax.fill_between(x, prior * axis.jacobian(x), color=BAND, label="prior")
    if truth and j is not None:
        points, heights = _true_marginal(truth, j, x)
        ax.plot(points, heights * axis.jacobian(points), color=TRUTH, lw=1, label="truth")
    dashes, alpha = ":" if truth or len(replicates) > 1 else "-", 0.25 / len(replicates) ** 0.5
    for i, result in enumerate(replicates):
        if j is None:
            heights = _smoothed(result.draws.get(name, np.empty(0)), x)
        else:
            marginal = result.distribution.marginal(name)
            heights = np.exp(marginal.log_prob(x))
        heights = heights * axis.jacobian(x)
        ax.plot(x, heights, lw=1.5, color=colour, ls=dashes, label=None if i else "posterior")
        if name in result.errors:
            low, high = envelope(heights, _cdf(marginal, x), result.errors[name])
            ax.fill_between(x, low, high, color=colour, alpha=alpha, lw=0, label="error")
            band = max(band, high.max())
    peak = max(np.max(line.get_ydata()) for line in ax.lines)
    return np.clip(band, peak, HEADROOM * peak)


def _bars(
    ax: Axes, replicates: list[Result], axis: Axis, truth: Truth | None, colour: object
) -> float:
    """The masses of a discrete parameter. Returns the height that the panel needs."""
    name, x = axis.name, axis.grid(250)
    first, top, width = replicates[0], 0.0, 0.8 * np.diff(x).min(initial=np.ptp(x) or 1)
    if name in first.prior_draws:
        ax.bar(x, _shares(first.prior_draws[name], x), width, color=BAND, lw=0, label="prior")
    for i, result in enumerate(replicates):
        masses = np.exp(result.distribution.marginal(name).log_prob(x))
        place = x + 0.7 * width * ((i + 0.5) / len(replicates) - 0.5)
        ax.bar(place, masses, 0.7 * width / len(replicates), color=colour, lw=0, label="posterior")
        if name in result.errors:
            below = np.mean(result.draws[name] < x[0]) + masses.cumsum() - masses / 2
            low, high = envelope(masses, below, result.errors[name])
            ax.vlines(place, low, high.clip(max=1), color=TRUTH, lw=0.6, label="error")
        top = max(top, 1.2 * masses.max())
    if truth:
        masses = _shares(truth.theta[:, first.distribution.names.index(name)], x)
        ax.plot(x, masses, ".", color=TRUTH, label="truth")
        top = max(top, masses.max())
    ax.set_ylabel("probability")
    return top


def _shares(draws: Array, x: Array) -> Array:
    return (draws[:10_000] == x[:, None]).mean(1)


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
    support = support or Support.box([0 if draws.min() > 0 else -np.inf], [np.inf])
    heights, inside = np.zeros(len(x)), support.contains(x[:, None])
    u, centres = (support.to_unbounded(values[:, None]) for values in (x[inside], draws))
    h = width * centre_and_scale(centres)[1][0] * len(draws) ** -0.2
    bumps = np.exp(-(((u - centres.T) / h) ** 2) / 2) / (h * np.sqrt(2 * np.pi))
    heights[inside] = bumps.mean(1) * np.exp(-support.log_slopes(u)[:, 0])
    return heights


def _true_marginal(truth: Truth, j: int, x: Array) -> tuple[Array, Array]:
    if truth.axes is None or truth.heights is None:
        return x, _smoothed(truth.theta[:, j], x, width=0.6)
    heights = truth.heights
    if heights.ndim == 2:
        heights = np.trapezoid(heights, truth.axes[1 - j], axis=1 - j)
    return truth.axes[j], heights
