"""The `write_report` stage: one HTML page that needs no network and no other file."""

import base64
import json
import math
from typing import Any

import jinja2
import numpy as np

from kaspe import __version__
from kaspe.checks.verdict import HEADLINES
from kaspe.stages.tabulation import metric_rows
from kaspe.stages.task import Task
from kaspe.store.atomic import write_text
from kaspe.train.estimate import Estimate

SHOWN_VALUES = 40


def write_report(task: Task) -> None:
    """report.html"""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("kaspe.views", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters["brief"] = _brief
    diagnostics = json.loads(task.paths("tables")[0].read_text("utf-8"))
    observed = task.read("observation", "y", np.ndarray).ravel()
    automatic = (
        "kaspe" in task.settings["methods"]
        and task.read("kaspe fits", "estimate", Estimate).candidates
    )
    page = templates.get_template("report.html.j2").render(
        **task.settings,
        diagnostics=diagnostics,
        headline=HEADLINES[diagnostics["status"]],
        estimates=_estimates(task),
        replicates=len(task.paths(f"{task.settings['methods'][0]} fits")),
        metrics=metric_rows(task),
        candidates=automatic or [],
        observed=", ".join(f"{value:.10g}" for value in observed[:SHOWN_VALUES])
        + ", …" * (len(observed) > SHOWN_VALUES),
        figures={
            path.stem: base64.b64encode(path.read_bytes()).decode()
            for path in sorted(task.paths("figures")[0].glob("*.png"))
        },
        version=__version__,
    )
    write_text(task.output, page)


def _estimates(task: Task) -> list[list[str]]:
    rows = []
    pooled = {
        method: np.concatenate(task.read(method, "samples", np.ndarray))
        for method in task.settings["methods"]
    }
    for j, name in enumerate(task.read("model", "parameters", list)):
        for method, draws in pooled.items():
            low, median, high = np.percentile(draws[:, j], [2.5, 50, 97.5])
            values = [draws[:, j].mean(), draws[:, j].std(), low, median, high]
            rows.append(
                [name, method.upper(), *(_to_precision(value, high - low) for value in values)]
            )
    return rows


def _to_precision(value: float, width: float) -> str:
    """As many digits as the interval's width makes meaningful."""
    digits = (
        math.floor(math.log10(abs(value))) - math.floor(math.log10(width)) + 3
        if value and width and math.isfinite(value)
        else 3
    )
    return f"{value:#.{min(max(digits, 2), 16)}g}".rstrip(".")


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return (
            "∞"
            if value == math.inf
            else f"{value:,.0f}"
            if 1000 <= abs(value) < 1e9
            else f"{value:.3g}"
        )
    return f"{value:,}" if isinstance(value, int) else str(value)
