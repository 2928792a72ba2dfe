"""Neural likelihood estimation for tables of rows: p(θ | y) ∝ prior(θ) q(y | θ, conditions).

The rows are independent trials, or those of a data set that has conditions of its own. One fit
serves any number of them. q is a logarithmic pool of a few networks with equal weights. Each learns
from half of the simulations, so each is about as far from the pool as the pool is from the truth.
Their Kolmogorov distances from the pool therefore estimate its error. What they share, such as an
edge that is still too soft, shows in how far the posterior moved in the last part of the training.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.special import logsumexp, softmax

from kaspe.arrays import Array, ArrayFunction
from kaspe.density.blend import Density
from kaspe.density.clustering import fit_proposal
from kaspe.density.projection import project
from kaspe.density.sampler import Draws, importance_sample, reweighting_distances
from kaspe.density.tempering import Particles, temper
from kaspe.diagnostics.trials import check_rows, check_values
from kaspe.errors import KaspeError
from kaspe.method.evaluate.error import TRAINING_SHIFT
from kaspe.method.evaluate.metrics import kolmogorov
from kaspe.method.likelihood.row_training import FEWEST_SIMULATIONS, RowTrainingSet
from kaspe.method.likelihood.rows import RowLikelihood, Rows
from kaspe.method.pool.conditioning import (
    BAND_LEVELS,
    NOT_REACHED,
    Conditioned,
    Ensemble,
    Observed,
    Predictive,
)
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Blocks
from kaspe.method.train.estimate import Estimate
from kaspe.method.train.held_out import count_useful
from kaspe.model.conditions import Design
from kaspe.model.priors import Prior, support_of
from kaspe.parallel import in_processes
from kaspe.runtime import Runtime
from kaspe.seeds import stream

SCREENING_STEPS = 400  # of each kind of noise
SPLITS = 2  # of the simulations into halves. A network with a memory costs more, and gets one
STEPS, ROWS_PER_STEP, TRIALS_PER_STEP = (800, 4000), 200, 50
PARTICLES, FEWEST_PARTICLES, PARTICLES_PER_PARAMETER = 500, 200, 30
GROWTH = 6  # tempering for many rows starts from the posterior of this many times fewer
DRAWS, FEWEST_DRAWS = 30_000, 1000
FEW_ROWS, MOST_THINNING = 20, 15  # more rows get fewer draws, by up to this factor
REPLICAS, CHECKED_REPLICAS, CHECKED_ROWS = 200, 10, 2000
MOST_ROWS = 2_000_000  # to learn from


@dataclass(frozen=True)
class RowFit:
    likelihoods: list[RowLikelihood]
    u: Array  # of the simulations
    extremes: Array  # (2, columns) of their values
    region: Region  # that they were drawn in
    particles: int  # for tempering
    draws: int  # for importance sampling, given few rows
    early: list[RowLikelihood] = field(default_factory=list)  # after a quarter of their training

    @property
    def has_memory(self) -> bool:
        return self.likelihoods[0].layout.has_memory

    def ensemble(self, data_sets: Sequence[Observed]) -> Ensemble:
        """The early likelihoods together are one more expert, which counts only in the error."""
        final = _equally(self.likelihoods, data_sets)
        early = [_equally(self.early, data_sets)] if self.early else []
        return Ensemble(
            final.experts + early,
            np.append(final.weights, [0] * len(early)),
            np.append(final.error_weights, [TRAINING_SHIFT**-2] * len(early)),
        )

    def condition(self, data: Observed, prior: Prior, rng: np.random.Generator) -> Conditioned:
        """The posterior of one data set, whose `y` is (rows, columns)."""
        thinning = np.clip(len(data.y) / FEW_ROWS, 1, MOST_THINNING)
        n = max(FEWEST_DRAWS, int(self.draws / thinning))
        weighted = self._sample(data, prior, n, rng)
        draws = weighted.resample(n, rng)
        density = project(draws, rng)
        squared_error = (
            np.mean(weighted.expert_distances() ** 2, axis=0)
            + self._training_error(data, draws[:FEWEST_DRAWS]) ** 2
            + kolmogorov(density.cdf(draws[:5000])) ** 2  # of the closed form
            + 1 / weighted.effective_size
        )
        # Even an ideal learner would shift the posterior by √(this share) standard deviations.
        share = (1 if self.has_memory else len(data.y)) / len(self.u)
        error = np.sqrt(squared_error + share / (2 * np.pi)).clip(max=1)
        found = self.assess(data, density, rng)
        checks = found.checks + [NOT_REACHED] * (not weighted.reached)
        return replace(found, error=support_of(prior).by_column(error), checks=checks)

    def _training_error(self, data: Observed, u: Array) -> Array:
        """(d,): what more training would still change in the marginals of the draws u."""
        log_ratios = self.ensemble([data]).log_ratios(u[:, None])[:, 0, len(self.likelihoods) :]
        return reweighting_distances(u, softmax(log_ratios.sum(1)) - 1 / len(u)) / TRAINING_SHIFT

    def assess(
        self, data: Observed, posterior: Density, rng: np.random.Generator, tests: int = 1
    ) -> Conditioned:
        """A posterior predictive check, with replicas from the learned likelihood."""
        q, table, k = self.likelihoods[0], data.y, len(self.likelihoods[0].layout.order)
        draws = posterior.sample(REPLICAS, rng)
        replicas = q.sample(draws, table, rng)
        some = replicas[: max(CHECKED_REPLICAS, CHECKED_ROWS // len(table))]
        u = np.repeat(draws[:10, None], 1 + len(some), axis=1)
        terms = logsumexp(q.each(Rows.of([table, *some]))(u), axis=0).reshape(-1, len(table))
        terms += rng.normal(0, 1e-3, terms.shape)  # or rounding would decide between equal rows
        # Rows that depend on each other can be compared only in how likely they are.
        compared = slice(0 if self.has_memory else k)
        checks = [
            check_values(table, self._unseen(table), data.labels),
            check_rows(table[:, compared], some[..., compared], terms, data.labels, tests),
        ]
        ranks = np.empty((0, self.u.shape[1] + 1))
        estimate = Estimate(posterior, [], ranks, count_useful(posterior, self.u, rng))
        return Conditioned(estimate, checks=checks, predictive=self._bands(data, replicas))

    def _bands(self, data: Observed, replicas: Array) -> Predictive:
        """Along a condition with many values, at best one that rises. Other trials are sorted."""
        k, rows = len(self.likelihoods[0].layout.order), len(data.y)
        y, replicas = data.y[:, :k], replicas[..., :k]
        x, axis, order = np.arange(1.0, rows + 1), "row", np.arange(rows)
        conditions = zip(data.labels[k:], data.y[:, k:].T, strict=True)
        if fine := [(name, c) for name, c in conditions if len(np.unique(c)) > max(2, rows / 2)]:
            axis, condition = min(fine, key=lambda each: np.any(np.diff(each[1]) < 0))
            x = condition[order := np.argsort(condition, kind="stable")]
        elif not self.has_memory:
            y, replicas, axis = np.sort(y, axis=0), np.sort(replicas, axis=1), "trials, sorted"
        bands = np.quantile(replicas[:, order], BAND_LEVELS, axis=0)
        return Predictive(y[order], bands, list(data.labels[:k]), x, axis)

    def _sample(self, data: Observed, prior: Prior, n: int, rng: np.random.Generator) -> Draws:
        margin, ensemble = self.region.with_margin(), _equally(self.likelihoods, [data])
        log_prior = partial(margin.log_prior, prior)

        def log_experts(u: Array) -> Array:
            logs = np.tile(log_prior(u)[:, None], len(ensemble.weights))
            if (possible := np.isfinite(logs[:, 0])).any():
                logs[possible] += ensemble.each(u[possible, None])[:, 0]
            return logs

        particles = self._temper(data, log_prior, margin.sample(prior, self.particles, rng), rng)
        draws = importance_sample(
            log_experts,
            n,
            rng,
            particles.u,
            weights=ensemble.weights,
            adaptations=[n // 4],
            enough=n / 3,
        )
        return replace(draws, power=particles.power)

    def _temper(
        self, data: Observed, log_prior: ArrayFunction, start: Array, rng: np.random.Generator
    ) -> Particles:
        """Particles near the posterior, from draws of the prior. Two networks suffice for that."""
        log_base, rows = log_prior, data.y
        if len(rows) > FEW_ROWS * GROWTH and not self.has_memory:
            few = replace(data, y=rng.permutation(rows)[: len(rows) // GROWTH])
            base = fit_proposal(self._temper(few, log_prior, start, rng).u, rng, 4).with_tails()
            start, log_base = base.sample(len(start), rng), base.log_prob
        pair = _equally(self.likelihoods[:2], [data])

        def log_ratio(u: Array) -> Array:
            return pair(u[:, None])[:, 0] + log_prior(u) - log_base(u)

        *_, particles = temper(start, log_base, log_ratio, rng)
        return particles

    def _unseen(self, table: Array) -> Array:
        """(rows, columns): whether each value is of a kind or a size that no simulation had."""
        low, high = self.extremes + np.ptp(self.extremes, axis=0) * [[-0.2], [0.2]]
        unseen = (table < low) | (table > high)
        q = self.likelihoods[0]
        columns, y = q.autoregression.reading.columns, table[:, q.layout.order]
        is_other = (columns.atom(y, np.arange(y.shape[1])) == 0) & ~np.isnan(y)
        unseen[:, q.layout.order[columns.is_categorical]] = is_other[:, columns.is_categorical]
        return unseen


def _equally(likelihoods: Sequence[RowLikelihood], data_sets: Sequence[Observed]) -> Ensemble:
    tables, equal = [data.y for data in data_sets], np.full(len(likelihoods), 1 / len(likelihoods))
    return Ensemble([q.of(tables) for q in likelihoods], equal, equal)


def fit_rows(
    blocks: Blocks,
    design: Design,
    gaps: float,
    prior: Prior,
    region: Region,
    max_steps: int | None,
    seed: int,
    runtime: Runtime,
) -> RowFit:
    """Learn the likelihood from simulations in `region` and its margin.

    `gaps` is the share of the observed values that are missing. Without `max_steps`, the training
    grows with the number of simulations.
    """
    training_set = RowTrainingSet.of(blocks, design, prior, region, MOST_ROWS, gaps)
    if training_set is None:
        raise KaspeError(
            f"Fewer than {FEWEST_SIMULATIONS} simulations are valid: the others hold NaN or "
            "infinity. Mend the simulator, or raise simulations."
        )
    u, values, rng = training_set.simulations.u, training_set.rows.values, stream(seed, "halves")
    useful = len(values) // (ROWS_PER_STEP if design.has_memory else TRIALS_PER_STEP)
    steps = max_steps or int(np.clip(useful, *STEPS))
    noise = training_set.best_noise(min(steps, SCREENING_STEPS), seed + 100, runtime)
    sides = [rng.random(len(u)) < 0.5 for _ in range(1 if design.has_memory else SPLITS)]
    halves = [side == x for side in sides for x in (True, False)]
    stages = in_processes(
        lambda i: training_set.only(halves[i]).fit_in_stages(noise, steps, seed + i, runtime),
        range(len(halves)),
    )
    fewest = max(FEWEST_PARTICLES, PARTICLES_PER_PARAMETER * support_of(prior).dimension)
    return RowFit(
        [final for _, final in stages],
        u,
        np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)]),
        region,
        runtime.scaled(PARTICLES, fewest),
        runtime.scaled(DRAWS, FEWEST_DRAWS),
        [early for early, _ in stages],
    )
