"""The report: one HTML page that needs no network and no other file."""

import base64
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kaspe import __version__
from kaspe.diagnostics.misfit_table import VALUE
from kaspe.diagnostics.verdict import (
    COMPARISON_HEADLINES,
    HEADLINES,
    MANY_HEADLINES,
    Check,
    beside_the_verdict,
)
from kaspe.model.description import describe_prior, describe_simulator
from kaspe.report.estimates import error_text, odds_rows, rounded
from kaspe.report.plot.panel import MOST_IN_CORNER, MOST_SHOWN
from kaspe.report.references import cited_in
from kaspe.stages.figures import broken_figures
from kaspe.stages.files import File
from kaspe.stages.methods import methods_paragraph
from kaspe.stages.outcome import Outcome
from kaspe.stages.stage import stage
from kaspe.stages.tabulation import metric_rows
from kaspe.stages.task import Task
from kaspe.store.atomic import write_text
from kaspe.store.results import pooled, read_each, read_pooled
from kaspe.store.user.files import FileCode

SHOWN_VALUES = 40


@stage(version=12, publishes=True, depends_on=["facts"])
def write_report(task: Task, outcome: Outcome, tables: File, figures: File) -> None:
    """report.html"""
    diagnostics, values = json.loads(tables.path.read_text("utf-8")), _of_the_fit(outcome)
    if outcome.population:
        template, headlines = "population", HEADLINES
        values |= _of_many_data_sets(outcome, diagnostics)
        values |= _of_a_population(outcome, outcome.population.varying)
    elif outcome.facts.datasets:
        template, headlines = "many", MANY_HEADLINES
        values |= _of_many_data_sets(outcome, diagnostics)
    else:
        template, headlines = "report", HEADLINES
        values |= _of_one_data_set(outcome)
    paragraph = methods_paragraph(outcome, task.seed)
    values |= _of_the_model(task) | {"paragraph": paragraph, "references": cited_in(paragraph)}
    values = task.settings["facts"] | values
    _write_page(task, template, headlines, diagnostics, values, figures)


@stage(version=1, publishes=True)
def report_comparison(task: Task, tables: File, *, name: str, note: str) -> None:
    """A comparison's report.html"""
    diagnostics = json.loads(tables.path.read_text("utf-8"))
    values = {"rows": odds_rows(diagnostics), "name": name, "note": note}
    _write_page(task, "comparison", COMPARISON_HEADLINES, diagnostics, values, None)


