"""Learn the likelihoods that join the networks' fit in a pool, and the weights of that pool."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import cast

import numpy as np

from kaspe.arrays import Array
from kaspe.data.parts import Part, parts_of
from kaspe.data.view import SHORT, View
from kaspe.density.support import Support
from kaspe.method.evaluate.metrics import kolmogorov
from kaspe.method.likelihood.finite import nearby
from kaspe.method.likelihood.interface import Likelihood
from kaspe.method.likelihood.long_data import (
    MOST_ROWS,
    MOST_STEPS,
    MOST_VALUES,
    Learned,
    LongTrainingSet,
)
from kaspe.method.likelihood.training_set import FEWEST_AUTOREGRESSIVE, ShortTrainingSet, Storable
from kaspe.method.pool.pool import Early, Pool
from kaspe.method.pool.pooling import Experts
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Blocks, first_valid, pick
from kaspe.method.train.estimate import ContrastiveSets
from kaspe.model.priors import Prior, support_of
from kaspe.runtime import Runtime
from kaspe.seeds import stream


@dataclass(frozen=True)
class Workload:
    """The most that is spent on the likelihoods."""

    rows: int  # simulations to learn from
    values: int  # in all of them together
    steps: int
    autoregressive_steps: int
    forms: int  # the best ones of which join the pool
    draws: int  # from the pool, for one data set
    validation_values: int  # in the contrastive sets' data
    with_half: bool = True  # one more likelihood, from half of the simulations


THOROUGH = Workload(MOST_ROWS, MOST_VALUES, 4000, MOST_STEPS, 3, 40_000, 250_000)
# Enough to estimate another fit's error.
BRIEF = Workload(12_000, 3_000_000, 700, 0, 1, 4000, 50_000)
DRAWS_PER_STEP = 10
SIMILAR = 9  # data sets near the observation, that help to state the error
NEAR_SETS = 0.5  # the share of the contrastive sets that judge a likelihood trained near the data
# Long data get fewer draws from the pool, and fewer points in each contrastive set.
DRAWN_VALUES, FEWEST_DRAWS, CONTRASTED_VALUES, FEWEST_CONTRASTED = 1_200_000, 2500, 2400, 12


def thorough(max_steps: int, simulations: int) -> Workload:
    """Whoever limits the networks' training wants a quick answer from the likelihoods too."""
    useful = min(THOROUGH.steps, 1200 + (simulations or THOROUGH.rows) // 12)
    steps = max(BRIEF.steps, min(max_steps or useful, useful))
    return replace(
        THOROUGH,
        steps=steps,
        autoregressive_steps=min(2 * max_steps or MOST_STEPS, MOST_STEPS),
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


def learn_pool(
    contrastive_sets: ContrastiveSets,
    data: Data,
    known: Learned | None,
    prior: Prior,
    region: Region,
    near: Region,
    workload: Workload,
    seed: int,
    runtime: Runtime,
) -> Pool:
    """Learn from the simulations that are `near` the posterior, in `region` and its margin.

    `known` are the learners that an automatic summary was made from.
    """
    rng, size = stream(seed, "pool"), data.observed.size
    domain = Region([*region.with_margin().truncations, *near.truncations])
    log_prior = partial(Region([*region.truncations, *near.truncations]).log_prior, prior)
    is_centred, rest = bool(near.truncations), (support_of(prior), workload, seed, runtime)
    others, learned = ([], known) if known else _learn(data, domain, is_centred, *rest)
    learners = learned.learners if learned else []
    likelihoods = [*others, *(learner.final for learner in learners)]
    if learned and learned.near:
        contrastive_sets = contrastive_sets.nearest(learned.near, NEAR_SETS)
    sets = contrastive_sets.of_size(max(FEWEST_CONTRASTED, CONTRASTED_VALUES // size))
    most = max(150, workload.validation_values // size)
    validation = sets[np.flatnonzero(sets.validation)[:most]]
    testing = sets[np.flatnonzero(~sets.validation)[: max(150, most // 2)]]
    y = pick(data.fitted, np.concatenate([validation.position, testing.position])).summaries
    y, y_testing = np.split(y, [len(validation.u)])

    validated = Experts(likelihoods, log_prior).weigh(validation, y)
    losses, weights = validated.expert_losses().mean(1), validated.best_weights()
    shares = weights[1:].copy()
    if known:  # the networks know only what the learners have put into the summary
        shares[losses[1:].argmin()] += weights[0]
    early = [
        Early(j, learner.early, float(shares[j]))
        for j, learner in enumerate(learners, start=len(others))
        if learner.early and shares[j]
    ]
    used = np.append(True, weights[1:] > 0)
    ranks = network_ranks = np.empty((0, contrastive_sets.u.shape[2] + 1))
    if len(testing.u):
        tested = Experts(list(compress(likelihoods, used[1:])), log_prior).weigh(testing, y_testing)
        ranks, network_ranks = (
            tested.ranks(x, rng) for x in (weights[used], np.eye(used.sum())[0])
        )
    all_ranks = np.vstack([validated.ranks(weights, rng), ranks])
    return Pool(
        cast(list[Storable], likelihoods),
        early,
        domain,
        weights,
        losses,
        validated.losses(weights),
        ranks,
        network_ranks,
        kolmogorov(all_ranks[:, :-1]),
        len(all_ranks),
        min(workload.draws, max(FEWEST_DRAWS, DRAWN_VALUES // size)),
        y[:SIMILAR] if early and is_centred else None,
    )


def _learn(
    data: Data,
    domain: Region,
    is_centred: bool,
    support: Support,
    workload: Workload,
    seed: int,
    runtime: Runtime,
) -> tuple[list[Likelihood], Learned | None]:
    """The joint forms of short data, or a rough one of long data; and the thorough learners."""
    observed, size, steps = data.observed, data.observed.size, workload.autoregressive_steps
    most = min(workload.rows, workload.values // size + 500)
    sample, others = nearby(data.everything, observed, domain, most).finite, []
    if size <= SHORT:
        short = ShortTrainingSet.of(sample, support, seed, runtime)
        others = short.best(workload.steps, workload.forms, workload.with_half)
        varies = np.ptp(sample.s, axis=0).any()  # only their own copies may be near data of all 0
        if not (data.view and steps and size >= FEWEST_AUTOREGRESSIVE and varies):
            return others, None
    parts = parts_of(data.view) if data.view else [Part.of(observed.shape)]
    training_set = LongTrainingSet.of(sample, parts, support, seed, runtime)
    if not steps:
        return [training_set.rough(workload.steps, observed)], None
    return others, training_set.learn(observed if is_centred else None, None, steps)
