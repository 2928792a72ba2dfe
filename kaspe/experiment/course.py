"""The attempts that an experiment makes, and the judgements that lead from one to the next.

A budget that grows extends the simulations of the last, until it is found to be enough. And when
the data have changed, it must be known whether the cached simulations reach them. A robust fit
starts again whenever it has found more values to set aside.
Each such judgement is a stage, which a rule runs as a checkpoint.
"""

from collections.abc import Generator
from dataclasses import asdict, replace
from pathlib import Path

from kaspe.errors import KaspeError
from kaspe.experiment.attempt import Attempt
from kaspe.experiment.budget import Budget
from kaspe.experiment.cache import Cache
from kaspe.experiment.cost import divide_work, require_room
from kaspe.experiment.facts import NO_SIMULATOR
from kaspe.experiment.matching import ONLY_ONE_DATA_SET
from kaspe.experiment.place import Place
from kaspe.experiment.problem import Problem
from kaspe.experiment.robust import without_flagged
from kaspe.experiment.scheduling import histories, remember, schedule_rounds
from kaspe.experiment.truncation_data import (
    TruncationData,
    earlier_truncation_data,
    present_truncation_data,
)
from kaspe.experiment.upstream import Output
from kaspe.method.simulate.budget import abc_schedule
from kaspe.readers.config.study import Experiment
from kaspe.stages.files import BudgetFile, FindingsFile
from kaspe.stages.judging import judge_budget, judge_reach
from kaspe.stages.misfit import judge_misfit
from kaspe.stages.truncation import judge_region
from kaspe.store.digests import digest
from kaspe.store.history import Schedule
from kaspe.store.migration import adopt_simulations
from kaspe.store.storage import read

# They yield a judgement to make, and are sent its file. They may return another problem.
Steps = Generator[Output, Path, Problem | None]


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
        return self.question is not None and self.question[0] in (judge_region, judge_reach)

    @property
    def due(self) -> Attempt:
        """As far as it is run now: the baselines wait until an error has settled the budget."""
        attempt = self.attempt
        if not (self.question and attempt.experiment.wanted_error):
            return attempt
        own = {key: x for key, x in attempt.schedules.items() if key[1] in ("", "kaspe")}
        experiment = attempt.experiment.model_copy(update={"methods": ["kaspe"]})
        return replace(attempt, experiment=experiment, schedules=own)

    def answer(self, judgement: Path) -> None:
        try:
            self.question = self._steps.send(judgement)
        except StopIteration:
            self.question = None

    def _run(self, blank: Attempt) -> Steps:
        _require_methods(blank)
        if not blank.cache.only_follows:
            adopt_simulations(blank.store, blank.name)
        while problem := (yield from self._place(blank)):
            blank = replace(blank, problem=problem)
        return None

    def _place(self, blank: Attempt) -> Steps:
        problem, cache = blank.problem, blank.cache
        if not (data_sets := problem.data_sets):
            return (yield from self._grow(blank))
        known = earlier_truncation_data(problem, data_sets, cache)
        if earlier := next((own for own in known if _has_rounds(blank, own)), None):
            smaller = yield from self._grow(replace(blank, truncation_data=earlier))
            if smaller or not _may_be_out_of_reach(self.attempt):
                return smaller
            if read((yield judge_reach, Place(self.attempt, "kaspe", 0)), "within_reach", bool):
                return None
        present = present_truncation_data(problem, data_sets, cache)
        return (yield from self._grow(replace(blank, truncation_data=present)))

    def _grow(self, blank: Attempt) -> Steps:
        placed, budget, earlier = blank.truncation_data, Budget(blank), list[Attempt]()
        given = blank.experiment
        step: tuple[int, float] | None = budget.first, given.effort
        while step:
            simulations, effort = step
            words = _robust_words(blank)
            words += [f"placement{placed.number}"] if placed and placed.number > 1 else []
            words += [f"budget{simulations}"] * budget.may_grow
            words += [f"effort{effort / given.effort:.0f}x"] * (effort != given.effort)
            own = given.model_copy(update={"effort": effort})
            attempt = replace(
                blank,
                experiment=own,
                simulations=simulations,
                label=".".join(words),
                earlier=earlier,
            )
            yield from self._schedule(attempt)
            if attempt.is_robust and (smaller := (yield from self._set_aside(attempt))):
                return smaller
            if not budget.may_grow:
                break
            judged = BudgetFile((yield judge_budget, Place(attempt, "kaspe")))
            step, earlier = budget.after(attempt, judged), [*earlier, attempt]
        return None

    def _set_aside(self, attempt: Attempt) -> Steps:
        found = FindingsFile((yield judge_misfit, Place(attempt, attempt.main).last())).findings
        return (
            without_flagged(attempt.problem, found, attempt.seed, attempt.cache) if found else None
        )

    def _schedule(self, attempt: Attempt) -> Generator[Output, Path, None]:
        self.attempt = attempt
        if "abc" in attempt.methods:  # refuses a budget that is too small
            abc = attempt.experiment.abc
            abc_schedule(abc, abc.simulations or attempt.simulations)
        if not attempt.experiment.table:
            yield from self._judge_regions(attempt)
        if not attempt.cache.only_follows:
            require_room([attempt])
            divide_work(attempt)
            remember(attempt)
        self.attempts[attempt.label] = attempt

    def _judge_regions(self, attempt: Attempt) -> Generator[Output, Path, None]:
        """Schedules the rounds, until no region is used that was placed for other data unjudged."""
        held, unjudged = dict[str, int](), dict[str, Schedule]()

        def judge(old: Schedule) -> int | None:
            label = ".".join([*_robust_words(attempt), f"earlier{digest(asdict(old.request))[:8]}"])
            if label not in held:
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


def _robust_words(attempt: Attempt) -> list[str]:
    return [f"robust{attempt.problem.searches}"] if attempt.problem.searches else []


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