def _write_page(
    task: Task,
    template: str,
    headlines: Mapping[Any, str],
    diagnostics: dict[str, Any],
    values: dict[str, Any],
    figures: File | None,
) -> None:
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("kaspe.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters |= {"brief": _brief, "error": error_text}
    pictures = sorted(figures.path.glob("*.png")) if figures else []
    page = templates.get_template(f"{template}.html.j2").render(
        **values,
        seed=task.seed,
        diagnostics=diagnostics,
        headline=headlines[diagnostics["status"]],
        remarks=beside_the_verdict([Check(**check) for check in diagnostics["checks"]]),
        figures={path.stem: base64.b64encode(path.read_bytes()).decode() for path in pictures},
        broken=broken_figures(figures.path) if figures else {},
        version=__version__,
    )
    write_text(task.output, page)


def _of_the_model(task: Task) -> dict[str, Any]:
    assert isinstance(task.code, FileCode)  # only the workflow writes a report
    about, code = describe_simulator((file := Path(task.code.model)).read_bytes())
    return {
        "model_file": file.name,
        "about_model": about.split("\n\n"),
        "simulator": " ".join(task.code.command[1:]) if task.code.command else code,
        "priors": describe_prior(task.definition("prior")),
    }


def _of_the_fit(outcome: Outcome) -> dict[str, Any]:
    facts, own = outcome.facts, outcome.methods.get("kaspe")
    stacked = own.networks[0].estimate.candidates if own and own.networks else []
    regions = [method.regions[0].region for method in outcome.networks if method.regions]
    searched = regions and (facts.searches or facts.shared)
    return {
        "dimension": outcome.parameters.support.dimension,
        "most_in_corner": MOST_IN_CORNER,
        "per_trial": outcome.model.probe.per_trial,
        "has_conditions": outcome.model.probe.has_conditions,
        "budgets": outcome.budgets,
        "replicates": len(outcome.results[facts.main].metrics),
        "metrics": metric_rows(outcome),
        "stacked": stacked,
        "likelihoods": own.first_data_set[0].estimate.candidates[len(stacked) :] if own else [],
        "truncations": len(regions[0].truncations) if searched else None,
        "chosen_summary": outcome.automatic_summary,
        "structure": outcome.structure.description if outcome.structure else None,
        "values": math.prod(outcome.model.view.shape),
        "failures": outcome.failures,
        "informing": _informing(outcome),
    }


def _informing(outcome: Outcome) -> list[tuple[str, str]]:
    """For each parameter, the user's summaries that inform it."""
    relevance, whole = (
        outcome.explanation and outcome.explanation.relevance,
        outcome.whole_observation,
    )
    if not (relevance and whole and whole.summary_names):
        return []
    names, rows = np.delete(whole.summary_names, list(outcome.model.view.set_aside)), []
    for parameter, own in zip(outcome.model.names, relevance, strict=True):
        pairs = zip(names[own.summaries], own.shares, strict=True)
        rows.append(
            (
                parameter,
                ", then ".join(f"{x} ({share:.0%})" for x, share in pairs) or "no single one",
            )
        )
    return rows


def _of_one_data_set(outcome: Outcome) -> dict[str, Any]:
    """Each quantity's rows stand together, with the replicates pooled."""
    tables = {
        method.upper(): rounded(pooled(next(read_each(file.path))[1]))
        for method, file in outcome.results.items()
    }
    estimates = [
        [rows[j][0], method, *rows[j][1:]]
        for j in range(max(map(len, tables.values())))
        for method, rows in tables.items()
        if j < len(rows)
    ]
    observed = []
    if file := outcome.observation:
        view, record = outcome.model.view, file.y if file.record is None else file.record
        if view.unobserved:
            record = view.observed_form.pack(view.parts(record))[0]
        observed = ["missing" if np.isnan(x) else f"{x:.10g}" for x in record.flat]
    if (misfit := outcome.misfit) and misfit.unit == VALUE and misfit.set_aside.any():
        pairs = zip(misfit.observed.tolist(), misfit.set_aside.tolist(), strict=True)
        observed = [f"{x:.10g}" + " (set aside)" * is_aside for x, is_aside in pairs]
    shown = ", ".join(observed[:SHOWN_VALUES]) + ", …" * (len(observed) > SHOWN_VALUES)
    return {"estimates": estimates, "observed": shown}


def _of_a_population(outcome: Outcome, varying: list[str]) -> dict[str, Any]:
    result = read_pooled(outcome.results["kaspe"].path)
    theta = result.simulator_inputs.theta if result.simulator_inputs else None
    assert theta is not None
    ends = np.quantile(theta, [0.025, 0.5, 0.975], axis=0).T.tolist()
    new = [(name, *ends[outcome.model.names.index(name)]) for name in varying]
    return {"population": rounded(result), "new_subject": new}


def _of_many_data_sets(outcome: Outcome, diagnostics: dict[str, Any]) -> dict[str, Any]:
    common = diagnostics["checks"]
    troubles = {
        name: [c for c in own["checks"] if Check(**c).troubled and c not in common]
        for name, own in diagnostics["datasets"].items()
    }
    each = read_each(outcome.results["kaspe"].path)
    return {
        "estimates": {name: rounded(pooled(results)) for name, results, _ in each},
        "most_shown": MOST_SHOWN,
        "troubles": {name: found for name, found in troubles.items() if found},
    }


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
