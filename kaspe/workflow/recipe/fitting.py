"""The jobs that lead from simulations to one replicate's posteriors.

    simulate → summarise → weigh with a kernel → train the networks → learn likelihoods → condition

Many data sets share one fit, whose kernel is 1 throughout the simulated region. Trials and other
rows with conditions need only their likelihood, so they skip the summary, the kernel and the
networks. A population conditions the same fit on all its subjects together.

`graph.add` plans a job, and `graph.show` names it for the checks and the report. A round's address
is (replicate, round). `graph.searches` means `rounds: auto`, and the probe is the job that first
tried the user's model.
"""

from dataclasses import dataclass
from typing import Any

from kaspe.cache.jobs import Job
from kaspe.method.simulate.budget import abc_schedule, network_for_round, summarised_rows
from kaspe.model.conditions import share_of_gaps
from kaspe.settings import KernelSettings
from kaspe.workflow.recipe.graph import Graph, Round
from kaspe.workflow.recipe.simulating import first_round, next_round, observed_data, search
from kaspe.workflow.steps.baseline import abc_baseline
from kaspe.workflow.steps.conditioning import refine_posterior, sample_population
from kaspe.workflow.steps.summaries import (
    choose_summary,
    learn_summary,
    summarize,
    summarize_observation,
)
from kaspe.workflow.steps.training import learn_likelihood, train_network
from kaspe.workflow.steps.truncation import narrow_prior
from kaspe.workflow.steps.weighting import kernel_weight, pilot_acceptance_curve


@dataclass(frozen=True)
class Summarised:
    """The simulations up to a round, summarised, with their distances from the observation."""

    round: Round
    encoder: Job | None
    observation: Job | None  # a shared fit is centred on none
    shards: list[Job]
    pilot: Job


def posteriors(graph: Graph, method: str, replicate: int) -> list[Job]:
    """The job that gives the posterior of kaspe or mdn, or one for each batch of data sets."""
    kernel = graph.experiment.kernel if method == "kaspe" else KernelSettings(acceptance=1)
    first = this = first_round(graph, replicate, method)
    if graph.searches and not graph.is_shared:
        _show_prior_pilot(graph, _summarise(graph, this, None, kernel.scale))
    if graph.searches or graph.is_shared:
        this = search(graph, this)
    table, networks = None, None
    if not (graph.problem.data_sets and graph.problem.data_sets.is_by_row):
        table, networks = _networks_by_round(graph, this, method, kernel)
        this = table.round
    graph.drawn = graph.drawn or [first, this]
    graph.show(f"{method} regions", this.region)
    if networks and method == "mdn":
        return [networks]
    return _condition(graph, this, table, _learn_likelihood(graph, this, table, networks))


def abc_chains(graph: Graph, replicate: int) -> Job:
    abc, kernel = graph.experiment.abc, graph.experiment.kernel
    budget = abc.simulations or graph.simulations
    abc_schedule(abc, budget)  # refuses a budget that is too small
    this = first_round(graph, replicate)
    if graph.searches and graph.summary.chosen:  # that summary belongs to the last region
        _show_prior_pilot(graph, _summarise(graph, this, None, kernel.scale))
        this = search(graph, this)
    table = _summarise(graph, this, _encoder(graph, this, None), kernel.scale)
    _show_prior_pilot(graph, table)
    graph.drawn = graph.drawn or [first_round(graph, replicate), this]
    graph.show("abc pilots", table.pilot)
    graph.show("abc encoders", table.encoder)
    settings = {
        "address": (replicate, 0),
        "abc": abc.model_dump(exclude={"simulations"}),
        "budget": budget,
        "shape": kernel.shape or "squared_exponential",
    }
    inputs = {"model": graph.problem.probe, "pilot": table.pilot, "encoder": table.encoder}
    return graph.add(abc_baseline, f"replicate{replicate}", settings, inputs)


