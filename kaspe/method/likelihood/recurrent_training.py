"""Fit the recurrent likelihood: choose the data's layout, train widely, then near the posterior.

Networks that differ only in their seeds make much the same mistake, which is too little training.
So the network is also kept as it was after a quarter of its steps. How far the posterior moves from
there to the end measures that shared error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kaspe.arrays import Array, ArrayFunction
from kaspe.density.clustering import fit_proposal
from kaspe.density.mixture import Mixture
from kaspe.density.support import Support
from kaspe.density.tempering import IMPOSSIBLE, highest_power, resample
from kaspe.method.likelihood.layout import Layout, layouts
from kaspe.method.likelihood.outcomes import Outcomes
from kaspe.method.likelihood.recurrent import Network, Reading, RecurrentLikelihood
from kaspe.method.likelihood.stepwise import StepKind
from kaspe.method.likelihood.tables import Tables
from kaspe.method.likelihood.training_set import TrainingSet, beats
from kaspe.method.simulate.table import Sample
from kaspe.networks.layers import weights_of
from kaspe.networks.objective import Objective
from kaspe.networks.training import reproducible, train
from kaspe.runtime import Runtime
from kaspe.seeds import stream
from kaspe.settings import NetworkSettings
from kaspe.workers import parallel_map

BATCH_VALUES, VALIDATION_VALUES, BASELINE_VALUES = 3000, 20_000, 1_500_000
WINDOW, WARM_UP = 256, 40  # rows of a long series in one training example; those that fill memory
SCREENING_STEPS, LONGER_STEPS, FEWEST_STEPS, MOST_EPOCHS = 120, 240, 300, 12
STEPS_PER_VALUE = 110  # of a data set, over which the errors add up
COVARIATE_COST = 0.002  # nats for each value, that a distribution for each row must gain
IID_BATCHES = 5  # i.i.d. values cost so much less that this many batches make one
REVERSED_VALUES, FEWEST_REVERSED = 300_000, 100  # values and data sets, to test a reversal
EARLY_SHARE = 0.25  # of the steps
RATES = 0.015, 0.01  # before and after that
# The later steps learn from the simulations nearest the posterior, and from a few of the others.
NEAR_SHARE, FAR_EVERY = 0.3, 12
NEAR_ROWS, NEAR_VALUES = 20_000, 6_000_000  # the nearest must reach one of these numbers


@dataclass(frozen=True)
class Trained:
    final: RecurrentLikelihood
    early: RecurrentLikelihood
    near: Mixture | None  # where the later steps learned, if not everywhere


def fit_recurrent(
    sample: Sample,
    tables: Tables,
    observed: Array | None,
    support: Support,
    most_steps: int,
    seed: int,
    runtime: Runtime,
) -> Trained:
    """Without `observed`, the likelihood is to serve all of the sample's region."""
    epoch = len(sample.u) * sample.s[0].size // BATCH_VALUES
    useful = min(MOST_EPOCHS * epoch, STEPS_PER_VALUE * sample.s[0].size)
    steps = min(most_steps, FEWEST_STEPS + useful)
    early = _best_layout(sample, tables, support, seed, runtime)
    early = _trained(early, sample, int(EARLY_SHARE * steps), RATES[0], seed + 1, runtime)
    near = None
    share = max(NEAR_SHARE, min(NEAR_ROWS, NEAR_VALUES / sample.s[0].size) / len(sample.u))
    if observed is not None and share < 1:
        near, is_near = _near(early, sample.u, observed, share, stream(seed, "near"))
        sample = sample[is_near]
    rest = int((1 - EARLY_SHARE) * steps)
    final = _trained(early, sample, rest, RATES[1], seed + 2, runtime)
    is_reversible = _is_reversible(final, sample)
    final, early = (replace(q, is_reversible=is_reversible) for q in (final, early))
    return Trained(final, early, near)


