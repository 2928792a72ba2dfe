"""What an experiment's simulations will cost, and how they are shared among the cores.

The simulator's speed decides how the work is split. It never decides a number: a part of a shard
only puts rows in the store that the shard's own job would have made.
"""

import json
import math
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kaspe.cache.digests import digest
from kaspe.cache.jobs import CACHE, Job
from kaspe.cache.simulations import SIMULATIONS, furthest_row
from kaspe.cache.storage import find, read
from kaspe.errors import KaspeError
from kaspe.method.simulate.budget import BLOCK_ROWS, SMALLEST_CALL, block_rows, predictive_draws
from kaspe.method.truncate.schedule import automatic_sizes, round_settings
from kaspe.model.speed import Speed
from kaspe.report.cost import Cost, amount, duration
from kaspe.workflow.recipe.graph import Graph
from kaspe.workflow.recipe.history import ScheduledRound
from kaspe.workflow.steps.publishing import publish_simulations
from kaspe.workflow.steps.simulation import calls_of, simulate_training_set, time_simulator
from kaspe.workflow.steps.task import lineage

SHARD = simulate_training_set.function.__name__
TABLE = publish_simulations.function.__name__
TABLE_COLUMNS = 3  # of simulations.h5 besides θ, y and the summaries, such as the round
TRIFLE = 10.0  # seconds that are not worth a closer look
TIMING_SECONDS = 1.0, 60.0  # at least, and at most
LONGEST_TRIAL_CALL = 30.0
LONGEST_JOB = 600.0
TIMEOUT_FACTOR = 10  # a call may take this many times as long as expected


