"""The jobs that turn an experiment's fits into its results."""

from typing import Any

from kaspe.cache.digests import digest
from kaspe.cache.jobs import Job
from kaspe.errors import KaspeError
from kaspe.method.simulate.budget import predictive_draws
from kaspe.readers.data.times import TimeAxis
from kaspe.workflow.recipe.cache import upgrades
from kaspe.workflow.recipe.fitting import abc_chains, posteriors
from kaspe.workflow.recipe.graph import Graph
from kaspe.workflow.recipe.matching import ONLY_ONE_DATA_SET
from kaspe.workflow.recipe.publishing import add_simulations
from kaspe.workflow.steps.evaluation import (
    evaluate_posterior,
    publish_posterior,
    true_posterior,
)
from kaspe.workflow.steps.figures import plot
from kaspe.workflow.steps.prediction import predictive_check
from kaspe.workflow.steps.report import write_report
from kaspe.workflow.steps.step import Inputs
from kaspe.workflow.steps.tabulation import tabulate
from kaspe.workflow.steps.unobserved import infer_unobserved

EARLIER_CHECKS = 3
NO_SIMULATOR = "It needs a simulator, and this experiment has only a table."
NO_HISTORY = {"name": "", "newcomers": 0, "has_history": False, "wanted_error": None}


def add_results(graph: Graph) -> None:
    """With everything that they rest on."""
    methods: list[str] = [m for m in graph.experiment.methods if m != "abc" or graph.can_simulate]
    if not methods:
        raise KaspeError(f"methods: abc cannot run. {NO_SIMULATOR} Use kaspe or mdn.")
    if graph.is_shared and methods != ["kaspe"]:
        raise KaspeError(
            "methods: the baselines fit one data set at a time, and know nothing of conditions "
            "or trials. Set methods: [kaspe] in this experiment."
        )
    truth = None if graph.is_shared else _truth(graph)
    graph.show("truth", truth)
    main = "kaspe" if "kaspe" in methods else methods[0]
    for method in methods:
        _add_posterior(graph, method, truth, method == main)
    if graph.experiment.model and not graph.problem.is_held_out:  # only `kaspe run` publishes
        add_simulations(graph, main)
    if graph.can_simulate and not graph.is_shared:  # which is checked against its own simulations
        graph.show("predictive", _predictive(graph, main))
    facts, shown = _facts(graph, methods), graph.shown
    tables = graph.add(tabulate, None, facts, shown, {"stages": graph.labels})
    axes = _time_axes(graph)
    drawn = facts | ({"times": digest(axes)} if axes else {})
    figures = graph.add(plot, None, drawn, shown, {"time_axes": axes})
    remarks = {"upgrades": upgrades(graph.problem.code)}
    graph.add(write_report, None, facts | remarks, shown | {"tables": tables, "figures": figures})
    graph.prune()


def _time_axes(graph: Graph) -> dict[str, TimeAxis]:
    """Of each output whose rows were observed at known times."""
    observed, axes = graph.problem.observed, {}
    for part, times in observed.times.items():
        down = not times.axis or observed.parts.get(part, observed.values).size == len(times)
        if down and times.can_be_plotted and part not in graph.problem.view.windows:
            axes[part] = TimeAxis(name=times.name, values=times.values.tolist(), dated=times.dated)
    return axes


def _role(method: str) -> str:
    return "chains" if method == "abc" else "posteriors"


def _add_posterior(graph: Graph, method: str, truth: Job | None, is_main: bool) -> None:
    replicates, role = range(graph.experiment.replicates), _role(method)
    if method == "abc":
        jobs = [abc_chains(graph, replicate) for replicate in replicates]
    else:
        jobs = [job for replicate in replicates for job in posteriors(graph, method, replicate)]
    graph.shown[f"{method} {role}"] = jobs
    settings: dict[str, Any] = {"method": method, "derived": graph.problem.versions.get("derived")}
    settings |= {"datasets": [], "replicates": len(replicates), "simulations": graph.simulations}
    inputs: dict[str, Any] = {"model": graph.problem.probe, role: jobs, "truth": truth}
    inputs[f"{method} regions"] = graph.shown.get(f"{method} regions")
    if is_main:
        inputs["unobserved"] = _unobserved(graph, method, jobs[0])
    if graph.problem.names:  # each one's checks are stored with it, but none of the run's history
        settings |= _facts(graph, [method]) | NO_HISTORY
        inputs |= {role: jobs for role, jobs in graph.shown.items() if role != "budgets"}
        inputs["design"] = graph.design if graph.problem.population else None
    inputs["observations"], context = graph.problem.observation, {"conditions": 0}
    if (data_sets := graph.problem.data_sets) and graph.truncation_data:
        inputs["observations"] = graph.truncation_data.batches(
            graph.problem, data_sets, graph.cache
        )
        context["conditions"] = len(data_sets.design.names)
    result = graph.add(evaluate_posterior, method, settings, inputs, context)
    graph.add(publish_posterior, None, {}, {"posterior": result}, {"method": method})
    graph.show(f"{method} result", result)


