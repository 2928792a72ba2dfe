"""Fit the recurrent likelihood: screen its forms, train widely, then near the posterior.

Networks that differ only in their seeds make much the same mistake, which is too little training.
So the network is also kept as it was after about a quarter of its steps. How far the posterior
moves from there to the end measures that shared error.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.density.clustering import fit_proposal
from kaspe.density.mixture import Mixture
from kaspe.density.support import Support
from kaspe.density.tempering import IMPOSSIBLE, highest_power, resample
from kaspe.method.likelihood.recurrent import RecurrentLikelihood
from kaspe.method.likelihood.recurrent_steps import BATCH_VALUES, RATES, trained
from kaspe.method.likelihood.screening import Screening, needs_order
from kaspe.method.likelihood.tables import Tables
from kaspe.method.simulate.table import Sample
from kaspe.runtime import Runtime
from kaspe.seeds import stream

FEWEST_STEPS, MOST_EPOCHS = 300, 12
STEPS_PER_VALUE = 110  # of a data set, over which the errors add up
REVERSED_VALUES, FEWEST_REVERSED = 300_000, 100  # values and data sets, to test a reversal
STAGES = 0.15, 0.12, 0.73  # shares of the steps: on all simulations, to the early network, the rest
# The later steps learn from the simulations nearest the posterior, and from a few of the others.
NEAR_SHARE, FAR_EVERY = 0.3, 40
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
    first, second, third = (math.ceil(share * steps) for share in STAGES)
    q = Screening(sample, tables, support, seed, runtime).winner()
    q, near = trained(q, sample, first, RATES[0], seed + 1, runtime), None
    share = max(NEAR_SHARE, min(NEAR_ROWS, NEAR_VALUES / sample.s[0].size) / len(sample.u))
    if observed is not None and share < 1:
        near, is_near = _near(q, sample.u, observed, share, stream(seed, "near"))
        sample = sample[is_near]
    # Both learn from the same simulations, so that they differ only in how long they trained.
    early = trained(q, sample, second, RATES[1], seed + 3, runtime)
    final = trained(early, sample, third, RATES[1], seed + 2, runtime)
    is_reversible = _is_reversible(final, sample)
    final, early = (replace(q, is_reversible=is_reversible) for q in (final, early))
    return Trained(final, early, near)


def _is_reversible(q: RecurrentLikelihood, sample: Sample) -> bool:
    """Whether q finds held-out data no less likely backwards, though it reads them in order."""
    if q.reading.tables.rising is not None or q.reading.baseline.noise.shape[q.reading.axis] == 1:
        return False
    rows = np.flatnonzero(sample.validation)[: REVERSED_VALUES // sample.s[0].size]
    u, y = sample.u[rows], sample.s[rows]
    return len(rows) >= FEWEST_REVERSED and not needs_order(q, u, y, q.reading.reversed)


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