def speed_of(graph: Graph, timing_seconds: float = 0.0) -> Speed:
    """From the latest simulations, or else from the model's trial.

    If that trial leaves a doubt, or with `timing_seconds`, the first calls of the first round are
    made now. They go into the store, so they are not lost.
    """
    cache, problem = graph.cache, graph.problem
    tried = find(cache.file(problem.probe), "speed", Speed)
    if measured := next(_measured(graph, tried), None):
        return measured
    if tried:
        doubtful = tried.is_bound and tried.seconds(graph.simulations, 0) > TRIFLE
        quick = tried.row_by_row or tried.seconds(SMALLEST_CALL, 1) < LONGEST_TRIAL_CALL
        if not (quick and (doubtful or timing_seconds)):
            return tried
    rows = min(BLOCK_ROWS, automatic_sizes(graph.simulations)[0], graph.simulations // 2)
    first = graph.sharding.resized((0, 0), ScheduledRound([]), 2 * BLOCK_ROWS, round_settings(0))
    shard = graph.sharding.job((0, 0), first, first.shards[0])
    settings = shard.settings | {"seconds": float(np.clip(timing_seconds, *TIMING_SECONDS))}
    inputs = {"model": problem.probe, "design": graph.sharding.design}
    job = time_simulator.job(settings, inputs, shard.context | {"most_rows": rows})
    before = furthest_row(store := cache.root / SIMULATIONS / problem.probe.key)
    timing = cache.trial(job, problem.code)
    graph.memory.timed += furthest_row(store) - before
    return read(timing, "speed", Speed)


def _measured(graph: Graph, tried: Speed | None) -> Iterator[Speed]:
    for schedule in reversed(graph.memory.histories[0].schedules):
        for number, own in reversed(list(enumerate(schedule.rounds))):
            job = graph.sharding.job((schedule.request.replicate, number), own, own.shards[0].whole)
            with suppress(KaspeError):  # it is missing or damaged
                if speed := find(path := graph.cache.root / job.output, "speed", Speed):
                    yield speed
                elif tried is None:  # older releases noted only the processor's time
                    yield Speed(lineage(path)[job.key] / (own.shards[0].whole.stop))


def affordable(graph: Graph, seconds: float) -> int:
    """The budget of a replicate that takes this long. Once found, it is remembered."""
    experiment, memory = graph.experiment, graph.memory
    key = digest([seconds, experiment.replicates])
    if key not in memory.own.budgets:
        speed, size = speed_of(graph, 0.02 * seconds), graph.problem.size
        each = speed.seconds(1, 1 / block_rows(size))
        rows = seconds / each
        rows -= predictive_draws(int(rows * graph.cache.cores), size)  # which one core makes
        budget = int(float(f"{rows * graph.cache.cores / experiment.replicates:.3g}"))
        fewest = 100 * (experiment.rounds if isinstance(experiment.rounds, int) else 1)
        if budget < fewest:
            needed = each * (fewest * experiment.replicates / graph.cache.cores + 20)
            raise KaspeError(
                f"simulations.time: at {each:.2g} s each, that time allows {max(budget, 0)} "
                f"simulations, and a fit needs {fewest}. They would take {duration(1.1 * needed)}: "
                "give that time or more, or more cores."
            )
        memory.own.budgets[key] = budget
    return memory.own.budgets[key]


def divide_work(graph: Graph) -> None:
    """Give a slow shard parts that run side by side, and its calls the time that they need."""
    cache, jobs = graph.cache, [job for job in graph.jobs.values() if job.step == SHARD]
    for job in filter(cache.has, jobs):  # Snakemake would make it again if its inputs changed
        with suppress(KaspeError):
            inputs = json.loads(read(cache.root / job.output, "inputs", str))
            if made := [str(CACHE / SHARD / f"{key}.h5") for key in inputs.get("parts", ())]:
                graph.jobs[job.output] = replace(job, inputs=job.inputs | {"parts": made})
    if not (lacking := _lacking(graph)):
        return
    speed = speed_of(graph)
    for job, rows in lacking:
        if "timeout" not in graph.experiment.simulator.model_fields_set:
            call = 1 if speed.row_by_row else block_rows(graph.problem.size)
            patience = {"timeout": TIMEOUT_FACTOR * speed.seconds(call, 1)}
            job = replace(job, context=job.context | patience)
        if job.step == SHARD and len(parts := _parts(graph, job, rows, speed)) > 1:
            outputs = [graph.adopt(_part(job, part), None).output for part in parts]
            job = replace(job, inputs=job.inputs | {"parts": outputs})
        graph.jobs[job.output] = job


def _parts(graph: Graph, job: Job, rows: int, speed: Speed) -> list[range]:
    """Equal shares of the `rows` that are lacking, as many for each core."""
    cache, (start, stop, step) = graph.cache, job.context["rows"]
    seconds = speed.seconds(rows, rows / step)
    count = cache.cores * math.ceil(seconds / cache.cores / LONGEST_JOB)
    count = min(count, int(seconds / cache.shortest_job), rows)
    if count < 2 or cache.cores == 1 or speed.is_bound:
        return [range(start, stop)]
    lacking = np.ones(stop - start, bool)
    for stored in next(graph.sharding.stored([job])) if rows < stop - start else ():
        lacking[stored.start - start : stored.stop - start] = False
    ends = start + np.array([each[0] for each in np.array_split(np.flatnonzero(lacking), count)])
    if not speed.row_by_row:
        starts = np.array([call.start for call in calls_of(job)])
        ends = starts[np.abs(ends[:, None] - starts).argmin(1)]
    return [range(*pair) for pair in pairwise([*np.unique(ends).tolist(), stop])]


def _part(shard: Job, rows: range) -> Job:
    key = digest([shard.key, rows.start, rows.stop])
    output, settings = str(CACHE / SHARD / f"{key}.h5"), {"part": [rows.start, rows.stop]}
    return replace(shard, key=key, stem=key, output=output, settings=shard.settings | settings)


def _needed(graph: Graph) -> list[Job]:
    """The jobs that have to run before the results can be made."""
    found: dict[str, Job] = {}
    waiting = [path for job in graph.jobs.values() if job.published for path in job.input_files]
    while waiting:
        job = graph.jobs.get(waiting.pop())
        if job and job.output not in found and not graph.cache.has(job):
            found[job.output] = job
            waiting += job.input_files
    return [job for job in found.values() if "part" not in job.settings]


def _rows(job: Job) -> int:
    """Of the simulations that count towards a budget."""
    if job.step == SHARD and "part" not in job.settings:
        return job.context["rows"][1] - job.context["rows"][0]
    return job.settings["budget"] if job.step == "abc_baseline" else 0


def _lacking(graph: Graph) -> list[tuple[Job, int]]:
    """The jobs that will call the simulator, each with its number of simulations."""
    needed = _needed(graph)
    shards = [job for job in needed if job.step == SHARD]
    stored = zip(shards, graph.sharding.stored(shards), strict=True)
    counts = [(job, _rows(job) - sum(map(len, rows))) for job, rows in stored]
    for job in needed:
        if job.step == "abc_baseline":
            counts.append((job, _rows(job)))
        elif job.step == "predictive_check" and "earlier" not in job.inputs:
            counts.append((job, job.settings["draws"]))
    return [(job, rows) for job, rows in counts if rows]


def count_simulations(graph: Graph) -> tuple[int, int]:
    """How many the experiment needs, and how many of those the cache has."""
    chains = [job for job in graph.jobs.values() if job.step == "abc_baseline"]
    total = sum(map(_rows, {job.output: job for job in graph.shards + chains}.values()))
    return total, max(0, total - sum(rows for job, rows in _lacking(graph) if _rows(job)))


def count_all(graphs: Iterable[Graph]) -> tuple[int, int]:
    counts = list(map(count_simulations, graphs))
    return sum(total for total, _ in counts), sum(cached for _, cached in counts)


def cost_of(graph: Graph, study: Iterable[Graph] = ()) -> Cost:
    """What planning the `study` has just simulated, to time the model, is not called cached."""
    (total, cached), needed = count_simulations(graph), _needed(graph)
    is_judging = graph.is_judging or any(job.step == "judge_reach" for job in needed)
    cost = Cost(total, cached, graph.cache.cores, is_judging=is_judging)
    if cached == total:
        return cost
    speed, rounds = speed_of(graph), defaultdict[object, list[tuple[float, int]]](list)
    lacking = _lacking(graph)
    alike = {graph, *(each for each in study if each.problem.probe.key == graph.problem.probe.key)}
    for job, rows in lacking:  # a round waits for the one before, but replicates run side by side
        abc = job.settings.get("abc")
        calls = len(calls_of(job)) * rows / _rows(job) if job.step == SHARD else 1
        calls = rows / (abc["chains"] * abc["temperatures"]) if abc else calls
        number = job.settings["address"][1] if job.step == SHARD else job.step
        rounds[number].append((speed.seconds(rows, calls), len(job.inputs.get("parts", [0]))))
    work, jobs = np.array([np.sum(each, axis=0) for each in rounds.values()]).T
    return replace(
        cost,
        cached=max(0, cached - sum(each.memory.timed for each in alike)),
        seconds_each=work.sum() / sum(rows for _, rows in lacking),
        seconds=float(np.sum(work / np.minimum(jobs, graph.cache.cores))),
        is_bound=speed.is_bound,
        may_be_fewer=any("spare" in job.inputs for job in needed),
        may_grow_to=graph.cap if graph.cap > graph.simulations else 0,
        disk=_disk(graph, needed),
    )


def _disk(graph: Graph, needed: list[Job]) -> int:
    """Bytes. Every number takes eight, and each file of summaries repeats the parameters."""
    problem, d = graph.problem, len(graph.support.columns) * (2 if graph.support.discrete else 1)
    k = len(read(graph.cache.file(problem.observation), "observed", np.ndarray))
    numbers, summaries = 0, k
    for job in needed:
        if job.step == SHARD:
            numbers += _rows(job) * (d + problem.size)
        elif job.step == "summarize":
            learned = 4 * d + 8  # about as many as kaspe's own summaries have
            summaries = min(k, learned) if "encoder" in job.inputs else k
            numbers += _rows(graph.jobs[job.inputs["shard"][0]]) * (d + summaries)
    new = {job.output for job in needed}
    for job in graph.jobs.values():
        if job.step == TABLE and (new & set(job.input_files) or not graph.cache.has(job)):
            numbers += graph.simulations * (d + problem.size + summaries + TABLE_COLUMNS)
    return 8 * numbers


def require_room(graphs: list[Graph]) -> None:
    """Refuses a run that would fill the disk. Experiments may share jobs."""
    if not graphs:
        return
    seen, sizes, root = set[str](), dict[str, int](), graphs[0].cache.root
    for graph in graphs:
        own = [job for job in _needed(graph) if job.output not in seen]
        seen |= {job.output for job in own}
        sizes[graph.name] = _disk(graph, own)
    place = next(path for path in (root / CACHE, *(root / CACHE).parents) if path.exists())
    if (size := sum(sizes.values())) > (free := shutil.disk_usage(place).free):
        largest = max(graphs, key=lambda graph: sizes[graph.name])
        fitting = float(f"{0.8 * largest.simulations * free / size:.2g}")
        whose = f"{largest.name}'s " * (len(graphs) > 1)
        raise KaspeError(
            f"The run needs {amount(size)} of disk, "
            f"and {place} has {amount(free)} free. "
            f"Set {whose}simulations to {fitting:,.0f} or fewer, let the simulator return fewer "
            "values, or put the cache on a larger disk."
        )