def _networks_by_round(
    graph: Graph, this: Round, method: str, kernel: KernelSettings
) -> tuple[Summarised, Job]:
    """The last round's table and networks. Each earlier round's networks place the next one."""
    encoder, brief = None, graph.summary.brief and method == "kaspe"
    while True:
        encoder, label = _encoder(graph, this, encoder, brief), f"{method}.{this.place}"
        table = _summarise(graph, this, encoder, kernel.scale)
        _show_prior_pilot(graph, table)
        networks = _train_networks(graph, table, kernel, label)
        if this.last:
            break
        inputs = {"fit": networks, "region": this.region}
        region = graph.add(narrow_prior, label, {"address": this.address}, inputs)
        this = next_round(graph, this, region, f"{method}.")
    for role, job in (("pilots", table.pilot), ("encoders", encoder), ("networks", networks)):
        graph.show(f"{method} {role}", job)
    return table, networks


def _encoder(graph: Graph, this: Round, earlier: Job | None, brief: bool = False) -> Job | None:
    inputs: dict[str, Any] = {"model": graph.problem.probe, "shards": this.raw}
    inputs["region"] = this.region
    if graph.summary.chosen:
        inputs |= {"observation": observed_data(graph), "design": graph.design}
        settings: dict[str, Any] = {"address": this.address, "brief": brief}
        return graph.add(choose_summary, _label(graph, this, brief), settings, inputs)
    if not graph.summary.learned or (earlier and not graph.summary.learned.refit):
        return earlier
    settings = {
        "address": this.address,
        "encoder": graph.summary.learned.model_dump(exclude={"refit"}),
    }
    return graph.add(learn_summary, this.label, settings, inputs)


def _label(graph: Graph, this: Round, brief: bool) -> str:
    """Where KASPE's summary is brief, the baselines get a thorough one of their own."""
    return f"baselines.{this.label}" if graph.summary.brief and not brief else this.label


def _summarise(graph: Graph, this: Round, encoder: Job | None, scale: str) -> Summarised:
    model, version = graph.problem.probe, {"summary": graph.problem.versions["summary"]}
    label = _label(graph, this, not encoder or encoder.settings.get("brief", True))
    observation = None if graph.is_shared else graph.problem.observation
    if observation and encoder:
        own = {"observation": observation, "encoder": encoder}
        observation = graph.add(summarize_observation, label, {}, own)
    shards = [
        graph.add(
            summarize,
            f"{label}.shard{i}",
            version | limit,
            {"model": model, "shard": shard, "encoder": encoder},
        )
        for i, (shard, limit) in enumerate(_to_summarise(graph, this, encoder))
    ]
    inputs: dict[str, Any] = {"model": model, "shards": shards, "region": this.region}
    inputs["observation"] = observation
    # A bandwidth keeps its meaning however far the search has narrowed the simulations.
    has_unit = observation and graph.experiment.kernel.bandwidth and not encoder
    if has_unit and graph.searches and this.region:
        inputs["unit"] = graph.shown["pilots"][this.address[0]]
    pilot = graph.add(pilot_acceptance_curve, label, {"scale": scale}, inputs)
    return Summarised(this, encoder, observation, shards, pilot)


def _to_summarise(
    graph: Graph, this: Round, encoder: Job | None
) -> list[tuple[Job, dict[str, Any]]]:
    """Each shard, with the row to stop at if only a part of it is wanted."""
    if not (encoder and encoder.settings.get("brief") and this.schedule and this.last):
        return [(shard, {}) for shard in this.raw]
    own, most = this.raw[-len(this.scheduled.shards) :], _summarised_rows(graph)
    rows = (shard.context["rows"] for shard in own)
    return [(shard, {}) for shard in this.raw[: -len(own)]] + [
        (shard, {"stop": most} if stop > most else {})
        for shard, (start, stop, _) in zip(own, rows, strict=True)
        if start < most
    ]


def _summarised_rows(graph: Graph) -> int:
    return summarised_rows(graph.problem.size, graph.support.dimension)


def _show_prior_pilot(graph: Graph, table: Summarised) -> None:
    """The checks count each replicate's draws from the whole prior once."""
    is_next = len(graph.shown.get("pilots", ())) == table.round.address[0]
    if table.observation and not table.round.region and is_next:
        graph.show("pilots", table.pilot)


