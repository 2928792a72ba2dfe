"""What an experiment's simulations will cost, and how they are shared among the cores.

The simulator's speed decides how the work is split. It never decides a number: a part of a shard
only puts rows in the store that the shard's own job would have made.
"""

import math
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kaspe.errors import KaspeError
from kaspe.experiment.attempt import Attempt
from kaspe.experiment.scheduling import histories
from kaspe.method.simulate.budget import BLOCK_ROWS, SMALLEST_CALL, block_rows, predictive_draws
from kaspe.method.truncate.schedule import automatic_sizes
from kaspe.model.speed import Speed
from kaspe.report.cost import Cost, amount
from kaspe.stages.simulation import time_simulator
from kaspe.store.folders import CACHE
from kaspe.store.history import Round, Shard
from kaspe.store.reuse import PLAIN
from kaspe.store.storage import find, read

TABLE_COLUMNS = 3  # of simulations.h5 besides θ, y and the summaries, such as the round
TRIFLE = 10.0  # seconds that are not worth a closer look
TIMING_SECONDS = 1.0, 60.0  # at least, and at most
LONGEST_TRIAL_CALL = 30.0
LONGEST_JOB = 600.0


def speed_of(attempt: Attempt, timing_seconds: float = 0.0) -> Speed:
    """From the latest simulations, or else from the model's trial.

    If that trial leaves a doubt, or with `timing_seconds`, the first calls of the first round are
    made now. They go into the store, so they are not lost.
    """
    if measured := next(_measured(attempt), None):
        return measured
    tried = attempt.model.speed or Speed(0.0)
    doubtful = tried.is_bound and tried.seconds(attempt.simulations, 0) > TRIFLE
    quick = tried.row_by_row or tried.seconds(SMALLEST_CALL, 1) < LONGEST_TRIAL_CALL
    return _timed(attempt, timing_seconds) if quick and (doubtful or timing_seconds) else tried


def _measured(attempt: Attempt) -> Iterator[Speed]:
    own, _ = histories(attempt)
    for schedule in reversed(own.schedules):
        for number, each in reversed(list(enumerate(schedule.rounds))):
            stored = attempt.store.find((schedule.request.replicate, number), each, each.shards[0])
            with suppress(KaspeError):  # it is missing or damaged
                if stored and (speed := find(stored.whole, "speed", Speed)):
                    yield speed


