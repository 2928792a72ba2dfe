"""Choose a recurrent likelihood's layout and noise, by held-out loss after a short training.

A later candidate must beat an earlier one by more than chance. Where a short training may mislead,
the two rivals train further.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from kaspe.arrays import Array, ArrayFunction
from kaspe.density.support import Support
from kaspe.density.tempering import IMPOSSIBLE
from kaspe.method.likelihood.layout import Layout, layouts
from kaspe.method.likelihood.outcomes import Outcomes
from kaspe.method.likelihood.recurrent import Network, Reading, RecurrentLikelihood
from kaspe.method.likelihood.recurrent_steps import BRIEF_STEPS, RATES, trained
from kaspe.method.likelihood.stepwise import StepKind
from kaspe.method.likelihood.tables import Tables
from kaspe.method.likelihood.training_set import TrainingSet, beats
from kaspe.method.simulate.table import Sample
from kaspe.networks.layers import weights_of
from kaspe.networks.training import reproducible
from kaspe.runtime import Runtime
from kaspe.workers import parallel_map

HELD_OUT_VALUES, BASELINE_VALUES = 100_000, 1_500_000
LONGER_STEPS = 240
COVARIATE_COST = 0.002  # nats for each value, that a distribution for each row must gain
CLEAR_LEAD = 0.03  # nats for each value, that more training would not make up


@dataclass(frozen=True)
class Candidate:
    q: RecurrentLikelihood
    steps: int  # so far
    scores: Array  # the log likelihood of each held-out data set, less the cost of covariates

    @property
    def layout(self) -> Layout:
        return self.q.reading.layout


@dataclass(frozen=True)
class Screening:
    sample: Sample
    tables: Tables
    support: Support
    seed: int
    runtime: Runtime

    def winner(self) -> RecurrentLikelihood:
        best = self._best_layout()
        if best.q.reading.outcomes.are_continuous:
            best = self._best_noise(best)
        if not best.layout.by_row:
            return best.q
        # Each row has coefficients of its own, whose noise no network can undo.
        thorough = self._least_squares(12 * BASELINE_VALUES)
        return thorough(best.layout, best.q.reading.outcomes.is_normal)

    def _best_layout(self) -> Candidate:
        *simpler, richest = layouts(self.tables.width)
        screened = self._screened(simpler)
        if self._preferred([screened[0], screened[-1]]).layout.by_row:  # else the rows are alike
            screened += self._screened([richest])
        # A larger network learns more slowly, which can hide a weak dependence between the rows.
        # But then it still tells the rows' true order from a shuffled one.
        ordered, shuffled = screened[1], partial(self.tables.shuffled, seed=self.seed)
        is_ordered = self.tables.rising is None and needs_order(
            ordered.q, *self._held_out, shuffled
        )
        best = self._preferred(screened[is_ordered:])
        if not (is_ordered and best.layout.by_row):
            return best
        # Covariates have a head start from least squares. A memory can also learn a row's place by
        # counting, so it too must prove its worth.
        return self._after_longer([ordered, best] if best.layout.has_memory else [best, ordered])

    def _best_noise(self, mixture: Candidate) -> Candidate:
        """A mixture starts faster: its spread stands in for what is not yet learned."""
        normal = self._trained(self._untrained(mixture.layout, True), 0, mixture.steps)
        best = self._preferred([normal, mixture])
        lead = np.median(mixture.scores - normal.scores) / self.sample.s[0].size
        is_close = best is mixture and lead < CLEAR_LEAD
        return self._after_longer([normal, mixture]) if is_close else best

    def _preferred(self, candidates: list[Candidate]) -> Candidate:
        first = best = candidates[0]
        for other in candidates[1:]:
            gain = np.mean(other.scores - first.scores)
            self.runtime.log(f"As {other.q.name}, the data gain {gain:.2f} nats on {first.q.name}.")
            best = other if beats(other.scores - best.scores) else best
        return best

    def _screened(self, some: list[Layout]) -> list[Candidate]:
        return parallel_map(
            lambda q: self._trained(q, 0, BRIEF_STEPS),
            [self._untrained(layout, False) for layout in some],
            self.runtime.processes,
        )

    def _after_longer(self, rivals: list[Candidate]) -> Candidate:
        longer = parallel_map(
            lambda x: self._trained(x.q, x.steps, LONGER_STEPS), rivals, self.runtime.processes
        )
        return self._preferred(longer)

    def _trained(self, q: RecurrentLikelihood, so_far: int, steps: int) -> Candidate:
        # A checkpoint is known by its seed, so no two trainings of one network may share one.
        q = trained(q, self.sample, steps, RATES[0], self.seed + so_far, self.runtime)
        cost = COVARIATE_COST * self.sample.s[0].size * q.reading.layout.by_row
        scores = np.nan_to_num(q(*self._held_out), nan=IMPOSSIBLE) - cost
        return Candidate(q, so_far + steps, scores)

    @cached_property
    def _held_out(self) -> tuple[Array, Array]:
        most = max(50, HELD_OUT_VALUES // self.sample.s[0].size)
        rows = np.flatnonzero(self.sample.validation)[:most]
        return self.sample.u[rows], self.sample.s[rows]

    @cached_property
    def _untrained(self) -> Callable[[Layout, bool], RecurrentLikelihood]:
        return self._least_squares(BASELINE_VALUES)

    def _least_squares(self, most_values: int) -> Callable[[Layout, bool], RecurrentLikelihood]:
        """For any layout, with normal noise or not: that fit, with a new network on top."""
        sample, tables, seed = self.sample, self.tables, self.seed
        some = sample[np.arange(len(sample.u)) < max(2000, most_values // sample.s[0].size)]
        values = tables(some.s)[0]
        prepared = TrainingSet.of_rows(some, values, self.support, seed, self.runtime)
        outcomes = Outcomes.of(values[:2000], np.ptp(values[:2000], axis=0) > 0)

        def untrained(layout: Layout, is_normal: bool) -> RecurrentLikelihood:
            has_lags = layout.has_memory and not layout.width
            start = prepared.start_for(StepKind(layout.name, 1, layout.by_row, has_lags))
            reading = Reading(
                layout,
                tables,
                start.features,
                start.transform,
                replace(outcomes, is_normal=is_normal),
                start.baseline,
                start.codes,
            )
            with reproducible(seed):
                return RecurrentLikelihood(reading, weights_of(Network(reading)))

        return untrained


def needs_order(q: RecurrentLikelihood, u: Array, y: Array, reorder: ArrayFunction) -> bool:
    """Whether q finds the data clearly less likely once their rows are in another order."""
    return beats(np.nan_to_num(q(u, y) - q(u, reorder(y)), nan=-IMPOSSIBLE))
