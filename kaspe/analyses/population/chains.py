"""Metropolis-within-Gibbs for a hierarchical posterior, with many chains side by side:

    p(φ, b | y) ∝ p(φ) Πₛ p(bₛ | φ) q(yₛ | bₛ, φ).

A sweep moves every subject at once, then the population with its subjects in tow (see
`conditionals.py`), and then the families' arguments alone, which needs no likelihood. So it costs
two passes over the data. Random walks take their steps from differences of earlier draws, and need
no tuning (ter Braak and Vrugt, 2008).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaspe.analyses.population.conditionals import Conditionals
from kaspe.arrays import Array, ArrayFunction
from kaspe.density.clustering import fit_proposal
from kaspe.density.tempering import highest_power, resample
from kaspe.model.population import Population
from kaspe.model.priors import unbounded_log_prob, unbounded_sample
from kaspe.scaling import centre_and_scale

CHAINS, STARTS = 24, 240
STAGE_SWEEPS, FEWEST_STAGES, CENTRED_STAGES = 12, 5, 2
SUBJECT_DRAWS, DRAWS_PER_COMPONENT = 600, 100  # that proposals are fitted to
FAMILY_STEPS = 2  # in a sweep
INDEPENDENT = 0.7  # the share of the proposals that are not steps of a random walk
NORMAL_STEPS = 0.2  # the share of those steps that owe nothing to earlier draws
FREEDOM = 8  # of the Student's t from which a subject's ε is proposed


class Trace(NamedTuple):
    """Each array begins with the axes (sweeps, chains)."""

    phi: Array
    b: Array
    log_likelihood: Array  # of each subject

    @property
    def flat(self) -> "Trace":
        """With one chain after another."""
        return Trace(*(x.swapaxes(0, 1).reshape(-1, *x.shape[2:]) for x in self))


@dataclass
class Chains:
    population: Population
    likelihood: ArrayFunction  # from u, (chains, S, d), to (chains, S)
    rng: np.random.Generator
    phi: Array  # (chains, D)
    b: Array  # (chains, S, v)
    log_likelihood: Array  # (chains, S)
    widest_phi: Array  # (D,) and (v,): how widely the chains might have to look
    widest_b: Array
    conditionals: Conditionals | None = None

    @classmethod
    def start(
        cls,
        population: Population,
        likelihood: ArrayFunction,
        subjects: int,
        simulated: Array,
        rng: np.random.Generator,
    ) -> "Chains":
        """Each subject starts at those of the `simulated` u that suit it."""
        u = rng.choice(simulated, STARTS)
        logs = likelihood(np.repeat(u[:, None], subjects, axis=1))
        picks = [resample(highest_power(x, CHAINS / 2) * x, CHAINS, rng) for x in logs.T]
        u, phi = u[np.transpose(picks)], unbounded_sample(population.prior, STARTS, rng)
        spread, widest, phi = centre_and_scale(simulated)[1], centre_and_scale(phi)[1], phi[:CHAINS]
        widest[population.shared_in_population] = spread[population.shared]
        b, shared = u[..., population.varying], np.median(u[..., population.shared], axis=1)
        jitter = spread[population.shared] * rng.normal(0, 0.1, shared.shape)
        phi[:, population.shared_in_population] = shared + jitter
        state = phi, b, likelihood(population.subjects(phi, b))
        chains = cls(population, likelihood, rng, *state, widest, spread[population.varying])
        chains._remember(chains._now())
        for _ in range(10):
            chains.move_families(10)
            chains._replace_strays()
            chains._remember(chains._now())
        return chains

    def warm_up(self, most_stages: int) -> None:
        """Adapt the proposals, until the chains' density has stopped rising."""
        before = -np.inf
        for stage in range(1, most_stages + 1):
            trace = self.run(STAGE_SWEEPS)
            strays = self._replace_strays()
            recent = Trace(*(x[STAGE_SWEEPS // 3 :, ~strays] for x in trace)).flat
            (self.adapt if stage >= CENTRED_STAGES else self._remember)(recent)
            heights = self.log_likelihood.sum(1) + unbounded_log_prob(
                self.population.prior, self.phi
            )
            is_level = heights.mean() < before + heights.std() / 3
            if stage >= FEWEST_STAGES and is_level and not strays.any():
                return
            before = heights.mean()

    def adapt(self, draws: Trace) -> None:
        """Fit the proposals to these earlier draws, which have one leading axis."""
        some = Trace(*(x[:: 1 + len(draws.phi) // SUBJECT_DRAWS] for x in draws))
        u = self.population.subjects(some.phi, some.b)
        self.conditionals = Conditionals.fit(self.population, u, some.log_likelihood)
        self.earlier_phi = draws.phi
        self.earlier_b = self.conditionals.given(some.phi).standardised(some.b)
        size = np.clip(len(draws.phi) // (DRAWS_PER_COMPONENT * draws.phi.shape[1]), 1, 6)
        self.proposal = fit_proposal(draws.phi, self.rng, int(size)).with_tails()

    def run(self, sweeps: int) -> Trace:
        kept = []
        for _ in range(sweeps):
            self._move_subjects()
            self._move_population()
            self.move_families(FAMILY_STEPS)
            kept.append(self._now())
        return Trace(*map(np.array, zip(*kept, strict=True)))

    def _now(self) -> Trace:
        return Trace(self.phi, self.b, self.log_likelihood)

    def _remember(self, draws: Trace) -> None:
        """The earlier draws that proposals are made from."""
        self.earlier_phi, self.earlier_b = draws.phi, draws.b

    def _accepted(self, log_ratio: Array) -> Array:
        return np.log(self.rng.random(log_ratio.shape)) < log_ratio

    def _move_subjects(self) -> None:
        rng, (chains, subjects, v) = self.rng, self.b.shape
        steps = differences(self.earlier_b, 3 if self.conditionals else self.widest_b, chains, rng)
        correction = np.zeros((chains, subjects))
        if self.conditionals:
            normals = self.conditionals.given(self.phi)
            epsilon = normals.standardised(self.b)
            fresh = rng.normal(size=epsilon.shape)
            fresh /= np.sqrt(rng.chisquare(FREEDOM, (chains, subjects, 1)) / FREEDOM)
            independent = rng.random((chains, subjects)) < INDEPENDENT
            b = normals.restored(np.where(independent[..., None], fresh, epsilon + steps))
            old, new = (np.log1p((x**2).sum(2) / FREEDOM) for x in (epsilon, fresh))
            correction = independent * (FREEDOM + v) / 2 * (new - old)
        else:
            b = self.b + steps
        logs = self.likelihood(self.population.subjects(self.phi, b))
        family = [self.population.log_density(self.phi, x) for x in (b, self.b)]
        moves = self._accepted(logs - self.log_likelihood + family[0] - family[1] + correction)
        self.b = np.where(moves[..., None], b, self.b)
        self.log_likelihood = np.where(moves, logs, self.log_likelihood)

    def _move_population(self) -> None:
        steps = self._steps()
        if self.conditionals:
            independent = self.rng.random(len(steps)) < INDEPENDENT
            fresh = self.proposal.sample(len(steps), self.rng)
            phi = np.where(independent[:, None], fresh, self.phi + steps)
            old, new = self.conditionals.given(self.phi), self.conditionals.given(phi)
            b = new.restored(old.standardised(self.b))
            correction = self.proposal.log_prob(self.phi) - self.proposal.log_prob(phi)
            correction = independent * correction + new.log_volume - old.log_volume
        else:
            phi, b, correction = self.phi + steps * self._is_shared, self.b, np.zeros(1)
        logs = self.likelihood(self.population.subjects(phi, b))
        gain = self._log_prior(phi, b) - self._log_prior(self.phi, self.b) + correction
        moves = self._accepted((logs - self.log_likelihood).sum(1) + gain)
        self.phi = np.where(moves[:, None], phi, self.phi)
        self.b = np.where(moves[:, None, None], b, self.b)
        self.log_likelihood = np.where(moves[:, None], logs, self.log_likelihood)

    def move_families(self, steps: int) -> None:
        """Given the subjects' parameters."""
        height = self._log_prior(self.phi, self.b)
        for _ in range(steps):
            phi = self.phi + self._steps() * ~self._is_shared
            new = self._log_prior(phi, self.b)
            moves = self._accepted(new - height)
            self.phi, height = np.where(moves[:, None], phi, self.phi), np.where(moves, new, height)

    def _steps(self) -> Array:
        return differences(self.earlier_phi, self.widest_phi, len(self.phi), self.rng)

    @property
    def _is_shared(self) -> Array:
        return np.isin(np.arange(self.phi.shape[1]), self.population.shared_in_population)

    def _log_prior(self, phi: Array, b: Array) -> Array:
        families = self.population.log_density(phi, b).clip(-1e30).sum(1)
        return unbounded_log_prob(self.population.prior, phi) + families

    def _replace_strays(self) -> Array:
        """In the warm-up, what lags far behind the other chains restarts from one of them.

        Returns which whole chains did.
        """
        (chains, subjects, v), rng = self.b.shape, self.rng
        lagging = _lag(self.log_likelihood + self.population.log_density(self.phi, self.b), v)
        if lagging.any():
            donors = np.argmax(rng.random((chains, chains, subjects)) * ~lagging, axis=1)
            self.b = np.where(lagging[..., None], self.b[donors, np.arange(subjects)], self.b)
            self.log_likelihood = self.likelihood(self.population.subjects(self.phi, self.b))
        heights = self.log_likelihood.sum(1) + self._log_prior(self.phi, self.b)
        if self.conditionals:  # or the neck of a funnel would seem to leave the rest behind
            heights += self.conditionals.given(self.phi).log_volume
        strays = _lag(heights, subjects * v + self.phi.shape[1])
        donors = np.where(strays, rng.choice(np.flatnonzero(~strays), chains), np.arange(chains))
        self.phi, self.b, self.log_likelihood = (x[donors] for x in self._now())
        return strays


def differences(earlier: Array, widest: Array | float, n: int, rng: np.random.Generator) -> Array:
    """n symmetric steps, of lengths that range from short ones to jumps between modes.

    A few are normal instead, at any scale up to `widest`. They part chains that have come together.
    """
    first, second = (earlier[rng.integers(len(earlier), size=n)] for _ in range(2))
    shape = *first.shape[:-1], 1
    lengths = 10 ** rng.uniform(-0.9, 0.2, shape).clip(max=0)
    lengths *= rng.choice([-1, 1], shape)  # each subject's own, since each accepts its own
    normal = widest * 10 ** rng.uniform(-3.5, 0, shape) * rng.normal(size=first.shape)
    return np.where(rng.random(shape) < NORMAL_STEPS, normal, lengths * (first - second))


def _lag(heights: Array, dimension: int) -> Array:
    """Whether each log density lies further below the best quarter than chance would put it."""
    heights = np.nan_to_num(heights, nan=-1e300, neginf=-1e300)
    return heights < np.quantile(heights, 0.75, axis=0) - 6 - 4 * np.sqrt(dimension / 2)
