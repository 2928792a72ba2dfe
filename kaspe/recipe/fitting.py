"""The jobs that lead to one replicate's fit."""

from dataclasses import dataclass
from typing import Any

from kaspe.errors import KaspeError
from kaspe.recipe.graph import Graph
from kaspe.recipe.released import released_region
from kaspe.settings import KernelSettings
from kaspe.simulate.budget import abc_schedule, network_for_round, shards
from kaspe.steps.baseline import abc_baseline
from kaspe.steps.simulation import (
    import_table,
    simulate_training_set,
    summarize,
    summarize_observation,
)
from kaspe.steps.training import learn_summary, train_network
from kaspe.steps.weighting import kernel_weight, narrow_prior, pilot_acceptance_curve
from kaspe.store.jobs import Job

MOST_SHARDS = 50_000


@dataclass(frozen=True)
class Round:
    address: tuple[int, int]  # the replicate and the round, from 0
    label: str
    region: Job | None = None


def network_fit(graph: Graph, method: str, replicate: int) -> Job:
    kernel = graph.experiment.kernel if method == "kaspe" else KernelSettings(acceptance=1)
    raw: list[Job] = []
    region = encoder = None
    for number in range(len(graph.round_sizes)):
        address, last = (replicate, number), number == len(graph.round_sizes) - 1
        place = f"replicate{replicate}.round{number + 1}"
        label = f"{method}.{place}"
        this = Round(address, label if region else place, region)  # methods share the first round
        raw = raw + _simulate(graph, this)
        encoder = _encoder(graph, this, raw, encoder)
        table = _measure(graph, this, raw, encoder, kernel.scale)
        weights = graph.add(
            kernel_weight, label, {"address": address, "kernel": kernel.model_dump()}, table
        )
        network = network_for_round(graph.experiment.network, graph.dimension, last).model_dump()
        effort = {"automatic": kernel.automatic, "thorough": last and number > 0}
        settings = {"address": address, "network": network, **effort}
        fit = graph.add(train_network, label, settings, table | {"weights": weights})
        if not last:
            inputs = {"fit": fit, "region": region}
            narrowed = graph.add(narrow_prior, label, {"address": address}, inputs)
            region = released_region(graph, kernel, raw, region) or narrowed
    graph.show(f"{method} pilots", table["pilot"])
    graph.show(f"{method} regions", region)
    graph.show(f"{method} encoders", encoder)
    return fit


def abc_fit(graph: Graph, replicate: int) -> Job:
    abc, kernel = graph.experiment.abc, graph.experiment.kernel
    budget = abc.simulations or graph.simulations
    abc_schedule(abc, budget)  # refuses a budget that is too small
    first = Round((replicate, 0), f"replicate{replicate}.round1")
    raw = _simulate(graph, first)
    encoder = _encoder(graph, first, raw, None)
    pilot = _measure(graph, first, raw, encoder, kernel.scale)["pilot"]
    settings = {
        "address": first.address,
        "abc": abc.model_dump(exclude={"simulations"}),
        "budget": budget,
        "shape": kernel.shape or "squared_exponential",
    }
    inputs = {"model": graph.problem.probe, "pilot": pilot, "encoder": encoder}
    label = f"replicate{replicate}"
    return graph.add(abc_baseline, label, settings, inputs)


def _simulate(graph: Graph, this: Round) -> list[Job]:
    inputs = {"model": graph.problem.probe, "region": this.region}
    if graph.experiment.table:
        settings = {"columns": graph.problem.table_columns} if graph.problem.table_columns else {}
        graph.show("table", graph.add(import_table, "", settings, inputs))
        return graph.shown["table"]
    size, shard_size = graph.round_sizes[this.address[1]], graph.experiment.shard_size
    if size > MOST_SHARDS * shard_size:
        raise KaspeError(
            f"{size:,} simulations need over {MOST_SHARDS:,} shards. Raise shard_size."
        )
    return [
        graph.add(
            simulate_training_set,
            f"{this.label}.shard{i}",
            {"address": this.address, "first_row": rows.start, "block_rows": rows.step},
            inputs,
            {"rows": [rows.start, rows.stop, rows.step]},
            length=rows.stop - rows.start,
        )
        for i, rows in enumerate(shards(size, shard_size, graph.problem.observed.values.size))
    ]


def _encoder(graph: Graph, this: Round, raw: list[Job], earlier: Job | None) -> Job | None:
    if not graph.learned or (earlier and not graph.learned.refit):
        return earlier
    settings = {"address": this.address, "encoder": graph.learned.model_dump(exclude={"refit"})}
    inputs: dict[str, Any] = {"model": graph.problem.probe, "shards": raw, "region": this.region}
    return graph.add(learn_summary, this.label, settings, inputs)


def _measure(
    graph: Graph, this: Round, raw: list[Job], encoder: Job | None, scale: str
) -> dict[str, Any]:
    """Summarise the shards and run the pilot. Returns the inputs that a kernel and a fit need."""
    model, observation = graph.problem.probe, graph.problem.observation
    if encoder:
        inputs = {"observation": observation, "encoder": encoder}
        observation = graph.add(summarize_observation, this.label, {}, inputs)
    summaries = [
        graph.add(
            summarize,
            f"{this.label}.shard{i}",
            {"summary": graph.problem.versions["summary"]},
            {"model": model, "shard": shard, "encoder": encoder},
        )
        for i, shard in enumerate(raw)
    ]
    table: dict[str, Any] = {"model": model, "shards": summaries, "region": this.region}
    observed = table | {"observation": observation}
    pilot = graph.add(pilot_acceptance_curve, this.label, {"scale": scale}, observed)
    # The checks count each replicate's draws from the whole prior once.
    if not this.region and len(graph.shown.get("pilots", ())) == this.address[0]:
        graph.show("pilots", pilot)
    return table | {"pilot": pilot}
