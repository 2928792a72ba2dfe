"""The sampler: weighted draws from a density that can only be evaluated, up to a constant.

`sample` finds the target by sequential Monte Carlo (`tempering.py`). `importance_sample` then draws
from a proposal g, which is a Gaussian mixture fitted to those particles, and weighs each draw:

    wᵢ = target(uᵢ) / g(uᵢ),    evidence = ∫ target ≈ mean wᵢ,    effective size = (Σ w)² / Σ w².

Wider densities stay part of g, so that no weight can explode. That is a defensive mixture
(Hesterberg 1995, "Weighted average importance sampling and defensive mixture distributions").

The target may be a logarithmic pool Π pⱼ^λⱼ of several experts. Each draw then also has a weight
under each expert, which shows how far they disagree at no further cost.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.special import expit, logsumexp, softmax

from kaspe.arrays import Array, ArrayFunction
from kaspe.density.clustering import fit_proposal
from kaspe.density.tempering import effective, highest_power, resample, temper
from kaspe.errors import KaspeError

FEWEST_PARTICLES, DRAWS_PER_PARTICLE = 500, 14
DEFENSIVE_FRACTION = 1 / 8  # of the draws of `sample`, that come from its initial density
ADAPTATION_SIZE = 1000  # the effective draws that a new proposal is fitted to
FEWEST_POSSIBLE = 20  # draws of a batch at which the target is positive
FEWEST_EFFECTIVE = 50  # with fewer, Monte Carlo error alone is a Kolmogorov distance above 0.1
THINNEST = 0.01  # of a ridge's length: the least width at which the particles follow its bends


class Sampleable(Protocol):
    def sample(self, n: int, rng: np.random.Generator) -> Array: ...

    def log_prob(self, u: Array) -> Array: ...


@dataclass(frozen=True)
class Defensive:
    """A fixed part of the proposal. At most one part may lack its normalising constant."""

    density: Sampleable
    fraction: float  # of each batch
    normalised: bool = True


class NoMassError(KaspeError):
    """The target is zero nearly everywhere that the sampler looked."""


@dataclass(frozen=True)
class Draws:
    """An importance sample. Draws at which the target is zero are left out."""

    u: Array  # (n, d)
    log_weights: Array  # (n,)
    expert_log_weights: Array  # (n, experts)
    proposed: int  # the number of draws, with those that were left out
    power: float = 1.0  # at which tempering ended; below 1 if it ran out of stages

    @property
    def effective_size(self) -> float:
        return effective(self.log_weights)

    @property
    def log_evidence(self) -> float:
        """The log of the target's integral."""
        return float(logsumexp(self.log_weights) - np.log(self.proposed))

    @property
    def log_evidence_error(self) -> float:
        """Its standard error. It means little unless the target was `reached`."""
        return float(np.sqrt(max(1 / self.effective_size - 1 / self.proposed, 0)))

    @property
    def reached(self) -> bool:
        """Whether tempering came to full power, and more than a few draws carry the weight."""
        return bool(self.power == 1 and self.effective_size >= FEWEST_EFFECTIVE)

    def resample(self, n: int, rng: np.random.Generator) -> Array:
        """(n, d) unweighted draws from the target."""
        return self.u[resample(self.log_weights, n, rng)]

    def expert_distances(self) -> Array:
        """(experts, d): the Kolmogorov distance of each expert's marginals from the pool's."""
        excess = softmax(self.expert_log_weights, axis=0) - softmax(self.log_weights)[:, None]
        return reweighting_distances(self.u, excess)

    def expert_influences(self) -> Array:
        """(experts, d): those distances to first order, as the pool is tilted towards an expert.

        They are smaller for an expert that is merely vague, since that hardly moves the pool.
        """
        weights = softmax(self.log_weights)
        tilts = (self.expert_log_weights - self.log_weights[:, None]).clip(-1e6, 1e6)
        excess = weights[:, None] * (tilts - weights @ tilts)
        return reweighting_distances(self.u, excess)


def reweighting_distances(u: Array, excess: Array) -> Array:
    """(..., d): the Kolmogorov distances between the marginals of two weightings of the draws u.

    `excess` is (n, ...): one weighting minus the other.
    """
    return np.stack([np.abs(excess[np.argsort(x)].cumsum(0)).max(0) for x in u.T], axis=-1)


