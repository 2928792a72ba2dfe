"""The jobs that simulate, round by round."""

from dataclasses import replace
from functools import partial
from typing import Any

from kaspe.cache.digests import digest
from kaspe.cache.jobs import Job
from kaspe.cache.storage import read
from kaspe.workflow.recipe.graph import Graph, Round
from kaspe.workflow.recipe.history import Request, Schedule
from kaspe.workflow.recipe.reuse import Reuse
from kaspe.workflow.steps.keeping import keep_observation
from kaspe.workflow.steps.simulation import import_table
from kaspe.workflow.steps.truncation import judge_region, place_round


def schedule_rounds(graph: Graph) -> None:
    """For every replicate. The first decides whether they all search."""
    experiment, truncation_data, rounds = (
        graph.experiment,
        graph.truncation_data,
        graph.experiment.rounds,
    )
    searches = rounds == "auto" or (rounds is None and not graph.summary.named)
    by_fits = isinstance(rounds, int) and rounds > 1 and not truncation_data
    methods = [m for m in experiment.methods if m != "abc"] or ["kaspe"] if by_fits else [""]
    data = truncation_data.file.key if truncation_data else digest(graph.problem.data)
    design = graph.design.key if graph.design else None
    for replicate in range(experiment.replicates):
        for method in methods:
            request = Request(
                graph.simulations, rounds, replicate, method, data, design, experiment.shard_size
            )
            reuse = Reuse(request, searches, graph.sharding, *graph.memory.histories)
            judge = (
                None if truncation_data else lambda *inputs: _truncations_that_hold(graph, *inputs)
            )
            graph.schedules[replicate, method] = reuse.schedule(judge)
        if rounds is None and graph.searches != searches:
            rounds, searches = "auto" if graph.searches else 1, graph.searches


def _truncations_that_hold(graph: Graph, region: Job, shards: list[Job]) -> int | None:
    """None until that has been judged. The results then wait, and the study is planned again."""
    inputs: dict[str, Any] = {"model": graph.problem.probe, "observation": observed_data(graph)}
    inputs |= {"region": region, "shards": [graph.adopt(shard, None) for shard in shards]}
    job = graph.add(judge_region, None, {"address": shards[-1].settings["address"]}, inputs)
    graph.judgements.append(job)
    return read(graph.cache.root / job.output, "cuts", int) if graph.cache.has(job) else None


def first_round(graph: Graph, replicate: int, method: str = "") -> Round:
    if not graph.experiment.table:
        schedule = graph.schedules.get((replicate, method)) or _first(graph, replicate)
        return _simulated(graph, Round((replicate, 0), "", schedule, None, []))
    settings = {"columns": graph.problem.table_columns} if graph.problem.table_columns else {}
    graph.show("table", graph.add(import_table, "", settings, {"model": graph.problem.probe}))
    return Round((replicate, 0), "", None, None, graph.shown["table"])


def _first(graph: Graph, replicate: int) -> Schedule:
    return next(schedule for (r, _), schedule in graph.schedules.items() if r == replicate)


def next_round(graph: Graph, earlier: Round, region: Job, owner: str = "") -> Round:
    """`region` is the job that would place it now. One that was made before takes its place."""
    this = Round((earlier.address[0], earlier.address[1] + 1), owner, earlier.schedule, None, [])
    own, forced = this.scheduled, graph.cache.forced
    if own.region and own.region.key != region.key:
        if graph.cache.has(own.region) and forced.get(own.region.stem, 0) == own.forced:
            graph.recall(own.region, instead_of=region)
            return _simulated(graph, replace(this, region=own.region, raw=earlier.raw))
        for later in this.onward:  # each was placed from the rounds before it
            later.region = None
            later.shards = [replace(shard, copied_from=None) for shard in later.shards]
    own.region = replace(region, settings={}, inputs={}, context={})
    own.forced = forced.get(region.stem, 0)
    return _simulated(graph, replace(this, region=region, raw=earlier.raw))


def search(graph: Graph, this: Round) -> Round:
    """`rounds: auto`: the last round, with all that lead to it."""
    while not this.last:
        inputs: dict[str, Any] = {"model": graph.problem.probe, "observation": observed_data(graph)}
        inputs |= {"shards": this.raw, "region": this.region}
        inputs["design"] = graph.design
        settings = {"address": this.address} | ({"resume": True} if this.onward[1].resumes else {})
        this = next_round(graph, this, graph.add(place_round, this.label, settings, inputs))
    return this


def observed_data(graph: Graph) -> Job:
    """Under a key that no summary enters, so that none can move a round."""
    if graph.truncation_data:
        return graph.truncation_data.file
    settings = {"data": graph.problem.data}
    context = {"observation": graph.problem.observation.output}
    return graph.add(keep_observation, "", settings, {"model": graph.problem.probe}, context)


def _simulated(graph: Graph, this: Round) -> Round:
    shards, job = [], partial(graph.sharding.job, this.address, this.scheduled)
    for i, shard in enumerate(this.scheduled.shards):
        graph.adopt(job(shard.whole), None)
        shards.append(graph.adopt(job(shard), f"{this.label}.shard{i}"))
    graph.shards += shards
    return replace(this, raw=this.raw + shards)
