"""The attempts that an experiment makes, and the judgements that lead from one to the next.

A target error or a time is met by doubling the budget, each time extending the simulations of the
last. And when the data have changed, it must be known whether the cached simulations reach them.
Each such judgement is a stage, which a rule runs as a checkpoint.
"""

from collections.abc import Generator
from dataclasses import asdict, replace
from pathlib import Path

from kaspe.errors import KaspeError
from kaspe.experiment.attempt import Attempt
from kaspe.experiment.cache import Cache
from kaspe.experiment.cost import affordable, allowance, divide_work, require_room
from kaspe.experiment.facts import NO_SIMULATOR
from kaspe.experiment.matching import ONLY_ONE_DATA_SET
from kaspe.experiment.place import Place
from kaspe.experiment.problem import Problem
from kaspe.experiment.scheduling import histories, remember, schedule_rounds
from kaspe.experiment.truncation_data import (
    TruncationData,
    earlier_truncation_data,
    present_truncation_data,
)
from kaspe.experiment.upstream import Output
from kaspe.method.simulate.budget import abc_schedule
from kaspe.method.truncate.schedule import automatic_sizes, first_budget
from kaspe.readers.config.study import Experiment
from kaspe.stages.files import BudgetFile
from kaspe.stages.judging import judge_budget, judge_reach
from kaspe.stages.truncation import judge_region
from kaspe.store.digests import digest
from kaspe.store.history import Schedule
from kaspe.store.migration import adopt_simulations
from kaspe.store.storage import read

FEWEST_ACCEPTED = 200  # a budget at which a set acceptance would leave fewer is passed over
# A simulator may be slower near the posterior, so rounds start with this share of their time.
FIRST_SHARE_OF_TIME = 1 / 8
LEAST_GROWTH = 1.05  # of a budget, for the time that is left to be worth another round

Steps = Generator[Output, Path, None]  # which yield a judgement to make, and are sent its file


class Course:
    """`attempt` is the latest. It is the last one when there is no `question` left to `answer`."""

    def __init__(
        self, name: str, experiment: Experiment, problem: Problem, seed: int, cache: Cache
    ) -> None:
        self.attempt = Attempt(name, experiment, problem, seed, cache, experiment.most_simulations)
        self.attempts: dict[str, Attempt] = {}  # by label
        self._steps = self._run(self.attempt)
        self.question = next(self._steps, None)

    @property
    def is_judging(self) -> bool:
        """Whether it is still unknown if the cached simulations reach the data."""
        return self.question is not None and self.question[0] is not judge_budget

    def answer(self, judgement: Path) -> None:
        try:
            self.question = self._steps.send(judgement)
        except StopIteration:
            self.question = None

    def _run(self, blank: Attempt) -> Steps:
        problem, cache = blank.problem, blank.cache
        _require_methods(blank)
        if not cache.only_follows:
            adopt_simulations(blank.store, blank.name)
        if not (data_sets := problem.data_sets):
            return (yield from self._grow(blank))
        known = earlier_truncation_data(problem, data_sets, cache)
        if earlier := next((own for own in known if _has_rounds(blank, own)), None):
            yield from self._grow(replace(blank, truncation_data=earlier))
            if not _may_be_out_of_reach(self.attempt):
                return
            if read((yield judge_reach, Place(self.attempt, "kaspe", 0)), "within_reach", bool):
                return
        present = present_truncation_data(problem, data_sets, cache)
        yield from self._grow(replace(blank, truncation_data=present))

    def _grow(self, blank: Attempt) -> Steps:
        experiment, placed = blank.experiment, blank.truncation_data
        cap = blank.model.table_rows if experiment.table else blank.simulations
        seconds, cores = None if experiment.table else experiment.wanted_seconds, 1
        budget = cap
        if seconds:
            budget, cores = allowance(blank, seconds)
            budget = _first_in_time(blank, budget) if _has_several_rounds(blank) else budget
            cap = cap if _has_several_rounds(blank) else min(cap, budget)
        budget = min(budget, _first_for_error(blank, cap) if experiment.wanted_error else cap)
        grows, earlier = bool(experiment.wanted_error) or budget < cap, list[Attempt]()
        while True:
            words = [f"placement{placed.number}"] if placed and placed.number > 1 else []
            label = ".".join(words + [f"budget{budget}"] * grows)
            yield from self._schedule(
                replace(blank, simulations=budget, label=label, earlier=earlier)
            )
            if not grows:
                return
            judged = BudgetFile((yield judge_budget, Place(self.attempt, "kaspe")))
            if experiment.wanted_error and (judged.largest_error or 0) <= experiment.wanted_error:
                return
            larger = min(2 * budget, cap)
            if seconds:
                more = affordable(
                    blank, seconds - judged.seconds / cores, cores, judged.seconds_each
                )
                larger = min(larger, budget + more)
            if larger <= budget or larger < min(cap, LEAST_GROWTH * budget):
                return
            budget, earlier = larger, [*earlier, self.attempt]

    def _schedule(self, attempt: Attempt) -> Steps:
        self.attempt = attempt
        if "abc" in attempt.methods:  # refuses a budget that is too small
            abc_schedule(
                attempt.experiment.abc, attempt.experiment.abc.simulations or attempt.simulations
            )
        if not attempt.experiment.table:
            yield from self._judge_regions(attempt)
        if not attempt.cache.only_follows:
            require_room([attempt])
            divide_work(attempt)
            remember(attempt)
        self.attempts[attempt.label] = attempt

    def _judge_regions(self, attempt: Attempt) -> Steps:
        """Schedules the rounds, until no region is used that was placed for other data unjudged."""
        held, unjudged = dict[str, int](), dict[str, Schedule]()

        def judge(old: Schedule) -> int | None:
            if (label := f"earlier{digest(asdict(old.request))[:8]}") not in held:
                unjudged[label] = old
            return held.get(label)

        schedule_rounds(attempt, judge)
        while unjudged:
            label, old = unjudged.popitem()
            regions = {own.region for own in old.rounds if own.region}
            schedules = {(old.request.replicate, ""): old}
            before = replace(
                attempt, label=label, schedules=schedules, recalled=regions, earlier=[]
            )
            self.attempts[label] = before
            place = Place(before, replicate=old.request.replicate).last()
            held[label] = read((yield judge_region, place), "cuts", int)
            schedule_rounds(attempt, judge)