def sample(
    log_target: ArrayFunction,
    initial: Sampleable,
    n: int,
    rng: np.random.Generator,
    weights: Array | None = None,
) -> Draws:
    """Temper from `initial`, a normalised density, to the target; then importance sample it.

    The other arguments are those of `importance_sample`.
    """

    def log_ratio(u: Array) -> Array:
        return _pooled(log_target(u), weights) - initial.log_prob(u)

    start = initial.sample(max(min(FEWEST_PARTICLES, n // 2), n // DRAWS_PER_PARTICLE), rng)
    *_, particles = temper(start, initial.log_prob, log_ratio, rng)
    defensive = [Defensive(initial, DEFENSIVE_FRACTION)]
    draws = importance_sample(log_target, n, rng, particles.u, defensive, weights=weights)
    return replace(draws, power=particles.power)


def importance_sample(
    log_target: ArrayFunction,
    n: int,
    rng: np.random.Generator,
    near: Array | None = None,
    defensive: Sequence[Defensive] = (),
    *,
    weights: Array | None = None,
    adaptations: Sequence[int] = (),
    components: int | None = None,
    enough: float | None = None,
    most_batches: int = 3,
) -> Draws:
    """Adaptive importance sampling, for a target whose whereabouts are roughly known.

    Args:
        log_target: (m, d) → (m,), or (m, experts) for a pool. It is −inf where the target is zero.
        n: the draws in a batch.
        rng: the source of randomness.
        near: points that roughly follow the target. The proposal is fitted to them.
        defensive: the fixed parts of the proposal. Without `near`, it starts from these alone.
        weights: (experts,), the exponents λ of a pool. They sum to 1.
        adaptations: the sizes of batches that only improve the proposal. The rest are skipped once
            two have had weights that were even enough to use as they are.
        components: of the fitted mixture. By default, as many as its points can determine.
        enough: the effective sample size at which to stop. By default n / 2.
        most_batches: after which to stop anyway.
    """

    def proposal(points: Array | None) -> Sequence[Defensive]:
        if points is None:
            return defensive
        size = components or np.clip(len(points) // (5 * (points.shape[1] + 2) ** 2), 2, 16)
        fitted = fit_proposal(points, rng, int(size)).with_tails()
        return [*defensive, Defensive(fitted, 1 - sum(part.fraction for part in defensive))]

    parts, even = proposal(near), 0
    for size in adaptations:
        draws = _batch(log_target, weights, parts, size, rng)
        # Uneven weights are flattened, or the next proposal would collapse onto a few draws.
        power = highest_power(draws.log_weights, min(ADAPTATION_SIZE, len(draws.u) / 2))
        points = draws.u[resample(power * draws.log_weights, max(700, size // 8), rng)]
        parts = proposal(points if near is None else np.vstack([near, points]))
        if (even := even + (power == 1)) == 2:
            break

    draws = _batch(log_target, weights, parts, n, rng)
    for _ in range(most_batches - 1):
        if draws.effective_size >= (enough or n / 2):
            break
        more = _batch(log_target, weights, parts, n, rng)
        draws = Draws(
            np.vstack([draws.u, more.u]),
            np.concatenate([draws.log_weights, more.log_weights]),
            np.vstack([draws.expert_log_weights, more.expert_log_weights]),
            draws.proposed + more.proposed,
        )
    return draws


def _pooled(logs: Array, weights: Array | None) -> Array:
    with np.errstate(invalid="ignore"):
        return logs if weights is None else logs @ weights


def _batch(
    log_target: ArrayFunction,
    weights: Array | None,
    parts: Sequence[Defensive],
    n: int,
    rng: np.random.Generator,
) -> Draws:
    """Each part gives its fraction of the draws, and all are weighed against the whole mixture."""
    counts = [round(part.fraction * n) for part in parts]
    u = np.vstack([p.density.sample(count, rng) for p, count in zip(parts, counts, strict=True)])
    logs = log_target(u)
    possible = np.isfinite(_pooled(logs, weights))
    if possible.sum() < FEWEST_POSSIBLE:
        raise NoMassError(
            "A posterior puts its mass where the prior has none, so nothing can be drawn there. "
            "Set rounds: 1, and read the report's check of prior–data conflict."
        )
    terms = np.array([part.density.log_prob(u) for part in parts])
    terms = np.where(np.isnan(terms), -np.inf, terms) + np.log(counts)[:, None] - np.log(len(u))
    for j, part in enumerate(parts):
        if not part.normalised:
            others = np.logaddexp.reduce(np.delete(terms, j, axis=0))
            terms[j] -= _log_constant(terms[j] - others, counts[j])
    log_proposal = np.logaddexp.reduce(terms[:, possible])
    experts = logs[possible].reshape(possible.sum(), -1) - log_proposal[:, None]
    return Draws(
        u[possible], experts[:, 0] if weights is None else experts @ weights, experts, len(u)
    )


def _log_constant(log_odds: Array, count: int) -> float:
    """The log normalising constant c of one part of a mixture, by bridge sampling.

    A draw came from that part with probability expit(log_odds − c), and these must add up to the
    `count` that did. The estimate is vague only if the part hardly overlaps the others, and then it
    hardly affects the weights.
    """
    log_odds = np.nan_to_num(log_odds, nan=-1e300, neginf=-1e300, posinf=1e300)
    c = max(np.partition(log_odds, -count)[-count], log_odds[log_odds > -1e300].min(initial=1e300))
    for _ in range(20):  # Newton's method
        chances = expit(log_odds - c)
        step = np.clip((chances.sum() - count) / (chances @ (1 - chances) + 1e-9), -2, 2)
        c += step
        if abs(step) < 0.02:
            break
    return float(c)
