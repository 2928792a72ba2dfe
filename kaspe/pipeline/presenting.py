"""The jobs that turn an experiment's fits into its results."""

from pathlib import Path
from typing import Any

from kaspe.errors import KaspeError
from kaspe.pipeline.fitting import abc_fit, network_fit
from kaspe.pipeline.graph import Graph
from kaspe.simulate.budget import predictive_draws
from kaspe.store.fingerprint import may_define
from kaspe.store.jobs import Inputs, Job
from kaspe.store.sources import code_source, digests, file_source

NO_SIMULATOR = "It needs a simulator, and this experiment has only a table."


def add_results(graph: Graph) -> None:
    """With everything that they rest on."""
    methods: list[str] = [m for m in graph.experiment.methods if m != "abc" or graph.can_simulate]
    if not methods:
        raise KaspeError(f"methods: abc cannot run. {NO_SIMULATOR} Use kaspe or mdn.")
    truth = _truth(graph)
    graph.show("truth", truth)
    for method in methods:
        _add_posterior(graph, method, truth)
    if graph.can_simulate:
        lead = graph.shown["kaspe" if "kaspe" in methods else methods[0]][0]
        graph.show("predictive", _predictive(graph, lead))
    facts, shown = _facts(graph, methods), graph.shown
    tables = graph.add("tabulate", None, facts, shown, {"stages": graph.labels})
    figures = graph.add("plot", None, facts, shown)
    graph.add("write_report", None, facts, shown | {"tables": [tables], "figures": [figures]})


def _add_posterior(graph: Graph, method: str, truth: Job | None) -> None:
    fits = [
        abc_fit(graph, replicate) if method == "abc" else network_fit(graph, method, replicate)
        for replicate in range(graph.experiment.replicates)
    ]
    settings = {"method": method, "simulations": graph.simulations}
    inputs: Inputs = {"model": graph.setup.probe, "fits": fits, "truth": truth}
    posterior = graph.add("evaluate_posterior", method, settings, inputs)
    graph.add("publish_posterior", None, {}, {"posterior": posterior}, {"method": method})
    graph.shown |= {method: [posterior], f"{method} fits": fits}


def _truth(graph: Graph) -> Job | None:
    context, reference = graph.setup.model_context, graph.experiment.reference
    model, names = Path(context["model"]), ["true_log_prob", "true_sample"]
    if not reference and not any(may_define(model, name) for name in names):
        return None
    path = reference and str(Path(context["folder"], reference))
    sources = [code_source(model, names), *([file_source(Path(path))] if path else [])]
    context = context | {"reference": path, "sources": context["sources"] + sources}
    inputs = {"observation": graph.setup.observation}
    return graph.add("true_posterior", "", {"sources": digests(sources)}, inputs, context)


def _predictive(graph: Graph, posterior: Job) -> Job:
    setup = graph.setup
    draws = predictive_draws(graph.simulations, setup.observed.values.size)
    inputs = {"model": setup.probe, "observation": setup.observation, "posterior": posterior}
    return graph.add("predictive_check", "", {"draws": draws}, inputs, setup.full_context)


def _facts(graph: Graph, methods: list[str]) -> dict[str, Any]:
    """What the tables, the figures and the report know besides their input files."""
    skipped = {}
    if not graph.can_simulate:
        skipped["posterior_predictive"] = f"Skipped. {NO_SIMULATOR}"
    if len(methods) < len(graph.experiment.methods):
        skipped["abc_baseline"] = f"Skipped. {NO_SIMULATOR}"
    if len(graph.round_sizes) < graph.experiment.rounds:
        skipped["later_rounds"] = "Skipped. A table of simulations makes one round."
    return {
        "name": graph.name,
        "methods": methods,
        "simulations": graph.simulations,
        "rounds": len(graph.round_sizes),
        "shape": graph.experiment.kernel.form,
        "raw": not graph.learned and not graph.setup.summary_context["summary"],
        "columns": graph.setup.observed.columns,
        "note": graph.setup.observed.note,
        "skipped": skipped,
    }
