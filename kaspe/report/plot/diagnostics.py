"""Figures that show how a fit came about, and whether to believe it."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from kaspe.arrays import Array
from kaspe.method.pilot.curve import Pilot
from kaspe.method.pool.conditioning import BAND_LEVELS
from kaspe.method.train.estimate import Estimate
from kaspe.networks.history import History
from kaspe.report.plot.canvas import (
    BAND,
    COLOURS,
    PALETTE,
    TRUTH,
    grid,
    mark_flagged,
    panels,
    plain_log_axis,
    say_if_partial,
    shade,
    short,
    tick_times,
)
from kaspe.report.plot.panel import Panel

MOST_PANELS = 10
BINS = 10


def acceptance(pilot: Pilot, shape: str, estimate: Estimate | None) -> Figure:
    figure, [ax] = panels(1)
    curve = pilot.curve(shape)
    ax.loglog(*curve[curve[:, 1] > 0.5 / pilot.valid].T, color=TRUTH)
    shares: dict[float, float] = {}
    for candidate in estimate.candidates if estimate else ():
        shares[candidate.bandwidth] = shares.get(candidate.bandwidth, 0) + candidate.weight
    for colour, (h, share) in zip(PALETTE, shares.items(), strict=False):
        rate = pilot.acceptance(h, shape)
        label = (
            f"h = {h:.3g}".replace("inf", "∞")
            + f" accepts {rate:.1%}"
            + f"; weight {share:.2f}" * (len(shares) > 1)
        )
        ax.plot(
            h if np.isfinite(h) else curve[-1, 0],
            rate,
            "o" if np.isfinite(h) else ">",
            color=colour,
            label=label,
        )
    ax.set(xlabel="bandwidth h", ylabel="acceptance rate a(h)")
    plain_log_axis(ax.xaxis)
    plain_log_axis(ax.yaxis)
    if shares:
        ax.legend(loc="lower right", fontsize=7.5)
    return figure


def losses(histories: dict[str, History]) -> Figure:
    figure, axes = panels(len(histories), 3)
    for ax, (title, history) in zip(axes, histories.items(), strict=True):
        held_out = history.validation_loss
        best = held_out.argmin()
        ax.plot(history.steps, history.training_loss, color=PALETTE[7], label="training")
        ax.plot(history.steps, held_out, color=PALETTE[0], label="held out")
        ax.plot(history.steps[best], held_out[best], "o", color=PALETTE[3], label="kept")
        late = np.concatenate([held_out[1:], history.training_loss[1:]])
        low, high = np.quantile(
            late[np.isfinite(late)], [0, 0.9]
        )  # the first steps would flatten the rest
        high = max(high, held_out[best]) + 0.01
        ax.set(
            xlabel="step", ylabel="loss", ylim=(low - 0.1 * (high - low), high + 0.5 * (high - low))
        )
        ax.set_title(title, fontsize=8)
    axes[0].legend()
    return figure


def calibration(ranks: dict[str, Array], names: list[str]) -> Figure:
    figure, axes = panels(len(names) + 1)
    n = min(map(len, ranks.values()))
    levels = np.linspace(0, 1, 101)
    for j, ax in enumerate(axes[:-1]):
        ax.axhspan(*np.array(stats.binom.interval(0.99, n, 1 / BINS)) * BINS / n, color=BAND)
        for method, values in ranks.items():
            ax.hist(
                values[:, j],
                BINS,
                range=(0, 1),
                density=True,
                histtype="step",
                lw=1.5,
                color=COLOURS[method],
            )
        ax.set(xlabel=f"rank of the true {short(names[j])}", ylabel="density", xlim=(0, 1))
    joint = axes[-1]
    low, high = stats.binom.interval(0.99, n, levels)
    joint.fill_between(levels, low / n, high / n, color=BAND, label="99% band")
    for method, values in ranks.items():
        joint.plot(
            levels, (values[:, [-1]] <= levels).mean(0), color=COLOURS[method], label=method.upper()
        )
    joint.set(xlabel="joint credible level", ylabel="coverage", xlim=(0, 1), ylim=(0, 1))
    joint.legend()
    return figure


def predictive(columns: list[Panel]) -> Figure:
    figure, axes = panels(min(len(columns), MOST_PANELS), 2)
    figure.set_figwidth(6.5 if len(axes) == 1 else 9)
    for ax, (label, replicas, observed, name, times, flagged) in zip(axes, columns, strict=False):
        x = np.arange(1, len(observed) + 1) if times is None else times
        if len(observed) == 1:
            ax.hist(replicas[:, 0], 25, color=COLOURS["kaspe"], alpha=0.4, label="simulated")
            ax.axvline(observed[0], color=TRUTH, label="observed")
            ax.set(xlabel=short(label), ylabel="count")
            continue
        shade(ax, x, np.quantile(replicas, BAND_LEVELS, axis=0), " of simulations")
        ax.plot(x, observed, "o", color=TRUTH, ms=3.5 if len(x) <= 100 else 1, label="observed")
        if flagged is not None and np.isfinite(flagged).any():
            mark_flagged(ax, x, flagged)
        ax.set(xlabel=short(name), ylabel=short(label))
        tick_times(ax, x)
    handles = max((ax.get_legend_handles_labels() for ax in axes), key=lambda x: len(x[0]))
    figure.legend(*handles, loc="outside upper center", ncols=4)
    say_if_partial(figure, len(axes), len(columns), "columns")
    return figure


def chains(draws: Array, names: list[str]) -> Figure:
    """`draws` is (chains, steps, d)."""
    d, steps = min(len(names), MOST_PANELS), draws.shape[1]
    figure, axes = grid(d, 2, (3.8, 1.6), sharex="col")
    shown, lags = np.arange(0, steps, 1 + steps // 1000), min(steps // 2, 300)
    for j, (trace, correlation) in enumerate(axes):
        for colour, chain in zip(PALETTE[:4], draws[:, :, j], strict=False):
            centred = chain - draws[:, :, j].mean()
            products = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * steps)) ** 2)[:lags]
            trace.plot(shown, chain[shown], color=colour, lw=0.6)
            correlation.plot(products / (products[0] or 1), color=colour, lw=0.9)
        correlation.axhline(0, color=TRUTH, lw=0.5)
        trace.set_ylabel(short(names[j]))
        correlation.set_ylabel("autocorrelation")
    axes[-1, 0].set_xlabel("step after burn-in")
    axes[-1, 1].set_xlabel("lag")
    say_if_partial(figure, d, len(names), "parameters")
    return figure
