"""Learn the likelihoods that join the networks' fit in a pool, and the weights of that pool."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import cast

import numpy as np

from kaspe.arrays import Array
from kaspe.data.view import SHORT, View
from kaspe.density.support import Support
from kaspe.method.evaluate.metrics import kolmogorov
from kaspe.method.likelihood.finite import nearby
from kaspe.method.likelihood.interface import Likelihood
from kaspe.method.likelihood.product import Storable, training_set_for
from kaspe.method.likelihood.recurrent_training import Trained, fit_recurrent
from kaspe.method.likelihood.stepwise import StepKind, StepwiseLikelihood
from kaspe.method.likelihood.tables import Tables
from kaspe.method.likelihood.training_set import (
    JOINT_KINDS,
    ROUGH_STEPS,
    TrainingSet,
    full_rows,
    full_steps,
)
from kaspe.method.pool.pool import Pool
from kaspe.method.pool.pooling import Experts, ScoredSets, is_outclassed
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Blocks, Sample, first_valid, pick
from kaspe.method.train.estimate import ContrastiveSets
from kaspe.model.priors import Prior, support_of
from kaspe.runtime import Runtime
from kaspe.seeds import stream

# Likelihoods of one form. If they were trained only roughly, also a way to train them fully, which
# is taken unless the recurrent likelihood outclasses them.
Group = tuple[Sequence[Likelihood], Callable[[], Sequence[Likelihood]] | None]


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


THOROUGH = Workload(150_000, 40_000_000, 4000, 4000, 3, 40_000, 250_000)
# Enough to estimate another fit's error.
BRIEF = Workload(12_000, 3_000_000, 700, 0, 1, 4000, 50_000)
DRAWS_PER_STEP = 10
SIMILAR = 9  # data sets near the observation, that help to state the error
NEAR_SETS = 0.5  # the share of the contrastive sets that judge a likelihood trained near the data
FEWEST_RECURRENT, MOST_JOINT = 12, 64  # values. Between them, data are learned in both ways
# Long data get fewer draws from the pool, and fewer points in each contrastive set.
DRAWN_VALUES, FEWEST_DRAWS, CONTRASTED_VALUES, FEWEST_CONTRASTED = 1_200_000, 2500, 2400, 12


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
    if recurrent and recurrent.near:
        contrastive_sets = contrastive_sets.nearest(recurrent.near, NEAR_SETS)
    sets = contrastive_sets.of_size(max(FEWEST_CONTRASTED, CONTRASTED_VALUES // size))
    most = max(150, workload.validation_values // size)
    validation = sets[np.flatnonzero(sets.validation)[:most]]
    testing = sets[np.flatnonzero(~sets.validation)[: max(150, most // 2)]]
    y = pick(data.fitted, np.concatenate([validation.position, testing.position])).summaries
    y, y_testing = np.split(y, [len(validation.u)])

    def weigh(likelihoods: Sequence[Likelihood]) -> ScoredSets:
        return Experts(likelihoods, log_prior).weigh(validation, y)

    groups = learner.quick(known, bool(recurrent))
    likelihoods, validated = _finished(groups, recurrent.final if recurrent else None, weigh)

    # Flexible noise goes furthest astray on real data that are unlike the simulations. So it is
    # left out where the summary's simpler likelihood does better even on those.
    losses = validated.expert_losses().mean(1)
    is_flexible = recurrent and not recurrent.final.reading.outcomes.is_normal
    if is_flexible and known and losses[1] < losses[-1]:
        weights = np.append(validated.only(np.arange(len(likelihoods))).best_weights(), 0)
    else:
        weights = validated.best_weights()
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
        y[:SIMILAR] if recurrent and near.truncations else None,
    )


def _finished(
    groups: Iterable[Group],
    recurrent: Likelihood | None,
    weigh: Callable[[Sequence[Likelihood]], ScoredSets],
) -> tuple[list[Likelihood], ScoredSets]:
    """All the likelihoods, the recurrent one last, and how they do on the validation set."""
    last = [recurrent] if recurrent else []
    likelihoods, parts, rival = list[Likelihood](), list[ScoredSets](), weigh(last)
    for group, more_fully in groups:
        scored = weigh(group)
        is_hopeless = last and is_outclassed(scored.expert_losses()[1], rival.expert_losses()[1])
        if more_fully and not is_hopeless:
            scored = weigh(group := more_fully())
        likelihoods += group
        parts.append(scored)
    return [*likelihoods, *last], ScoredSets.joined([*parts, rival])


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

    def quick(self, known: Sequence[Likelihood], has_recurrent: bool) -> Iterator[Group]:
        """The joint and the stepwise forms. An automatic summary has brought the `known` ones."""
        size, view, workload = self.data.observed.size, self.data.view, self.workload
        # A long list is seen as pieces that repeat each other, so their product counts it twice.
        if has_recurrent and view and view.rising is not None and size > SHORT:
            return
        rest = self.support, self.seed, self.runtime
        if not known:
            training_set = training_set_for(self.sample, view.shapes if view else (), *rest)
            steps = workload.steps // (1 if size <= SHORT else 2)
            yield training_set.best(steps, workload.forms, workload.with_half), None
        elif has_recurrent and isinstance(q := known[0], StepwiseLikelihood) and q.kind.regimes:
            yield known, partial(self._fit_fully, q.kind)
        else:
            yield known, None
        if workload.forms > 1 and SHORT < size <= MOST_JOINT:
            fit = partial(TrainingSet.of(self.sample, *rest, True).fit_fully, JOINT_KINDS[0])
            steps = min(workload.steps, 300 + len(self.sample.u) // 2)
            yield fit(min(steps, ROUGH_STEPS), False), partial(fit, steps, False)

    def _fit_fully(self, kind: StepKind) -> list[Likelihood]:
        some = self.sample[np.arange(len(self.sample.u)) < full_rows(self.data.observed.size)]
        steps = min(full_steps(len(some.u)), self.workload.steps)
        training_set = TrainingSet.of(some, self.support, self.seed, self.runtime)
        return training_set.fit_fully(kind, steps, with_half=True)
