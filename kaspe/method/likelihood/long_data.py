"""Two learners of long data, which fail in different ways: the autoregression and the encoder.

Networks that differ only in their seeds make much the same mistake, which is too little training.
So each is also kept as it was after about a quarter of its steps. How far the posterior moves from
there to the end measures that shared error.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kaspe.arrays import Array, map_rows
from kaspe.data.parts import Part
from kaspe.data.view import SHORT
from kaspe.density.clustering import fit_proposal
from kaspe.density.mixture import Mixture
from kaspe.density.support import Support
from kaspe.errors import KaspeError
from kaspe.method.encoder.encoder import Described, Encoder, Training
from kaspe.method.encoder.statistics import Statistics
from kaspe.method.evaluate.misfit import misfit
from kaspe.method.likelihood import ranking
from kaspe.method.likelihood.autoregressive import Autoregression, AutoregressiveLikelihood
from kaspe.method.likelihood.encoded import EncodedLikelihood, fit_encoded
from kaspe.method.likelihood.interface import Likelihood
from kaspe.method.likelihood.layout import Layout
from kaspe.method.likelihood.network import LINEAR, MIXTURE
from kaspe.method.likelihood.preprocessing import Features
from kaspe.method.likelihood.ranking import NOTICEABLE, beats, contrastive_scores
from kaspe.method.likelihood.ratio import fit_ratio
from kaspe.method.likelihood.reading import Reading, read
from kaspe.method.likelihood.steps import (
    BATCH_VALUES,
    Simulations,
    trained,
    unless_linear,
    untrained,
    with_best_noise,
)
from kaspe.method.simulate.table import Sample
from kaspe.method.structure.structure import Structure
from kaspe.runtime import Runtime
from kaspe.seeds import stream

ROUGH_VALUES, THOROUGH_VALUES = 3_000_000, 20_000_000  # for least squares
MOST_ROWS, MOST_VALUES = 150_000, 40_000_000
FEWEST_STEPS, MOST_STEPS, MOST_EPOCHS = 300, 4000, 12
STEPS_PER_VALUE = 110  # of a data set, over which the errors add up
STAGES = 0.1, 0.15, 0.75  # shares of the steps: to choose the noise, to the early network, the rest
RATES = 0.015, 0.01  # until the noise is chosen, and then
EMULATOR_STEPS = 3  # the emulator's are cheap, so it takes this many times more
POINTS = 1500  # at which a posterior is roughly looked for
TYPICAL = 0.02  # the least p-value of the observation's statistics
BEHIND = 0.1  # nats of contrastive score, which a likelihood will not make up on an encoder
# The autoregression learns from the simulations nearest the posterior, and from a few others.
NEAR_SHARE, COVERED, FAR_EVERY = 0.3, 0.9, 40
NEAR_ROWS, NEAR_VALUES = 20_000, 20_000_000  # the nearest must reach one of these numbers
Long = AutoregressiveLikelihood | EncodedLikelihood


@dataclass(frozen=True)
class Learner:
    final: Long
    early: Long | None = None


@dataclass(frozen=True)
class Learned:
    learners: list[Learner]
    near: Mixture | None  # where the autoregression learned, if not everywhere
    centre: Array  # the likeliest u, or the median where there is no observation


@dataclass(frozen=True)
class LongTrainingSet:
    sample: Sample  # its data are flattened
    structure: Structure
    support: Support
    seed: int
    runtime: Runtime

    @classmethod
    def of(
        cls, sample: Sample, parts: Sequence[Part], support: Support, seed: int, runtime: Runtime
    ) -> "LongTrainingSet":
        sample = replace(sample, s=sample.s.reshape(len(sample.u), -1))
        if not np.ptp(sample.s, axis=0).any():
            raise KaspeError(
                f"All {len(sample.u)} simulations near the observed data are the same, so they say "
                "nothing of the parameters. Check the simulator and the prior, or simulate more."
            )
        return cls(sample, Structure.find(parts, sample.u, sample.s, seed), support, seed, runtime)

    def as_simulated(self, observed: Array, rng: np.random.Generator) -> Array:
        return observed.reshape(1, -1)

    def held_out(self) -> tuple[Array, Array]:
        return ranking.held_out(self.sample, self.runtime)

    def best(self, steps: int) -> list[Likelihood]:
        """One rough likelihood. The next is tried only while there is much left to gain.

        Each goes further astray than the one before on data that are unlike the simulations.
        """
        best, top = None, np.empty(0)
        for q in self._rough(steps):
            scores = contrastive_scores(q, self.sample, self.runtime)
            self.runtime.log(f"The likelihood of {q.name} scores {scores.mean():.2f}.")
            if best is None or beats(scores - top - NOTICEABLE):
                best, top = q, scores
            if top.mean() > -NOTICEABLE * 3:
                break
        assert best
        return [best]

    def _rough(self, steps: int) -> Iterator[Likelihood]:
        reading = self._reading(ROUGH_VALUES, steps, is_rough=True)
        yield self._whole(untrained(reading, LINEAR, self.seed))
        q = untrained(reading, MIXTURE, self.seed)
        q = trained(q, self._simulations, steps // 2, RATES[0], self.seed, self.runtime)
        yield self._whole(q)
        described = Described.of(Statistics.of(self.structure, self.sample.s), self.sample, False)
        yield fit_ratio(described, 2 * steps, self.seed, self.runtime)

    def learn(self, observed: Array | None, near: Mixture | None, most_steps: int) -> Learned:
        """For data like the observation, and parameters `near` its posterior; or else for all."""
        sample, size = self.sample, self.sample.s.shape[1]
        useful = min(MOST_EPOCHS * sample.s.size // BATCH_VALUES, STEPS_PER_VALUE * size)
        steps = min(most_steps, FEWEST_STEPS + useful)
        share = max(NEAR_SHARE, min(NEAR_ROWS, NEAR_VALUES / size) / len(sample.u))
        near, is_near = near if share < 1 else None, np.ones(len(sample.u), bool)
        if near:
            is_near = _is_near(near, sample.u, share, stream(self.seed, "near"))
        own = replace(self, sample=sample[is_near])
        encoded = self._encoded(own.sample.s, is_near, steps) if size > SHORT else None
        autoregressive = own._autoregressive(steps, encoded)
        if autoregressive and encoded and not own._is_safe(encoded, autoregressive, observed):
            encoded = None
        learners = [learner for learner in (autoregressive, encoded) if learner]
        if observed is None or not autoregressive:
            return Learned(learners, near, np.median(sample.u, axis=0))
        points = own.sample.u[:POINTS]
        logs = fit_proposal(points, stream(self.seed, "centre"), 1).log_prob(points)
        logs += np.nan_to_num(autoregressive.final(points, observed[None]), nan=-np.inf)
        return Learned(learners, near, points[logs.argmax()])

    def _autoregressive(self, steps: int, rival: Learner | None) -> Learner | None:
        """None, if it stays behind an encoder that has been trained."""
        simulations, seed, runtime = self._simulations, self.seed, self.runtime
        first, second, third = (math.ceil(share * steps) for share in STAGES)
        reading = self._reading(THOROUGH_VALUES, steps, is_rough=False)
        q = with_best_noise(reading, simulations, first, RATES[0], seed + 1, runtime)

        def is_behind(q: Autoregression, margin: float) -> bool:
            if not (rival and rival.early):
                return False
            return beats(self._encoders_lead(rival.final, self._whole(q)) - margin, 1)

        if is_behind(q, BEHIND):
            return None
        early = trained(q, simulations, second, RATES[1], seed + 2, runtime)
        final = trained(early, simulations, third, RATES[1], seed + 3, runtime)
        if is_behind(final := unless_linear(final, simulations), NOTICEABLE):
            return None
        if final.noise != LINEAR:
            return Learner(self._whole(final), self._whole(early))
        # Least squares needs no training, so its early form has fewer simulations.
        fewer = replace(
            self, sample=self.sample[np.arange(len(self.sample.u)) % 4 == 0], seed=seed + 2
        )
        early = untrained(fewer._reading(THOROUGH_VALUES // 4, steps // 4, False), LINEAR, seed)
        return Learner(self._whole(final), fewer._whole(early))

    def _encoders_lead(self, encoded: Long, other: Long) -> Array:
        own, others = (contrastive_scores(x, self.sample, self.runtime) for x in (encoded, other))
        self.runtime.log(f"The encoder scores {own.mean():.2f}, for {others.mean():.2f}.")
        return own - others

    def _is_safe(self, encoded: Learner, other: Learner, observed: Array | None) -> bool:
        """Statistics go far astray on data that are unlike the simulations, and a likelihood less.

        So the encoder stays only if it is needed, or if the observation is typical in its eyes.
        """
        if beats(self._encoders_lead(encoded.final, other.final) - NOTICEABLE):
            return True
        if observed is None or not isinstance(q := encoded.final, EncodedLikelihood):
            return False
        y = np.vstack([observed.ravel(), self.sample.s[:POINTS]])
        s = q.encoder(y)
        nearest = np.argsort(np.linalg.norm((s - s[0]) / s.std(0), axis=1))[: 1 + POINTS // 4]
        statistics = q.encoder.statistics(y[nearest])[0].astype(float)
        return misfit(statistics[1:], statistics[0]).p_value > TYPICAL

    def _encoded(self, typical: Array, is_near: Array, steps: int) -> Learner:
        """The encoder learns from all the simulations, and its likelihood from those near.

        Its network is trained only if the data have items.
        """
        statistics = Statistics.of(self.structure, typical, simulations=len(is_near))
        described = Described.of(statistics, self.sample, with_items=True)
        fixed, sample = described.fixed_encoder(), described.sample

        def likelihood(encoder: Encoder, s: Array) -> EncodedLikelihood:
            encoded = replace(sample, s=s)[is_near[: len(s)]]
            return fit_encoded(encoder, encoded, self.support, steps // 2, self.seed, self.runtime)

        if not described.sets:
            return Learner(likelihood(fixed, map_rows(fixed.reduction, sample.s)))
        training = Training(described, fixed, 2 * sample.u.shape[1], self.seed)
        training.run(math.ceil((1 - STAGES[-1]) * steps), self.runtime)
        early, early_s = training.reduced(every=2)
        training.run(math.ceil(STAGES[-1] * steps), self.runtime)
        encoder, s = training.reduced()
        final = likelihood(encoder, s)
        # Both have one likelihood, so that they differ only in what their summaries hold.
        assert early.joint
        joint = early.joint.predicting(*(x[is_near[: len(s)]] for x in (early_s, s)))
        return Learner(final, replace(final, encoder=replace(early, joint=joint)))

    @cached_property
    def _layout(self) -> Layout:
        return Layout.of(self.structure, self.sample.s)

    @cached_property
    def _simulations(self) -> Simulations:
        sample = self.sample
        rows = np.flatnonzero(sample.training), np.flatnonzero(sample.validation)
        return Simulations(sample.u, lambda some: self._layout(sample.s[some]), *rows)

    def _whole(self, q: Autoregression) -> AutoregressiveLikelihood:
        return AutoregressiveLikelihood(self._layout, q)

    def _reading(self, most_values: int, steps: int, is_rough: bool) -> Reading:
        simulations = self._simulations
        rows = simulations.training[: max(500, most_values // self.sample.s.shape[1])]
        u, features = simulations.u[rows], Features.of(simulations.u[:20_000], self.support)
        rest = None, False, EMULATOR_STEPS * steps, is_rough, self.seed, self.runtime
        return read(u, simulations.values(rows), self._layout.grids, features, *rest)


def rough_rows(data_size: int) -> int:
    """The most simulations that a rough likelihood is learned from."""
    return min(12_000, 8_000_000 // data_size + 500)


def thorough_rows(data_size: int) -> int:
    """The most simulations that are learned from."""
    return min(MOST_ROWS, MOST_VALUES // data_size + 500)


def _is_near(near: Mixture, u: Array, share: float, rng: np.random.Generator) -> Array:
    """At least this share, and enough for most of `near`, which is wider than the posterior."""
    closeness, own = near.log_prob(u), near.log_prob(near.sample(2000, rng))
    level = min(np.quantile(closeness, 1 - share), np.quantile(own, 1 - COVERED))
    return (closeness >= level) | (np.arange(len(u)) % FAR_EVERY == 0)
