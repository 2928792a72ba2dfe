"""Learn the likelihoods that join the networks' fit in a pool, and the weights of that pool."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import cast

import numpy as np
from scipy.special import softmax

from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.density.sampler import reweighting_distances
from kaspe.density.support import Support
from kaspe.method.evaluate.metrics import kolmogorov
from kaspe.method.likelihood.finite import nearby
from kaspe.method.likelihood.interface import Likelihood
from kaspe.method.likelihood.product import Storable, training_set_for
from kaspe.method.likelihood.recurrent import RecurrentLikelihood
from kaspe.method.likelihood.recurrent_training import Trained, fit_recurrent
from kaspe.method.likelihood.stepwise import StepwiseLikelihood
from kaspe.method.likelihood.tables import Tables
from kaspe.method.likelihood.training_set import JOINT_KINDS, TrainingSet, beats
from kaspe.method.pool.pooling import Experts
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Blocks, Sample, first_valid, pick
from kaspe.method.train.estimate import ContrastiveSets
from kaspe.model.priors import Prior, support_of
from kaspe.readers.data.view import SHORT, View
from kaspe.runtime import Runtime
from kaspe.seeds import stream


@dataclass(frozen=True)
class Workload:
    """The most that is spent on the likelihoods."""

    rows: int  # simulations to learn from
    values: int  # in all of them together
    steps: int
    recurrent_steps: int
    forms: int  # the best ones of which join the pool
    draws: int  # from the pool, for one data set
    validation_values: int  # in the contrastive sets' data
    with_half: bool = True  # one more likelihood, from half of the simulations


THOROUGH = Workload(150_000, 50_000_000, 4000, 6000, 3, 40_000, 250_000)
# Enough to estimate another fit's error.
BRIEF = Workload(12_000, 3_000_000, 700, 0, 1, 4000, 50_000)
DRAWS_PER_STEP = 10
REFITTED_VALUES = 25_000_000
NEAR_SETS = 0.5  # the share of the contrastive sets that judge a likelihood trained near the data
FEWEST_RECURRENT, MOST_JOINT = 12, 64  # values. Between them, data are learned in both ways
# Long data get fewer draws from the pool, and fewer points in each contrastive set.
DRAWN_VALUES, FEWEST_DRAWS, CONTRASTED_VALUES, FEWEST_CONTRASTED = 2_000_000, 3000, 2400, 12


def thorough(max_steps: int, simulations: int) -> Workload:
    """Whoever limits the networks' training wants a quick answer from the likelihoods too."""
    useful = min(THOROUGH.steps, 1200 + (simulations or THOROUGH.rows) // 12)
    steps = max(BRIEF.steps, min(max_steps or useful, useful))
    recurrent = min(2 * max_steps or THOROUGH.recurrent_steps, THOROUGH.recurrent_steps)
    return replace(
        THOROUGH,
        steps=steps,
        recurrent_steps=recurrent,
        draws=min(THOROUGH.draws, DRAWS_PER_STEP * steps),
    )


@dataclass(frozen=True)
class Data:
    """What a likelihood is of: the raw data, or a summary."""

    observed: Array  # or a typical simulation, where a fit serves many data sets
    fitted: Blocks  # the rows that the networks were offered, in the same order
    everything: Blocks  # from whatever round
    view: View | None = None  # of raw data

    @classmethod
    def of(
        cls,
        observed: Array | None,
        fitted: Blocks,
        everything: Blocks,
        view: View | None = None,
    ) -> "Data":
        if observed is None:
            some = first_valid(fitted, 200).summaries
            sizes = np.abs(some).reshape(len(some), -1).max(1)
            observed = some[np.argsort(sizes)[len(some) // 2]]
        return cls(observed, fitted, everything, view)

    def only(self, columns: Array) -> "Data":
        def cut(blocks: Blocks) -> Blocks:
            return lambda: (replace(b, summaries=b.summaries[:, columns]) for b in blocks())

        return Data(self.observed[columns], cut(self.fitted), cut(self.everything))


@dataclass(frozen=True)
class Pool:
    """The likelihoods, and what held-out simulations say of them. Expert 0 is the networks' fit."""

    likelihoods: list[Storable]
    early: RecurrentLikelihood | None  # the last of them, after a quarter of its training
    domain: Region  # where they were learned
    weights: Array  # (experts,)
    expert_losses: Array  # (experts,): on the validation set
    losses: Array  # the pool's, on each simulation of the validation set
    ranks: Array  # of the test set's true parameters, under the pool
    network_ranks: Array  # and under the networks alone
    miscalibration: Array  # (d,): the Kolmogorov distance of the pool's ranks, in both sets
    held_out: int  # the number of those ranks
    draws: int  # to take for one data set

    def sample(
        self, fit: Density, observed: Array, prior: Prior, rng: np.random.Generator
    ) -> tuple[Array, Array, bool]:
        """As `Experts.sample`. The data set's θ may lie beyond the region, in its margin."""
        used = np.append(True, self.weights[1:] > 0)  # the others are not worth evaluating
        experts = Experts(
            list(compress(self.likelihoods, used[1:])), partial(self.domain.log_prior, prior)
        )
        draws, found, reached = experts.sample(fit, observed, self.weights[used], self.draws, rng)
        distances = np.zeros((len(used), draws.shape[1]))
        distances[used] = found
        return draws, distances, reached

    def training_error(self, draws: Array, observed: Array) -> Array:
        """(d,): what more training would still change in the marginals of the pool's `draws`.

        If the error falls as the root of the steps, the marginals move by √3 times their final
        error during the last three quarters.
        """
        if not (self.early and self.weights[-1]):
            return np.zeros(draws.shape[1])
        u, y = draws[:FEWEST_DRAWS], observed[None]
        log_ratios = np.nan_to_num(self.early(u, y) - self.likelihoods[-1](u, y))
        excess = softmax(self.weights[-1] * log_ratios) - 1 / len(u)
        return reweighting_distances(u, excess) / np.sqrt(3)


def learn_pool(
    contrastive_sets: ContrastiveSets,
    data: Data,
    known: Sequence[Likelihood],
    prior: Prior,
    region: Region,
    near: Region,
    workload: Workload,
    seed: int,
    runtime: Runtime,
) -> Pool:
    """Learn from the simulations that are `near` the posterior, in `region` and its margin.

    `known` are the likelihoods that an automatic summary was made from.
    """
    rng, size = stream(seed, "pool"), data.observed.size
    domain = Region([*region.with_margin().truncations, *near.truncations])
    log_prior = partial(Region([*region.truncations, *near.truncations]).log_prior, prior)
    learner = _Learner(data, domain, support_of(prior), workload, seed, runtime)
    recurrent = learner.recurrent(is_centred=bool(near.truncations))
    # A long list is seen as pieces that repeat each other, so their product would count it twice.
    is_long_list = recurrent and data.view and data.view.rising is not None and size > SHORT
    quick = [] if is_long_list else [*known, *learner.quick(has_some=bool(known))]
    likelihoods = [*quick, recurrent.final] if recurrent else quick

    most = max(150, workload.validation_values // size)
    if recurrent and recurrent.near:
        contrastive_sets = contrastive_sets.nearest(recurrent.near, NEAR_SETS)
    sets = contrastive_sets.of_size(max(FEWEST_CONTRASTED, CONTRASTED_VALUES // size))
    validation = sets[np.flatnonzero(sets.validation)[:most]]
    testing = sets[np.flatnonzero(~sets.validation)[: max(150, most // 2)]]
    y = pick(data.fitted, np.concatenate([validation.position, testing.position])).summaries
    validated = Experts(likelihoods, log_prior).weigh(validation, y[: len(validation.u)])

    # The summary's regimes were trained only roughly. They get more if they are a rival even so.
    if recurrent and known and _has_regimes(known[0]):
        each = validated.expert_losses()
        if not beats(each[1] - each[-1]):
            better = learner.more_fully(cast(StepwiseLikelihood, known[0]))
            scored = Experts(better, log_prior).weigh(validation, y[: len(validation.u)])
            ratios = np.dstack([scored.log_ratios, validated.log_ratios[..., 1 + len(known) :]])
            likelihoods = [*better, *likelihoods[len(known) :]]
            validated = replace(validated, log_ratios=ratios)

    # A flexible likelihood goes furthest astray on real data that are unlike the simulations. So it
    # is left out where the summary's simpler one does better even on those.
    losses, experts = validated.expert_losses().mean(1), Experts(likelihoods, log_prior)
    if recurrent and known and losses[1] < losses[-1]:
        simpler = replace(validated, log_ratios=validated.log_ratios[..., :-1])
        weights = np.append(simpler.best_weights(), 0)
    else:
        weights = validated.best_weights()
    tested = experts.weigh(testing, y[len(validation.u) :]) if len(testing.u) else None
    ranks, network_ranks = (
        tested.ranks(pool, rng) if tested else np.empty((0, contrastive_sets.u.shape[2] + 1))
        for pool in (weights, np.eye(len(weights))[0])
    )
    all_ranks = np.vstack([validated.ranks(weights, rng), ranks])
    return Pool(
        cast(list[Storable], likelihoods),
        recurrent.early if recurrent else None,
        domain,
        weights,
        losses,
        validated.losses(weights),
        ranks,
        network_ranks,
        kolmogorov(all_ranks[:, :-1]),
        len(all_ranks),
        min(workload.draws, max(FEWEST_DRAWS, DRAWN_VALUES // size)),
    )


def _has_regimes(q: Likelihood) -> bool:
    return isinstance(q, StepwiseLikelihood) and q.kind.regimes


@dataclass(frozen=True)
class _Learner:
    """Learns likelihoods from the simulations in `domain`, which it reads once."""

    data: Data
    domain: Region
    support: Support
    workload: Workload
    seed: int
    runtime: Runtime

    @cached_property
    def sample(self) -> Sample:
        observed = self.data.observed
        most = min(self.workload.rows, self.workload.values // observed.size + 500)
        return nearby(self.data.everything, observed, self.domain, most).finite

    def recurrent(self, is_centred: bool) -> Trained | None:
        """For raw data that are one table or list, of more than a few values."""
        view, observed, steps = self.data.view, self.data.observed, self.workload.recurrent_steps
        if not (view and view.is_one_table and steps and observed.size >= FEWEST_RECURRENT):
            return None
        tables = Tables.of(observed.shape, observed, view.rising)
        centre = observed if is_centred else None
        return fit_recurrent(
            self.sample, tables, centre, self.support, steps, self.seed, self.runtime
        )

    def quick(self, has_some: bool) -> list[Likelihood]:
        """The joint and the stepwise forms, unless an automatic summary has brought them."""
        size, workload, found = self.data.observed.size, self.workload, list[Likelihood]()
        rest = self.support, self.seed, self.runtime
        if not has_some:
            shapes = self.data.view.shapes if self.data.view else ()
            training_set = training_set_for(self.sample, shapes, *rest)
            steps = workload.steps // (1 if size <= SHORT else 2)
            found += training_set.best(steps, workload.forms, workload.with_half)
        if workload.forms > 1 and SHORT < size <= MOST_JOINT:
            steps = min(workload.steps, 300 + len(self.sample.u) // 2)
            found.append(TrainingSet.of(self.sample, *rest, True).fit(JOINT_KINDS[0], steps))
        return found

    def more_fully(self, rough: StepwiseLikelihood) -> list[Likelihood]:
        most = min(len(self.sample.u), REFITTED_VALUES // self.data.observed.size + 500)
        some = self.sample[np.arange(len(self.sample.u)) < most]
        training_set = TrainingSet.of(some, self.support, self.seed, self.runtime)
        return training_set.fit_fully(rough.kind, self.workload.steps * 5 // 8, with_half=True)
