"""Ask the store for an attempt's rounds, and name the regions that are still to be placed."""

from collections.abc import Iterator
from dataclasses import asdict, replace

from kaspe import __version__
from kaspe.experiment.attempt import Attempt
from kaspe.method.simulate.budget import block_rows
from kaspe.stages.summaries import choose_summary, learn_summary, summarize
from kaspe.stages.training import train_network
from kaspe.stages.truncation import narrow_prior, place_round
from kaspe.stages.weighting import kernel_weight, pilot_acceptance_curve
from kaspe.store.digests import digest
from kaspe.store.history import History, Request, Schedule, history_path
from kaspe.store.reuse import Judge, Reuse

FIT = choose_summary, learn_summary, summarize, pilot_acceptance_curve, kernel_weight, train_network


def histories(attempt: Attempt) -> tuple[History, History]:
    """The experiment's own, and that of the simulator's other experiments."""
    own = history_path(attempt.store.folder, attempt.name)
    others = map(History.read, sorted(set(own.parent.glob("*.json")) - {own}))
    return History.read(own), History([x for history in others for x in history.schedules])


def schedule_rounds(attempt: Attempt, judge: Judge) -> None:
    """For every replicate. The first decides whether they all search."""
    experiment, placed, (own, others) = (
        attempt.experiment,
        attempt.truncation_data,
        histories(attempt),
    )
    rounds, size = experiment.rounds, block_rows(attempt.problem.size)
    searches = rounds == "auto" or (rounds is None and not attempt.summary.named)
    data = placed.file.stem if placed else digest(attempt.problem.data)
    attempt.schedules, attempt.recalled = {}, set()
    for replicate in attempt.replicates:
        for method in _placing_methods(attempt):
            given = replicate, method, data, attempt.store.design, experiment.shard_size
            request = Request(attempt.simulations, rounds, *given)
            schedule = own.find(request) if attempt.cache.only_follows else None
            if not schedule:
                reuse = Reuse(request, searches, attempt.store, size, own, others)
                schedule = reuse.schedule(None if placed else judge)
            attempt.recalled |= set(_name_regions(attempt, schedule))
            attempt.schedules[replicate, method] = schedule
        if rounds is None and attempt.searches != searches:
            rounds, searches = "auto" if attempt.searches else 1, attempt.searches


def _placing_methods(attempt: Attempt) -> list[str]:
    fitting: list[str] = [method for method in attempt.experiment.methods if method != "abc"]
    return (fitting or ["kaspe"]) if attempt.is_placed_by_fits else [""]


def _name_regions(attempt: Attempt, schedule: Schedule) -> Iterator[str]:
    """A name is a hash of what places the region. Yields those that the store has under others."""
    how, may_recall = _placement(attempt, schedule.request), True
    for number, own in enumerate(schedule.rounds[1:], start=1):
        before = [[x.region, [s.identity for s in x.shards]] for x in schedule.rounds[:number]]
        if own.region == (name := digest([how, before, own.resumes])):
            continue
        if own.region and may_recall and attempt.store.has_region(own.region):
            yield own.region
        else:  # and the later ones were placed from the rows of another region
            own.region, may_recall = name, False
            own.shards = [replace(shard, stop=shard.end) for shard in own.shards]


def _placement(attempt: Attempt, request: Request) -> str:
    experiment, problem = attempt.experiment, attempt.problem
    where = asdict(replace(request, simulations=0, rounds=None, shard_size=0))
    how = [__version__, where, experiment.effort, problem.model.stem, place_round.version]
    if attempt.is_placed_by_fits:
        fit = {"summary", "network", "kernel"} if request.method == "kaspe" else {"network"}
        how += [experiment.model_dump(include=fit), repr(attempt.summary), request.simulations]
        how += [problem.versions["summary"], [stage.version for stage in (*FIT, narrow_prior)]]
    return digest(how)


def remember(attempt: Attempt) -> None:
    history = History.read(path := history_path(attempt.store.folder, attempt.name))
    for schedule in attempt.schedules.values():
        history.remember(schedule)
    history.write(path)
