"""A budget that is given as an error to reach or as a time to spend. It doubles until it is met.

On the way to an error, the effort doubles in its place while training is what the fit lacks.
"""

from kaspe.errors import KaspeError
from kaspe.experiment.attempt import Attempt
from kaspe.experiment.cost import speed_of
from kaspe.experiment.scheduling import histories
from kaspe.method.simulate.budget import block_rows, predictive_draws
from kaspe.method.truncate.schedule import automatic_sizes, first_budget
from kaspe.report.cost import duration
from kaspe.stages.files import BudgetFile
from kaspe.store.digests import digest
from kaspe.store.history import history_path

FEWEST_ACCEPTED = 200  # a budget at which a set acceptance would leave fewer is passed over
# A simulator may be slower near the posterior, so rounds start with this share of their time.
FIRST_SHARE_OF_TIME = 1 / 8
MOST_EFFORT = 4  # times the user's, on the way to an error
LEAST_GROWTH = 1.05  # of a budget, for the time that is left to be worth another round


class Budget:
    """All its numbers are simulations of one replicate."""

    def __init__(self, attempt: Attempt) -> None:
        self.attempt, experiment = attempt, attempt.experiment
        self.error, self.seconds = experiment.wanted_error, experiment.wanted_seconds
        self.rounds = experiment.rounds or (1 if attempt.summary.named else "auto")
        self.fewest = 100 * (self.rounds if isinstance(self.rounds, int) else 1)
        self.first = self.cap = experiment.most_simulations
        if experiment.table:
            self.first = self.cap = attempt.model.table_rows
            self.seconds = None
        elif self.seconds:
            allowed, self.cores = self._allowance(self.seconds)
            if self.rounds == 1:  # then the simulations are like those that were timed
                self.first = self.cap = min(self.cap, allowed)
            else:
                self.first = min(self.cap, max(self.fewest, int(FIRST_SHARE_OF_TIME * allowed)))
        if self.error and not experiment.table:
            self.first = min(self.first, self._first_for_error())
        self.may_grow = bool(self.error) or self.first < self.cap

    def after(self, attempt: Attempt, judged: BudgetFile) -> tuple[int, float] | None:
        """The next budget and effort, unless these were the last. An unknown error ends it too."""
        simulations, effort = attempt.simulations, attempt.experiment.effort
        if self.error and (judged.largest_error or 0) <= self.error:
            return None
        may_train_longer = (
            not self.seconds and effort < MOST_EFFORT * self.attempt.experiment.effort
        )
        if may_train_longer and attempt.is_short_of_training:
            return simulations, 2 * effort
        larger = min(2 * simulations, self.cap)
        if self.seconds:
            left = self.seconds - judged.seconds / self.cores
            more = self._affordable(left, self.cores, judged.seconds_each)
            larger = min(larger, simulations + more)
        is_worth_it = larger > simulations and larger >= min(self.cap, LEAST_GROWTH * simulations)
        return (larger, effort) if is_worth_it else None

    def _first_for_error(self) -> int:
        share, rounds = self.attempt.experiment.kernel.acceptance, self.rounds
        budget = first_budget(self.cap, rounds)
        while share != "auto" and budget < self.cap:
            last_round = automatic_sizes(budget)[-1] if rounds == "auto" else budget // int(rounds)
            if share * last_round >= FEWEST_ACCEPTED:
                break
            budget = min(2 * budget, self.cap)
        return budget

    def _allowance(self, seconds: float) -> list[int]:
        """The budget that seems to take this long, and on how many cores. It is remembered."""
        attempt, replicates = self.attempt, self.attempt.experiment.replicates
        (history, _), key = histories(attempt), digest([seconds, replicates])
        if key not in history.times:
            speed, cores = speed_of(attempt, 0.02 * seconds), attempt.cache.cores
            each = speed.seconds(1, 1 / block_rows(attempt.problem.size))
            if (budget := self._affordable(seconds, cores, each)) < self.fewest:
                needed = 1.1 * each * (self.fewest * replicates / cores + 20)
                raise KaspeError(
                    f"simulations.time: at {each:.2g} s each, that time allows {max(budget, 0)} "
                    f"simulations, and a fit needs {self.fewest}. They would take "
                    f"{duration(needed)}: give that time or more, or more cores."
                )
            history.times[key] = [budget, cores]
            history.write(history_path(attempt.store.folder, attempt.name))
        return history.times[key]

    def _affordable(self, seconds: float, cores: int, seconds_each: float) -> int:
        rows = seconds / max(seconds_each, 1e-9)
        rows -= predictive_draws(int(rows * cores), self.attempt.problem.size)  # on one core
        return int(float(f"{rows * cores / self.attempt.experiment.replicates:.3g}"))
