"""The report: one HTML page that needs no network and no other file."""

import base64
import json
import math
from typing import Any

import numpy as np

from kaspe import __version__
from kaspe.checks.verdict import HEADLINES
from kaspe.steps.figures import broken_figures
from kaspe.steps.step import step
from kaspe.steps.tabulation import metric_rows
from kaspe.steps.task import Task
from kaspe.store.atomic import write_text
from kaspe.store.results import read_draws
from kaspe.train.estimate import Estimate
from kaspe.views.estimates import rounded

SHOWN_VALUES = 40


@step(version=2, publishes="results/{experiment}/report.html")
def write_report(task: Task) -> None:
    """report.html"""
    import jinja2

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
        broken=broken_figures(task.paths("figures")[0]),
        version=__version__,
    )
    write_text(task.output, page)


def _estimates(task: Task) -> list[list[str]]:
    """Each quantity's rows together, with the replicates pooled."""
    tables = {
        method.upper(): rounded(
            {n: x.ravel() for n, x in read_draws(task.paths(method)[0]).items()}
        )
        for method in task.settings["methods"]
    }
    return [
        [rows[j][0], method, *rows[j][1:]]
        for j in range(max(map(len, tables.values())))
        for method, rows in tables.items()
        if j < len(rows)
    ]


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