def _pools(graph: Graph, kernel: KernelSettings) -> bool:
    """The paper's plain method stays as it is, and so does a fit to an unsupervised summary."""
    learned = graph.summary.learned
    return kernel.automatic and (not learned or learned.learned in ("set", "sequence"))


def _train_networks(graph: Graph, table: Summarised, kernel: KernelSettings, label: str) -> Job:
    this, is_centred = table.round, table.observation is not None
    inputs: dict[str, Any] = {"model": graph.problem.probe, "shards": table.shards}
    inputs |= {"region": this.region, "pilot": table.pilot}
    settings: dict[str, Any] = {"address": this.address}
    settings["kernel"] = kernel.model_dump() if is_centred else None
    inputs["weights"] = graph.add(kernel_weight, label, settings, inputs)
    budget = graph.simulations if is_centred and _pools(graph, kernel) else None
    if brief := graph.summary.brief and kernel.automatic:
        budget = min(graph.simulations, _summarised_rows(graph))
    network = network_for_round(
        graph.experiment.network, graph.support.dimension, this.last, budget
    )
    settings = {"address": this.address, "network": network.model_dump()}
    settings["automatic"] = kernel.automatic
    if brief and this.last:
        settings["brief"] = True
    return graph.add(train_network, label, settings, inputs, {"threads": 1 + kernel.automatic})


def _learn_likelihood(
    graph: Graph, this: Round, table: Summarised | None, networks: Job | None
) -> Job:
    # The likelihoods of several pieces ignore how those depend on each other. So their product can
    # only check the automatic summary, as the raw data check a function of the user's.
    in_pieces = (
        graph.summary.chosen and len(graph.problem.view.shapes) > 1 and not graph.summary.brief
    )
    of_summary = in_pieces or "summary" in graph.problem.code.identities
    settings = {
        "address": this.address,
        "pooling": not table or _pools(graph, graph.experiment.kernel),
        "max_steps": graph.experiment.network.max_steps,
        "simulations": 0 if graph.is_shared else graph.simulations,
    }
    data_sets = None if table else graph.problem.data_sets
    if data_sets and (gaps := share_of_gaps([own.record for own in data_sets.by_name.values()])):
        settings["gaps"] = gaps
    inputs: dict[str, Any] = {"model": graph.problem.probe, "region": this.region, "raw": this.raw}
    inputs["design"] = graph.design
    if table:
        inputs |= {"networks": networks, "observation": table.observation}
        inputs["summaries"] = table.shards if of_summary else None
        inputs["scores"] = table.encoder if graph.summary.chosen and not of_summary else None
    label = f"replicate{this.address[0]}"
    fit = graph.add(learn_likelihood, label, settings, inputs, {"threads": 2})
    graph.show("kaspe fits", fit)
    return fit


def _condition(graph: Graph, this: Round, table: Summarised | None, fit: Job) -> list[Job]:
    problem, label = graph.problem, f"replicate{this.address[0]}"
    inputs: dict[str, Any] = {"model": problem.probe, "fit": fit}
    settings: dict[str, Any] = {"address": this.address, "labels": [], "is_named": False}
    batches = {label: table.observation if table else None}
    if (data_sets := problem.data_sets) and graph.truncation_data:
        files = graph.truncation_data.batches(problem, data_sets, graph.cache)
        batches = {f"{label}.batch{i}": file for i, file in enumerate(files)}
        settings |= {"labels": data_sets.labels, "is_named": bool(problem.names)}
        settings["summary"], inputs["encoder"] = (
            problem.versions["summary"],
            table and table.encoder,
        )
    if problem.population:
        inputs |= {"population": problem.population, "region": this.region}
        inputs["observations"], settings["subjects"] = list(batches.values()), problem.names
        return [graph.add(sample_population, label, settings, inputs)]
    return [
        graph.add(refine_posterior, label, settings, inputs | {"observation": file})
        for label, file in batches.items()
    ]