def _unobserved(graph: Graph, method: str, fit: Job) -> list[Job]:
    """A job for each such output, from the first replicate's posterior and simulations."""
    problem, shards = graph.problem, graph.drawn[-1].raw
    if problem.is_held_out:  # recovery hides them from the fit, but asks only about θ
        return []
    if problem.view.unobserved and graph.is_shared:
        raise KaspeError(ONLY_ONE_DATA_SET)
    inputs: Inputs = {
        "model": problem.probe,
        "observation": problem.observation,
        "fit": fit,
        "shards": shards,
    }
    for i, name in enumerate(problem.view.form.shapes):
        if name in problem.view.unobserved:
            settings = {"method": method, "output": name}
            graph.show("unobserved", graph.add(infer_unobserved, f"output{i}", settings, inputs))
    return graph.shown.get("unobserved", [])


def _truth(graph: Graph) -> Job | None:
    if not (version := graph.problem.versions.get("truth")):
        return None
    inputs = {"model": graph.problem.probe, "observation": graph.problem.observation}
    return graph.add(true_posterior, "", {"sources": version}, inputs)


def _predictive(graph: Graph, method: str) -> Job:
    """After an experiment's first, it takes its data sets from those that are stored."""
    problem, fit = graph.problem, graph.shown[f"{method} {_role(method)}"][0]
    draws = predictive_draws(graph.simulations, problem.size)
    settings = {"method": method, "draws": draws}
    inputs: Inputs = {"model": problem.probe, "observation": problem.observation, "fit": fit}
    job, memory = graph.add(predictive_check, None, settings, inputs), graph.memory
    known = memory.released.predictive | memory.own.predictive
    if job.key not in known and not graph.cache.has(job):
        made = [paths[-1] for paths in known.values() if (graph.cache.root / paths[-1]).exists()]
        known[job.key] = [*dict.fromkeys([*made[:1], *made[-EARLIER_CHECKS:]]), ""]
    *paths, _ = known.get(job.key, [""])
    if earlier := [Job.of_file(path) for path in paths if (graph.cache.root / path).exists()]:
        inputs = {**inputs, "earlier": earlier, "shards": graph.drawn[-1].raw}
    check = graph.add(predictive_check, "", settings, inputs)
    memory.own.predictive[job.key] = [*(each.output for each in earlier), check.output]
    return check


def _skipped(graph: Graph, methods: list[str]) -> dict[str, str]:
    experiment, data_sets, kernel = (
        graph.experiment,
        graph.problem.data_sets,
        graph.experiment.kernel,
    )
    reasons = {
        "posterior_predictive": not (graph.can_simulate or graph.is_shared) and NO_SIMULATOR,
        "abc_baseline": len(methods) < len(experiment.methods) and NO_SIMULATOR,
        "later_rounds": experiment.table
        and experiment.rounds not in (None, 1)
        and "A table of simulations makes one round.",
        "kernel": data_sets
        and (kernel.bandwidth or kernel.acceptance not in ("auto", 1))
        and "A shared fit has no one observation to centre a kernel on.",
        "true_posterior": data_sets
        and "truth" in graph.problem.versions
        and "It is scored only for one ordinary data set.",
        "summary": data_sets
        and data_sets.is_by_row
        and experiment.summary not in (None, "auto", "identity")
        and "Each row is used whole.",
    }
    return {check: f"Skipped. {reason}" for check, reason in reasons.items() if reason}


def _facts(graph: Graph, methods: list[str]) -> dict[str, Any]:
    """The fields of `Facts`, which the checks, the tables, the figures and the report read."""
    data_sets = graph.problem.data_sets
    return {
        "name": graph.name,
        "methods": methods,
        "datasets": graph.problem.names,
        "shared": graph.is_shared,
        "newcomers": len(graph.newcomers),
        "simulations": graph.simulations,
        "wanted_error": graph.experiment.wanted_error,
        "rounds": graph.rounds,
        "shape": graph.experiment.kernel.form,
        "automatic": graph.experiment.kernel.automatic or bool(data_sets and data_sets.is_by_row),
        "raw": graph.summary.raw,
        "own_summary": graph.summary.named,
        "learned": bool(graph.summary.learned),
        "effort": graph.experiment.effort,
        "steps_are_set": bool(graph.experiment.network.max_steps),
        "short": graph.summary.raw and graph.summary.automatic,
        "searches": graph.searches,
        "columns": graph.problem.observed.columns,
        "has_history": graph.has_history,
        "note": graph.problem.observed.note,
        "skipped": _skipped(graph, methods),
        "data_remarks": list(graph.problem.observed.remarks),
    }