def _require_methods(blank: Attempt) -> None:
    if not blank.methods:
        raise KaspeError(f"methods: abc cannot run. {NO_SIMULATOR} Use kaspe or mdn.")
    if blank.problem.data_sets and blank.methods != ["kaspe"]:
        raise KaspeError(
            "methods: the baselines fit one data set at a time, and know nothing of conditions "
            "or trials. Set methods: [kaspe] in this experiment."
        )
    if blank.problem.data_sets and blank.problem.view.unobserved and not blank.problem.is_held_out:
        raise KaspeError(ONLY_ONE_DATA_SET)


def _has_rounds(blank: Attempt, placed: TruncationData) -> bool:
    """Whether the rounds of a fit were placed for these data sets. A table has none to place."""
    schedules = [schedule for history in histories(blank) for schedule in history.schedules]
    return not schedules or any(
        len(schedule.rounds) == 1 or blank.store.has_region(schedule.rounds[-1].region)
        for schedule in schedules
        if schedule.request.data in (placed.file.stem, None)
    )


def _may_be_out_of_reach(attempt: Attempt) -> bool:
    """If the fit was placed for other data sets, or under another prior."""
    problem, placed = attempt.problem, attempt.truncation_data
    is_new = attempt.newcomers or (placed and placed.has_other_population(problem))
    return bool(is_new and (len(Place(attempt).rounds) > 1 or problem.population))


def _rounds(blank: Attempt) -> int | str:
    return blank.experiment.rounds or (1 if blank.summary.named else "auto")


def _has_several_rounds(blank: Attempt) -> bool:
    return _rounds(blank) != 1


def _first_in_time(blank: Attempt, allowed: int) -> int:
    rounds = _rounds(blank)
    fewest = 100 * (rounds if isinstance(rounds, int) else 1)
    return max(fewest, int(FIRST_SHARE_OF_TIME * allowed))


def _first_for_error(blank: Attempt, cap: int) -> int:
    if blank.experiment.table:
        return cap
    rounds, share = _rounds(blank), blank.experiment.kernel.acceptance
    budget = first_budget(cap, rounds)
    while share != "auto" and budget < cap:
        last_round = automatic_sizes(budget)[-1] if rounds == "auto" else budget // int(rounds)
        if share * last_round >= FEWEST_ACCEPTED:
            break
        budget = min(2 * budget, cap)
    return budget
