"""The jobs that simulate, round by round."""

from dataclasses import replace
from typing import Any

from kaspe.recipe.graph import Graph, Round
from kaspe.steps.many import fitting as many
from kaspe.steps.searching import keep_observation, place_round
from kaspe.steps.simulation import import_table, simulate_training_set
from kaspe.store.jobs import Job


def first_round(graph: Graph, replicate: int) -> Round:
    this = Round((replicate, 0), "", len(graph.budget.rounds) == 1, None, [])
    if not graph.experiment.table:
        return _simulated(graph, this)
    settings = {"columns": graph.problem.table_columns} if graph.problem.table_columns else {}
    graph.show("table", graph.add(import_table, "", settings, {"model": graph.problem.probe}))
    return replace(this, raw=graph.shown["table"])


def next_round(graph: Graph, earlier: Round, region: Job, owner: str = "") -> Round:
    replicate, number = earlier.address[0], earlier.address[1] + 1
    last = number == len(graph.budget.rounds) - 1
    return _simulated(graph, Round((replicate, number), owner, last, region, earlier.raw))


def search(graph: Graph, this: Round) -> Round:
    """`rounds: auto`: the last round, with all that lead to it."""
    while not this.last:
        inputs: dict[str, Any] = {"model": graph.problem.probe, "observation": observed_data(graph)}
        inputs |= {"shards": this.raw, "region": this.region}
        step = many.place_round if graph.founders else place_round
        inputs["design"] = graph.founders and graph.founders.design_file
        region = graph.add(step, this.label, {"address": this.address}, inputs)
        this = next_round(graph, this, region)
    return this


def observed_data(graph: Graph) -> Job:
    """Under a key that no summary enters, so that none can move a round."""
    if graph.founders:
        return graph.founders.file
    settings = {"data": graph.problem.data}
    context = {"observation": graph.problem.observation.output}
    return graph.add(keep_observation, "", settings, {"model": graph.problem.probe}, context)


def _simulated(graph: Graph, this: Round) -> Round:
    plan = graph.budget.shards(this.address, graph.experiment.shard_size, graph.problem.size)
    inputs = {"model": graph.problem.probe, "region": this.region}
    inputs["design"] = graph.founders.design_file if graph.founders else None
    shards = [
        graph.add(
            simulate_training_set,
            f"{this.label}.shard{i}",
            settings,
            inputs,
            {"rows": [rows.start, rows.stop, rows.step]},
            length=rows.stop - rows.start,
        )
        for i, (rows, settings) in enumerate(plan)
    ]
    return replace(this, raw=this.raw + shards)
