"""Two learners of long data, which fail in different ways: the autoregression and the encoder.

Networks that differ only in their seeds make much the same mistake, which is too little training.
So each is also kept as it was after about a quarter of its steps. How far the posterior moves from
there to the end measures that shared error.
"""

import math
from collections.abc import Callable, Iterator, Sequence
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
from kaspe.method.encoder.encoder import STORED_NUMBERS, Described, Encoder, Training
from kaspe.method.encoder.statistics import Statistics
from kaspe.method.evaluate.discrepancy import discrepancy
from kaspe.method.likelihood import ranking
from kaspe.method.likelihood.autoregressive import Autoregression, AutoregressiveLikelihood
from kaspe.method.likelihood.encoded import EncodedLikelihood, fit_encoded
from kaspe.method.likelihood.interface import Likelihood
from kaspe.method.likelihood.layout import Layout
from kaspe.method.likelihood.network import LINEAR, MIXTURE
from kaspe.method.likelihood.preprocessing import Features
from kaspe.method.likelihood.ranking import NOTICEABLE, beats, contrastive_scores
from kaspe.method.likelihood.ratio import RatioLikelihood, fit_ratio
from kaspe.method.likelihood.reading import Reading, read, with_level_of, with_slopes_from
from kaspe.method.likelihood.steps import (
    BATCH_VALUES,
    Simulations,
    more_likely,
    trained,
    unless_linear,
    untrained,
    with_best_noise,
)
from kaspe.method.simulate.table import Sample
from kaspe.method.structure.structure import Structure
from kaspe.parallel import in_background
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
    farther: Callable[[], Sample | None] = lambda: None  # simulations from outside the region
    rest: Sample | None = None  # those in the region that were not near enough for the sample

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

    def rough(self, steps: int, observed: Array) -> Likelihood:
        """The next form is tried only while there is much left to gain."""
        best, top = None, -np.inf
        for q in self.rough_forms(steps, observed):
            score = contrastive_scores(q, self.sample, self.runtime).mean()
            self.runtime.log(f"The likelihood of {q.name} scores {score:.2f}.")
            if score > top + NOTICEABLE:
                best, top = q, score
            if top > -NOTICEABLE * 3:
                break
        assert best
        return best

    def rough_forms(self, steps: int, observed: Array) -> Iterator[Likelihood]:
        """Each goes further astray than the one before on data that are unlike the simulations."""
        with in_background(lambda: self._ratio(steps, observed)) as ratio:
            reading = self._reading(ROUGH_VALUES, steps, is_rough=True)
            yield self._whole(untrained(reading, LINEAR, self.seed))
            q = untrained(reading, MIXTURE, self.seed)
            q = trained(q, self._simulations, steps // 2, RATES[0], self.seed, self.runtime)
            yield self._whole(q)
            yield from filter(None, [ratio()])

    def brief(self, steps: int) -> AutoregressiveLikelihood:
        """The autoregression alone, after a short training."""
        reading, rest = self._reading(ROUGH_VALUES, steps, is_rough=True), (self.seed, self.runtime)
        q = with_best_noise(reading, self._simulations, steps // 4, RATES[0], *rest)
        # A mixture's spare components are wide, and hide outliers until their weights have faded.
        q = trained(q, self._simulations, 2 * steps, RATES[0], *rest)
        return self._whole(unless_linear(q, self._simulations))

    def _ratio(self, steps: int, observed: Array) -> RatioLikelihood | None:
        sample = self.sample
        described = Described.of(Statistics.of(self.structure, sample.u, sample.s), sample, False)
        ratio = fit_ratio(described, 2 * steps, self.seed, self.runtime)
        return ratio if self._is_typical(ratio.encoder, observed) else None

    def learn(self, observed: Array | None, near: Mixture | None, most_steps: int) -> Learned:
        """For data like the observation, and parameters `near` its posterior; or else for all."""
        sample, size = self.sample, self.sample.s.shape[1]
        useful = min(MOST_EPOCHS * sample.s.size // BATCH_VALUES, STEPS_PER_VALUE * size)
        steps = min(most_steps, FEWEST_STEPS + useful)
        share = max(NEAR_SHARE, min(NEAR_ROWS, NEAR_VALUES / size) / len(sample.u))
        near, is_near = near if share < 1 else None, np.ones(len(sample.u), bool)
        if near:
            is_near = _is_near(near, sample.u, share, stream(self.seed, "near"))
        rest = np.flatnonzero(~is_near & sample.training)[: is_near.sum() // 3]
        own = replace(self, sample=sample[is_near], rest=sample.at(rest) if len(rest) else None)
        with in_background(lambda: own._thorough_reading(THOROUGH_VALUES, steps)) as reading:
            encoded = self._encoded(own.sample, is_near, observed, steps) if size > SHORT else None
            autoregressive = own._autoregressive(reading(), steps, encoded)
        if autoregressive and encoded and not own._is_safe(encoded, autoregressive, observed):
            encoded = None
        learners = [learner for learner in (autoregressive, encoded) if learner]
        if observed is None or not autoregressive:
            return Learned(learners, near, np.median(sample.u, axis=0))
        points = own.sample.u[:POINTS]
        logs = fit_proposal(points, stream(self.seed, "centre"), 1).log_prob(points)
        logs += np.nan_to_num(autoregressive.final(points, observed[None]), nan=-np.inf)
        return Learned(learners, near, points[logs.argmax()])

    def _autoregressive(
        self, reading: Reading, steps: int, rival: Learner | None
    ) -> Learner | None:
        """None, if it stays behind an encoder that has been trained."""
        simulations, seed, runtime = self._simulations, self.seed, self.runtime
        first, second, third = (math.ceil(share * steps) for share in STAGES)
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
        fewer = replace(self, sample=self.sample.first(len(self.sample.u) // 4), seed=seed + 2)
        reading = fewer._thorough_reading(THOROUGH_VALUES // 4, steps // 4)
        return Learner(self._whole(final), fewer._whole(untrained(reading, LINEAR, seed)))

    def _thorough_reading(self, most_values: int, steps: int) -> Reading:
        """Distant values of θ give the slopes far more exactly, if the model holds that far."""
        reading = self._reading(most_values, steps, is_rough=False)
        for farther in filter(
            None, [self.rest, None if reading.emulator.network else self.farther()]
        ):
            n = min(len(farther.u), len(self.sample.u) // 3)
            rows, y = self._simulations.training[:n], farther.s[:n].reshape(n, -1)
            u, y = (
                np.vstack([self.sample.u[rows], farther.u[:n]]),
                np.vstack([self.sample.s[rows], y]),
            )
            sharper = with_slopes_from(reading, u, self._layout(y))
            # Curvature between near and far would bias the level, which the near ones know well.
            for other in (sharper, with_level_of(reading, sharper)):
                reading = more_likely(reading, other, self._simulations)
        return reading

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
        assert isinstance(encoded.final, EncodedLikelihood)
        return observed is not None and self._is_typical(encoded.final.encoder, observed)

    def _is_typical(self, encoder: Encoder, observed: Array) -> bool:
        """Whether its statistics are like those of the simulations with the nearest summaries."""
        y = np.vstack([observed.ravel(), self.sample.s[:POINTS]])
        s = encoder(y)
        nearest = _by_distance(s, s[0])[: 1 + len(y) // 4]
        statistics = encoder.statistics(y[nearest])[0].astype(float)
        p_value = discrepancy(statistics[1:], statistics[0]).p_value
        self.runtime.log(f"The observation's statistics have a p-value of {p_value:.2g}.")
        return p_value > TYPICAL

    def _encoded(
        self, typical: Sample, is_near: Array, observed: Array | None, steps: int
    ) -> Learner:
        """The encoder's network learns from all the simulations, and the rest from those near.

        The network is trained only if the data have items.
        """
        statistics = Statistics.of(self.structure, typical.u, typical.s)
        described = Described.of(statistics, self.sample, True, self.runtime.raised(STORED_NUMBERS))
        is_near, d = is_near[: len(described.sample.u)], typical.u.shape[1]
        fixed, near = described.fixed_encoder(is_near), described.sample[is_near]

        def likelihood(encoder: Encoder, s: Array) -> EncodedLikelihood:
            encoded = replace(near, s=s)
            return fit_encoded(encoder, encoded, self.support, steps // 2, self.seed, self.runtime)

        if not described.sets:
            return Learner(likelihood(fixed, map_rows(fixed.reduction, near.s)))
        kept, rows = min(d, fixed.reduction.axes.shape[1]), np.flatnonzero(is_near)
        training = Training(described, fixed, kept + d, kept, self.seed)
        early = training.run(math.ceil((1 - STAGES[-1]) * steps), self.runtime)
        fewer = described.fixed_encoder(is_near & (np.arange(len(is_near)) % 4 == 0)).reduction
        early = replace(early, reduction=fewer.imitating(fixed.reduction, near.s[:POINTS]))
        encoder = training.run(math.ceil(STAGES[-1] * steps), self.runtime)
        s = training.summaries(rows)
        final = likelihood(encoder, s)
        # Both have one likelihood, so that they differ only in what their summaries hold. One
        # summary is a linear function of the other only near the observation.
        centre = np.median(s, 0) if observed is None else encoder(observed[None])
        nearest = _by_distance(s, centre)[: POINTS // 4]
        return Learner(final, final.with_encoder(early, early(typical.s[nearest]), s[nearest]))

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
        rows = simulations.training[
            : max(500, self.runtime.raised(most_values) // self.sample.s.shape[1])
        ]
        u, features = simulations.u[rows], Features.of(simulations.u[:20_000], self.support)
        rest = None, False, EMULATOR_STEPS * steps, is_rough, self.seed, self.runtime
        return read(u, simulations.values(rows), self._layout.grids, features, *rest)


def rough_rows(data_size: int) -> int:
    """The most simulations that a rough likelihood is learned from."""
    return min(12_000, 8_000_000 // data_size + 500)


def thorough_rows(data_size: int, runtime: Runtime) -> int:
    """The most simulations that are learned from. More effort also takes more memory."""
    return runtime.raised(min(MOST_ROWS, MOST_VALUES // data_size + 500))


def _by_distance(s: Array, centre: Array) -> Array:
    """The rows' numbers, the nearest first."""
    return np.argsort(np.linalg.norm((s - centre) / (s.std(0) + 1e-300), axis=1))


def _is_near(near: Mixture, u: Array, share: float, rng: np.random.Generator) -> Array:
    """At least this share, and enough for most of `near`, which is wider than the posterior."""
    closeness, own = near.log_prob(u), near.log_prob(near.sample(2000, rng))
    level = min(np.quantile(closeness, 1 - share), np.quantile(own, 1 - COVERED))
    return (closeness >= level) | (np.arange(len(u)) % FAR_EVERY == 0)