def _timed(attempt: Attempt, seconds: float) -> Speed:
    cache, store, size = attempt.cache, attempt.store, attempt.experiment.shard_size
    stop, step = min(2 * BLOCK_ROWS, size), min(block_rows(attempt.problem.size), size)
    shard = Shard(PLAIN, 0, stop, step, stop)
    seconds = float(np.clip(seconds, *TIMING_SECONDS))
    settings = {"seed": [attempt.seed, 0, 0], "shard": shard.identity, "seconds": seconds}
    most = min(BLOCK_ROWS, automatic_sizes(attempt.simulations)[0], attempt.simulations // 2)
    inputs = {"model": attempt.problem.trial, "design": attempt.design}
    task = cache.task(time_simulator, attempt.problem.code, inputs, settings, {"most_rows": most})
    before = store.lacking((0, 0), Round([shard]), shard)
    timing = cache.made(task)
    cache.timed[store.simulator] += before - store.lacking((0, 0), Round([shard]), shard)
    return read(timing, "speed", Speed)


def divide_work(attempt: Attempt) -> None:
    """Give each slow shard parts that run side by side. A finished one keeps those that it had."""
    speed = None
    for (replicate, _), schedule in attempt.schedules.items():
        for number, own in enumerate(schedule.rounds):
            for i, shard in enumerate(own.shards):
                stored = attempt.store.stored((replicate, number), own, shard)
                if sum(map(len, stored)) < shard.size:
                    speed = speed or speed_of(attempt)
                    own.shards[i] = replace(shard, parts=_parts(attempt, shard, stored, speed))


def _parts(attempt: Attempt, shard: Shard, stored: list[range], speed: Speed) -> list[int]:
    """Equal shares of the rows that are lacking, as many for each core."""
    cache, lacking = attempt.cache, np.ones(shard.size, bool)
    for rows in stored:
        lacking[rows.start - shard.start : rows.stop - shard.start] = False
    seconds = speed.seconds(lacking.sum(), lacking.sum() / shard.block_rows)
    count = cache.cores * math.ceil(seconds / cache.cores / LONGEST_JOB)
    count = min(count, int(seconds / cache.shortest_job), lacking.sum())
    if count < 2 or cache.cores == 1 or speed.is_bound:
        return []
    shares = np.array_split(np.flatnonzero(lacking), count)
    starts = shard.start + np.array([share[0] for share in shares])
    if not speed.row_by_row:
        calls = np.array([call.start for call in shard.calls])
        starts = calls[np.abs(starts[:, None] - calls).argmin(1)]
    return np.unique(starts).tolist() if len(set(starts)) > 1 else []


def cost_of(attempt: Attempt, has_chains: bool = False, is_judging: bool = False) -> Cost:
    """`has_chains` says that ABC's are there. The rows that timed the model count as new."""
    total, lacking = _count(attempt, has_chains)
    cost = Cost(total, total - lacking, attempt.cache.cores, is_judging=is_judging)
    cost = replace(cost, is_robust=attempt.is_robust, has_set_aside=bool(attempt.problem.searches))
    if not lacking:
        return cost
    speed, work = speed_of(attempt), list(_work(attempt, has_chains))
    rounds = defaultdict[object, list[tuple[float, int]]](list)
    for step, rows, calls, jobs in work:  # a round waits for the last, but replicates do not
        rounds[step].append((speed.seconds(rows, calls), jobs))
    seconds, jobs = np.array([np.sum(each, axis=0) for each in rounds.values()]).T
    cap = attempt.experiment.most_simulations if attempt.experiment.wanted_error else 0
    return replace(
        cost,
        cached=max(0, cost.cached - attempt.cache.timed[attempt.store.simulator]),
        seconds_each=seconds.sum() / sum(rows for _, rows, *_ in work),
        seconds=float(np.sum(seconds / np.minimum(jobs, attempt.cache.cores))),
        is_bound=speed.is_bound,
        may_be_fewer=any(own.spare for _, own, _ in attempt.shards()),
        may_grow_to=cap if cap > attempt.simulations else 0,
        disk=_disk(attempt),
    )


def _work(attempt: Attempt, has_chains: bool) -> Iterator[tuple[int | str, int, float, int]]:
    """For all that will call the simulator: its step, its simulations, its calls and its jobs."""
    for address, own, shard in attempt.shards():
        if rows := attempt.store.lacking(address, own, shard, verified=True):
            yield address[1], rows, len(shard.calls) * rows / shard.size, len(shard.parts) or 1
    abc = attempt.experiment.abc
    for _ in attempt.replicates if not has_chains and (rows := _chain_rows(attempt)) else ():
        yield "abc", rows, rows / (abc.chains * abc.temperatures), 1
    if not (attempt.is_shared or attempt.store.replicas(attempt.name).exists()):
        yield "check", predictive_draws(attempt.simulations, attempt.problem.size), 1, 1


def _chain_rows(attempt: Attempt) -> int:
    budget = attempt.experiment.abc.simulations or attempt.simulations
    return budget if "abc" in attempt.methods else 0


def _count(attempt: Attempt, has_chains: bool) -> tuple[int, int]:
    """How many simulations the experiment needs, and how many of those are lacking."""
    total = sum(shard.size for *_, shard in attempt.shards())
    total += _chain_rows(attempt) * len(attempt.replicates)
    return total, sum(rows for step, rows, *_ in _work(attempt, has_chains) if step != "check")


def count_kept(attempts: Iterable[Attempt]) -> tuple[int, int]:
    """The simulations that these need, and those that the store has."""
    counts = [_count(attempt, has_chains=False) for attempt in attempts]
    return sum(total for total, _ in counts), sum(total - lacking for total, lacking in counts)


def _disk(attempt: Attempt) -> int:
    """Bytes, for the simulations that are lacking. Each file of summaries repeats θ."""
    support, size = attempt.model.support, attempt.problem.size
    d = len(support.columns) * (2 if support.discrete else 1)
    k = len(read(attempt.problem.observation, "observed", np.ndarray))
    if attempt.summary.chosen or attempt.summary.learned:
        k = min(k, 4 * d + 8)  # about as many as kaspe's own summaries have
    rows = sum(attempt.store.lacking(*shard) for shard in attempt.shards())
    is_published = rows and attempt.experiment.model  # a notebook writes no simulations.h5
    table = attempt.simulations * (d + size + k + TABLE_COLUMNS) if is_published else 0
    return 8 * (rows * (d + size + d + k) + table)


def require_room(attempts: list[Attempt]) -> None:
    """Refuses a run that would fill the disk. The experiments of one simulator share much."""
    sizes = {attempt: _disk(attempt) for attempt in attempts}
    simulators = {x.store.simulator: sizes[x] for x in sorted(attempts, key=sizes.__getitem__)}
    cache = (attempts[0].cache.study or attempts[0].cache.root) / CACHE
    place = next(path for path in (cache, *cache.parents) if path.exists())
    if (size := sum(simulators.values())) > (free := shutil.disk_usage(place).free):
        largest = max(attempts, key=sizes.__getitem__)
        fitting = float(f"{0.8 * largest.simulations * free / size:.2g}")
        whose = f"{largest.name}'s " * (len(attempts) > 1)
        raise KaspeError(
            f"The run needs {amount(size)} of disk, and {place} has {amount(free)} free. "
            f"Set {whose}simulations to {fitting:,.0f} or fewer, let the simulator return fewer "
            "values, or put the cache on a larger disk."
        )