def _is_reversible(q: RecurrentLikelihood, sample: Sample) -> bool:
    """Whether q finds held-out data no less likely backwards, though it reads them in order."""
    layout, tables = q.reading.layout, q.reading.tables
    if tables.rising is not None or not (layout.has_memory or layout.width):
        return False
    rows = np.flatnonzero(sample.validation)[: REVERSED_VALUES // sample.s[0].size]
    u, y = sample.u[rows], sample.s[rows]
    return len(rows) >= FEWEST_REVERSED and not _needs_order(q, u, y, tables.reversed)


def _needs_order(q: RecurrentLikelihood, u: Array, y: Array, reorder: ArrayFunction) -> bool:
    """Whether q finds the data clearly less likely once their rows are in another order."""
    return beats(np.nan_to_num(q(u, y) - q(u, reorder(y)), nan=-IMPOSSIBLE))


def _best_layout(
    sample: Sample, tables: Tables, support: Support, seed: int, runtime: Runtime
) -> RecurrentLikelihood:
    """After a short training. A later layout must beat an earlier one by more than chance."""
    size = sample.s[0].size
    rows = np.flatnonzero(sample.validation)[: max(50, 5 * VALIDATION_VALUES // size)]
    u, y = sample.u[rows], sample.s[rows]
    untrained = _untrained(sample, tables, BASELINE_VALUES, support, seed, runtime)

    def further(likelihoods: list[RecurrentLikelihood], steps: int) -> list[RecurrentLikelihood]:
        return parallel_map(
            lambda q: _trained(q, sample, steps, RATES[0], seed, runtime),
            likelihoods,
            runtime.processes,
        )

    def preferred(likelihoods: list[RecurrentLikelihood]) -> RecurrentLikelihood:
        scores = [
            np.nan_to_num(q(u, y), nan=IMPOSSIBLE) - COVARIATE_COST * size * q.reading.layout.by_row
            for q in likelihoods
        ]
        best = 0
        for j, score in enumerate(scores):
            gain = np.mean(score - scores[0])
            runtime.log(f"As {likelihoods[j].name}, the data gain {gain:.2f} nats.")
            best = j if beats(score - scores[best]) else best
        return likelihoods[best]

    *simpler, richest = layouts(tables.width)
    screened = further([untrained(layout, False) for layout in simpler], SCREENING_STEPS)
    if preferred([screened[0], screened[-1]]).reading.layout.by_row:  # else the rows are alike
        screened += further([untrained(richest, False)], SCREENING_STEPS)
    # A larger network learns more slowly, which can hide a weak dependence between the rows.
    # But then it still tells the rows' true order from a shuffled one.
    ordered = screened[1]
    is_ordered = tables.rising is None and _needs_order(
        ordered, u, y, partial(tables.shuffled, seed=seed)
    )
    q, steps = preferred(screened[is_ordered:]), SCREENING_STEPS
    if is_ordered and q.reading.layout.by_row:
        # Covariates have a head start from least squares, so the two train further. A memory can
        # also learn a row's place by counting, so it too must prove its worth.
        pair = [ordered, q] if q.reading.layout.has_memory else [q, ordered]
        q, steps = preferred(further(pair, LONGER_STEPS)), steps + LONGER_STEPS
    layout = q.reading.layout
    if q.reading.outcomes.are_continuous:
        [normal] = further([untrained(layout, True)], steps)
        gains = np.nan_to_num(q(u, y) - normal(u, y), nan=-IMPOSSIBLE)
        runtime.log(f"A mixture gains {gains.mean():.2f} nats on normal noise.")
        q = q if beats(gains) else normal
    if not layout.by_row:
        return q
    # Each row has coefficients of its own, whose noise no network can undo.
    thorough = _untrained(sample, tables, 12 * BASELINE_VALUES, support, seed, runtime)
    return thorough(layout, q.reading.outcomes.is_normal)


def _untrained(
    sample: Sample, tables: Tables, most_values: int, support: Support, seed: int, runtime: Runtime
) -> Callable[[Layout, bool], RecurrentLikelihood]:
    """For any layout, with normal noise or not: the least-squares fit with a new network on top."""
    some = sample[np.arange(len(sample.u)) < max(2000, most_values // sample.s[0].size)]
    values = tables(some.s)[0]
    prepared = TrainingSet.of(replace(some, s=values), support, seed, runtime, jointly=False)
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


def _near(
    q: RecurrentLikelihood, u: Array, observed: Array, share: float, rng: np.random.Generator
) -> tuple[Mixture, Array]:
    """q's posterior, tempered so that it rests on many simulations; and which lie nearest to it."""
    points = u[:: 1 + len(u) // 1500]
    logs = np.nan_to_num(q(points, observed[None]), nan=IMPOSSIBLE).clip(IMPOSSIBLE)
    power = highest_power(logs, 50 + 15 * u.shape[1], 0.5)
    near = fit_proposal(points[resample(power * logs, 2000, rng)], rng, 2)
    closeness = near.log_prob(u)
    # Where the data say little, the posterior itself covers more than that share.
    covered = np.quantile(near.log_prob(points[resample(2 * power * logs, 2000, rng)]), 0.01)
    level = min(np.quantile(closeness, 1 - share), covered)
    return near, (closeness >= level) | (np.arange(len(u)) % FAR_EVERY == 0)


def _trained(
    q: RecurrentLikelihood, sample: Sample, steps: int, rate: float, seed: int, runtime: Runtime
) -> RecurrentLikelihood:
    objective = _Windows(q, sample)
    values = BATCH_VALUES * (IID_BATCHES if q.reading.is_iid and steps > SCREENING_STEPS else 1)
    settings = NetworkSettings(
        max_steps=steps, batch_size=max(4, values // objective.size), learning_rate=rate
    )
    validation = np.flatnonzero(sample.validation)[: max(20, VALIDATION_VALUES // objective.size)]
    name = f"likelihood of {q.name}, {steps} steps, seed {seed}"
    with reproducible(seed):
        train(objective, np.flatnonzero(sample.training), validation, settings, seed, runtime, name)
    return replace(q, weights=weights_of(objective.network))


class _Windows(Objective):
    """A batch of data sets shares one window of rows, which its first members' numbers decide."""

    # Long data add up gains that are too small for the validation set to show. So only a loss
    # that has clearly risen is a stall.
    progress = -0.003

    def __init__(self, q: RecurrentLikelihood, sample: Sample) -> None:
        self.reading, (rows, channels) = q.reading, q.reading.baseline.noise.shape
        self.features, self.y = self.reading.features(sample.u).astype(np.float32), sample.s
        super().__init__(q.network(), [np.empty((0, 1))])
        lines = 8 * self.reading.layout.width
        self.warm_up = max(WARM_UP, lines // 2) * bool(lines or self.reading.layout.has_memory)
        window = max(WINDOW, 2 * lines)
        self.window = rows if rows < 1.5 * window else window
        self.size = self.window * channels

    def _losses(self, weights: Array, rows: Array) -> Tensor:
        self.assign(weights)
        spare = len(self.reading.codes) - self.window
        start = np.random.default_rng(rows[:3]).integers(
            -self.window // 4, spare + self.window // 2
        )
        start = int(np.clip(start, 0, spare))
        inputs = self.reading.inputs(self.y[rows], slice(start, start + self.window))
        losses = self.network(torch.from_numpy(self.features[rows]), inputs, start)
        return losses[:, self.warm_up if start else 0 :].flatten()
