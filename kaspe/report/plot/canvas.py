"""The look that all figures share."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from kaspe.arrays import Array

# seaborn's, for the colour-blind. Importing that library would take longer than most figures.
PALETTE = ["#0173b2", "#de8f05", "#029e73", "#d55e00", "#cc78bc", "#ca9161", "#fbafe4", "#949494"]
COLOURS = {"kaspe": PALETTE[0], "mdn": PALETTE[1], "abc": PALETTE[2]}
TRUTH, BAND = "0.1", "0.85"
SHADES = {"95%": 0.2, "50%": 0.35}  # the opacities of two central intervals
PANEL = 2.9, 2.2  # inches


@contextmanager
def style() -> Iterator[None]:
    own = {
        "text.parse_math": False,  # users' names are text, whatever dollars they hold
        "legend.frameon": False,
        "axes.linewidth": 0.8,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.limits": (-3, 5),
        "savefig.dpi": 170,
        "pdf.fonttype": 42,  # text stays text, as journals ask
    }
    with matplotlib.style.context(["seaborn-v0_8-ticks", "seaborn-v0_8-paper", own]):
        yield


def save(figure: Figure, stem: Path) -> None:
    """As PNG for the report, and as PDF for a paper."""
    figure.savefig(f"{stem}.png")
    figure.set_layout_engine("none")  # which is done, and takes most of the time
    figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})


class _Displayed(Figure):
    """A notebook shows it even if pyplot was never used."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=110)
        return picture.getvalue()


def grid(
    rows: int, columns: int, size: tuple[float, float] = PANEL, **sharing: str
) -> tuple[Figure, Array]:
    figure = _Displayed(
        (max(4.2, size[0] * columns), max(2.8, size[1] * rows)), layout="constrained"
    )
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)  # type: ignore[call-overload]


def panels(
    count: int, most_columns: int = 4, size: tuple[float, float] = PANEL, **sharing: str
) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / most_columns)
    figure, axes = grid(rows, math.ceil(count / rows), size, **sharing)
    for spare in axes.flat[count:]:
        spare.remove()
    return figure, list(axes.flat[:count])


def shade(ax: Axes, x: Array, quantiles: Array, suffix: str = "") -> None:
    """The 95% band between the outermost `quantiles`, and the 50% band between the next."""
    for i, (level, alpha) in enumerate(SHADES.items()):
        low, high = quantiles[i], quantiles[-1 - i]
        ax.fill_between(
            x, low, high, color=COLOURS["kaspe"], alpha=alpha, lw=0, label=level + suffix
        )


def mark_flagged(ax: Axes, x: Array, y: Array) -> None:
    ax.plot(x, y, "o", color=PALETTE[3], ms=9, mfc="none", mew=1.5, label="flagged")


def say_if_partial(figure: Figure, shown: int, count: int, what: str) -> None:
    """Below a figure that has no room for all of its panels."""
    if shown < count:
        note = f"Only {shown} of the {count} {what} are shown."
        figure.supxlabel(f"{figure.get_supxlabel()}\n{note}".strip(), fontsize="medium")


def plain_log_axis(axis: Axis) -> None:
    """The default labels of a log axis are mathematics, which `style` turns off."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def tick_times(ax: Axes, x: Array) -> None:
    """On the horizontal axis, which may hold dates or whole numbers."""
    if x.dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    else:
        ax.locator_params(axis="x", integer=not np.any(x % 1))


def short(label: str) -> str:
    label = " ".join(label.split())
    return label if len(label) <= 28 else f"{label[:27]}…"
