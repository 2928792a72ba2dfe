"""A posterior's figures, as numbers and as a small table to read."""

import math
from collections.abc import Mapping

import numpy as np

from kaspe.arrays import Array

QUANTILES = (2.5, 25, 50, 75, 97.5)
HEADER = ["parameter", "mean", "sd", "2.5%", "median", "97.5%", "error"]


def statistics(draws: Array, error: float | None = None) -> dict[str, float | None]:
    """A row of summary.csv."""
    return {**_figures(draws), "error": error}


def _figures(draws: Array) -> dict[str, float]:
    quantiles = zip(QUANTILES, np.percentile(draws, QUANTILES).tolist(), strict=True)
    return {"mean": float(draws.mean()), "sd": float(draws.std(ddof=1))} | {
        f"q{level}": value for level, value in quantiles
    }


def rounded(quantities: Mapping[str, Array], errors: Mapping[str, float]) -> list[list[str]]:
    """The rows under `HEADER`."""
    rows = []
    for name, draws in quantities.items():
        found = _figures(draws)
        values = [found[column] for column in ("mean", "sd", "q2.5", "q50", "q97.5")]
        cells = [_to_precision(value, values[-1] - values[2]) for value in values]
        rows.append([name, *cells, error_text(errors[name]) if name in errors else ""])
    return rows


def error_text(error: float) -> str:
    """Rounded to two places, but never to nothing."""
    return f"{max(error, 0.01):.2f}"


def as_text(rows: list[list[str]]) -> list[str]:
    from tabulate import tabulate

    sides = ["left", *["right"] * (len(HEADER) - 1)]
    return tabulate(rows, HEADER, "plain", disable_numparse=True, colalign=sides).splitlines()


def _to_precision(value: float, width: float) -> str:
    """As many digits as the interval's width makes meaningful."""
    digits = 3
    if value and width and math.isfinite(value) and math.isfinite(width):
        digits += math.floor(math.log10(abs(value))) - math.floor(math.log10(width))
    return f"{value:#.{min(max(digits, 2), 16)}g}".rstrip(".")
