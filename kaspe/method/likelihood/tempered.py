"""Tempered posteriors, prior(θ) · q(y | θ)^β, for a likelihood q that is only roughly learned.

Such a q may be overconfident, and a power β < 1 widens its posterior. Sequential Monte Carlo gives
particles at a rising sequence of powers. The validation set then says up to which q is calibrated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit

from kaspe.arrays import Array, ArrayFunction
from kaspe.data.parts import Part
from kaspe.density.tempering import Particles, temper
from kaspe.method.likelihood.finite import Nearby
from kaspe.method.likelihood.interface import Likelihood
from kaspe.method.likelihood.training_set import TrainingSet, training_set_for
from kaspe.method.simulate.region import Region
from kaspe.model.priors import Prior, support_of
from kaspe.runtime import Runtime

PARTICLES, PARTICLE_VALUES = (300, 1500), 150_000
FEWEST_PARTICLES, PARTICLES_PER_PARAMETER = 200, 30  # at any effort
CALIBRATED_POWER = 0.8  # a q that is calibrated at this power is used at any


@dataclass(frozen=True)
class TemperedPosterior:
    likelihood: Likelihood
    stages: list[Particles]  # from the cautious one on
    peak: Array  # the last stage's particle of the highest density
    log_likelihood: ArrayFunction  # of the observation

    @property
    def cautious(self) -> Particles:
        """The stage at which q starts to be overconfident, or has narrowed the region very far."""
        return self.stages[0]

    @property
    def last(self) -> Particles:
        """Its power is the one asked for, unless tempering ran out of stages. It is then wider."""
        return self.stages[-1]


def rough_posterior(
    found: Nearby,
    observed: Array,
    parts: Sequence[Part],
    prior: Prior,
    region: Region,
    top: float,
    steps: int,
    seed: int,
    rng: np.random.Generator,
    runtime: Runtime,
) -> TemperedPosterior:
    """Learn a likelihood from the simulations `found`, in so many training steps.

    Then temper it, from the prior truncated to `region` up to the power `top`.
    """
    training_set = training_set_for(found.finite, parts, support_of(prior), seed, runtime)
    likelihood = training_set.rough(steps, observed)
    y, d = training_set.as_simulated(observed, rng), found.u.shape[1]
    log_finite, log_prior = found.log_finite(rng), partial(region.log_prior, prior)
    n = runtime.scaled(
        max(int(np.clip(PARTICLE_VALUES / y.size, *PARTICLES)), PARTICLES_PER_PARAMETER * d),
        max(FEWEST_PARTICLES, PARTICLES_PER_PARAMETER * d),
    )

    def log_likelihood(u: Array) -> Array:
        return likelihood(u, y) + log_finite(u) / top

    stages = list(temper(region.sample(prior, n, rng), log_prior, log_likelihood, rng, top))
    calibration = _Calibration(likelihood, training_set, log_prior)
    largest_divergence = np.log(len(found.u)) / 2 + 1.5 * d
    doubtful = (
        i
        for i, stage in enumerate(stages)
        if stage.divergence > largest_divergence
        or not calibration.holds(min(3 * stage.power, CALIBRATED_POWER), stage.u, rng)
    )
    first, last = next(doubtful, len(stages) - 1), stages[-1]
    peak = last.u[np.argmax(top * last.log_likelihood + log_prior(last.u))]
    return TemperedPosterior(likelihood, stages[first:], peak, log_likelihood)


class _Calibration:
    """A contrastive test on the validation set.

    Given a data set, its true u and a negative nearby, a calibrated q states the right odds between
    the two. If q is overconfident, the logistic loss of those odds falls as the power is lowered.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        training_set: TrainingSet,
        log_prior: ArrayFunction,
    ) -> None:
        u, y = training_set.held_out()
        self.u, self.y, self.likelihood, self.log_prior = u[:500], y[:500], likelihood, log_prior
        self.true_likelihood, self.true_prior = likelihood(self.u, self.y), log_prior(self.u)

    def holds(self, power: float, particles: Array, rng: np.random.Generator) -> bool:
        """True unless the odds would clearly fit better at a lower power: a score test."""
        n = len(self.u)
        negatives = self.u + (rng.choice(particles, n) - rng.choice(particles, n)) / 2
        prior_odds = self.true_prior - self.log_prior(negatives)
        if (rows := np.isfinite(prior_odds)).sum() < 10:
            return True
        odds = self.true_likelihood[rows] - self.likelihood(negatives[rows], self.y[rows])
        odds = np.nan_to_num(odds).clip(-10 / power, 1e6)
        scores = odds * expit(-power * odds - prior_odds[rows])
        return bool(scores.sum() > -np.linalg.norm(scores) - 1e-3 / power)
