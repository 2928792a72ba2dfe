"""A posterior's figures, as numbers and as a small table to read."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from kaspe.analyses.unobserved.marginals import QUANTILES
from kaspe.density.columns import Interval
from kaspe.diagnostics.verdict import Check, overall
from kaspe.store.results import Checks, Result

MOST_ACROSS = 4
HEADER = ["parameter", "mean", "sd", "2.5%", "median", "97.5%", "error"]


def statistics(result: Result) -> dict[str, dict[str, Any]]:
    """The rows of summary.csv, by quantity."""
    rows = {}
    for name, draws in result.draws.items():
        mean, sd, quantiles = result.column(name).figures(draws, np.array(QUANTILES) / 100)
        levels = {f"q{level}": x for level, x in zip(QUANTILES, quantiles.tolist(), strict=True)}
        rows[name] = {"mean": mean, "sd": sd, **levels, "error": result.errors.get(name)}
    return rows


def rounded(result: Result) -> list[list[str]]:
    """The rows under `HEADER`."""
    rows = []
    for name, found in statistics(result).items():
        width, column = abs(found["q97.5"] - found["q2.5"]), result.column(name)
        cells = [_to_precision(found[key], width) for key in ("mean", "sd")]
        cells += [_quantile(found[key], width, column) for key in ("q2.5", "q50", "q97.5")]
        rows.append([name, *cells, "" if found["error"] is None else error_text(found["error"])])
    return rows


def _quantile(value: float, width: float, column: Interval) -> str:
    return f"{value:.15g}" if column.discrete else _to_precision(value, width)


def error_text(error: float) -> str:
    """Rounded to two places, but never to nothing."""
    return f"{max(error, 0.01):.2f}"


def by_dataset(datasets: Iterable[tuple[str, list[Result], Checks]]) -> list[list[str]]:
    """A header, then each data set's verdict, largest error and first few means."""
    table = []
    for name, [result, *_], checks in datasets:
        rows, verdict = rounded(result)[:MOST_ACROSS], overall([Check(**c) for c in checks])
        cells = (f"{mean} ± {sd}" for _, mean, sd, *_ in rows)
        table.append([name, *cells, error_text(max(result.errors.values())), verdict])
    return [["data set", *(row[0] for row in rows), "error", "verdict"], *table]


def odds_rows(diagnostics: dict[str, Any]) -> list[list[str]]:
    """A header, then each model's figures."""
    rows = [
        [
            row["experiment"],
            f"{diagnostics['weights'][row['experiment']]:.3f}",
            f"{row['probability']:.3f}" if row["probability"] >= 0.001 else "< 0.001",
            f"{row['log_bayes_factor']:.2f}",
            error_text(row["error"]) if row["error"] else "",
        ]
        for row in diagnostics["comparison"]
    ]
    return [["experiment", "before the data", "probability", "log Bayes factor", "error"], *rows]


def as_text(rows: list[list[str]], header: list[str] = HEADER) -> list[str]:
    from tabulate import tabulate

    sides = ["left", *["right"] * (len(header) - 1)]
    return tabulate(rows, header, "plain", disable_numparse=True, colalign=sides).splitlines()


def _to_precision(value: float, width: float) -> str:
    """As many digits as the interval's width makes meaningful."""
    digits = 3
    if value and width and math.isfinite(value) and math.isfinite(width):
        digits += math.floor(math.log10(abs(value))) - math.floor(math.log10(width))
    text = f"{value:#.{min(max(digits, 2), 16)}g}".rstrip(".")
    return f"{float(text):.0f}" if "e+" in text and abs(value) < 1e7 else text
