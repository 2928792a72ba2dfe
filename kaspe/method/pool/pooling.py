"""A logarithmic pool of a fit q(θ | s) and learned likelihoods qⱼ(y | θ), whose errors differ:

    p(θ | y) ∝ q(θ | s)^λ₀ · Π (prior(θ) qⱼ(y | θ))^λⱼ,    Σ λ = 1.

Each factor is an expert: an estimate of the posterior in its own right. The weights λ minimise a
contrastive loss on the validation set. They are those that best pick each simulation's true θ out
of its contrastive set, whose negatives are draws from q.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from kaspe.arrays import Array, ArrayFunction
from kaspe.density import sampler
from kaspe.density.blend import Density
from kaspe.method.evaluate import calibration
from kaspe.method.evaluate.metrics import kolmogorov
from kaspe.method.likelihood.interface import Likelihood
from kaspe.method.likelihood.ranking import beats
from kaspe.method.train.estimate import ContrastiveSets

# A Dirichlet prior on the weights, for where the simulations cannot decide. It leans to the first
# likelihood, whose form did best on the validation set.
PSEUDO_COUNT, FIRST_PSEUDO_COUNT = 0.3, 1.0
# Standard errors of its loss behind the best expert. Its right weight is then so small that the
# noise in an estimate of it does more harm than the expert can do good.
OUTCLASSED = 4
NEGLIGIBLE = 0.03  # a smaller weight is set to 0
FLOOR = 1e-6  # of a probability, so that one simulation which an expert misses does not decide


def is_outclassed(losses: Array, others: Array) -> bool:
    return beats(losses - others, OUTCLASSED)


@dataclass(frozen=True)
class ScoredSets:
    """Contrastive sets, with every expert's density at each of their points."""

    contrastive_sets: ContrastiveSets
    log_ratios: Array  # (n, draws, experts): of each expert's density to the fit's
    possible: Array  # (n, draws): whether the prior allows the point

    def probabilities(self, weights: Array) -> Array:
        """(n, draws): under the pool, that each point of a set is its true u."""
        return softmax(np.where(self.possible, self.log_ratios @ weights, -np.inf), axis=1)

    def losses(self, weights: Array) -> Array:
        """(n,): −log p of each true u, with p normalised over its contrastive set."""
        picked = self.probabilities(weights)[:, 0] + FLOOR
        return -np.log(picked * self.possible.shape[1]) - self.contrastive_sets.log_fit[:, 0]

    def expert_losses(self) -> Array:
        """(experts, n): each one's, by itself."""
        return np.array([self.losses(alone) for alone in np.eye(self.log_ratios.shape[2])])

    def ranks(self, weights: Array, rng: np.random.Generator) -> Array:
        """Of each true u under the pool: see `calibration.ranks`."""
        log_pool = self.contrastive_sets.log_fit + self.log_ratios @ weights
        return calibration.ranks(
            self.contrastive_sets.u, log_pool, self.probabilities(weights), rng
        )

    def only(self, experts: Array) -> "ScoredSets":
        return replace(self, log_ratios=self.log_ratios[..., experts])

    def best_weights(self) -> Array:
        """(experts,): the λ that minimise the contrastive loss, among those not outclassed."""
        each = self.expert_losses()
        best, weights = each[each.mean(1).argmin()], np.zeros(len(each))
        rivals = np.flatnonzero([not is_outclassed(losses, best) for losses in each])
        counts = np.where(rivals == 1, FIRST_PSEUDO_COUNT, PSEUDO_COUNT)
        weights[rivals] = self.only(rivals)._minimise(counts)
        return weights

    def _minimise(self, counts: Array) -> Array:
        experts = len(counts)

        def loss(logits: Array) -> tuple[float, Array]:
            weights = softmax(logits)
            p = self.probabilities(weights)
            each = np.einsum("nm,nmj->nj", p, self.log_ratios) - self.log_ratios[:, 0]
            gradient = p[:, 0] / (p[:, 0] + FLOOR) @ each
            value = -np.log(p[:, 0] + FLOOR).sum() - counts @ np.log(weights + 1e-300)
            return value, weights * (
                gradient - weights @ gradient
            ) - counts + counts.sum() * weights

        start = min([np.zeros(experts), *3 * np.eye(experts)], key=lambda logits: loss(logits)[0])
        weights = softmax(minimize(loss, start, jac=True, method="L-BFGS-B").x)
        weights = np.where(weights < NEGLIGIBLE, 0, weights)
        return weights / weights.sum()


@dataclass(frozen=True)
class Experts:
    """The fit is expert 0. Each likelihood, times the prior, is one more."""

    likelihoods: Sequence[Likelihood]
    log_prior: ArrayFunction

    def log_ratios(self, u: Array, y: Array, log_fit: Array) -> tuple[Array, Array]:
        """(n, experts): of each one's density to the fit's; and whether the prior allows each u."""
        log_prior = self.log_prior(u)
        logs = [likelihood(u, y) + log_prior - log_fit for likelihood in self.likelihoods]
        ratios = np.nan_to_num(np.column_stack([np.zeros(len(u)), *logs]), nan=-1e9)
        return ratios.clip(-1e9, 1e9), np.isfinite(log_prior)

    def weigh(self, contrastive_sets: ContrastiveSets, y: Array) -> ScoredSets:
        """Evaluate every expert on the sets, whose simulated data are `y`."""
        n, draws, d = contrastive_sets.u.shape
        ratios, possible = self.log_ratios(
            contrastive_sets.u.reshape(-1, d), y, contrastive_sets.log_fit.ravel()
        )
        possible[::draws] = True
        return ScoredSets(
            contrastive_sets, ratios.reshape(n, draws, -1), possible.reshape(n, draws)
        )

    def sample(
        self, fit: Density, observed: Array, weights: Array, n: int, rng: np.random.Generator
    ) -> tuple[Array, Array, bool]:
        """Sample the pool at the observation, where the fit's posterior is `fit`.

        Returns (n, d) unweighted draws, the (experts, d) Kolmogorov distances of the experts'
        marginals from the pool's, and whether the sampler reached the pool.
        """

        def log_experts(u: Array) -> Array:
            log_fit = fit.log_prob(u)
            ratios, possible = self.log_ratios(u, observed[None], log_fit)
            return np.where(possible[:, None], ratios + log_fit[:, None], -np.inf)

        weighted = sampler.sample(log_experts, fit, n, rng, weights)
        draws, distances = weighted.resample(n, rng), weighted.expert_distances()
        distances[0] = kolmogorov(fit.cdf(draws[:5000]))  # the fit's marginals are known exactly
        distances = np.where(
            weights[:, None] > 0, np.fmin(distances, weighted.expert_influences()), distances
        )
        return draws, distances, weighted.reached
