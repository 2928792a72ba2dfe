"""The posterior of p(y | θ) = exp(η(θ)·s(y)) / Z(θ), where Z is unknown.

Simulations at several θₖ, equally many at each, are together a sample from a mixture. So

    Z(θ) ∝ Σᵢ exp(η(θ)·sᵢ) / Σₖ exp(η(θₖ)·sᵢ) / Z(θₖ),

which at θ = θₖ is an equation for the Z(θₖ) themselves. That is multistate bridge sampling (Geyer
1994; Shirts and Chodera 2008). The θₖ come from the posterior under an earlier, rougher estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from benchmarks.intractable.problem import Array, DataSet, LogLikelihood, Problem, Rng
from benchmarks.intractable.reference import sample

PILOT_SIMULATIONS, PILOT_SIZE = 2000, 1000
POINTS = 200  # the number of θₖ
TOLERANCE = 1e-5  # of log Z(θₖ)


@dataclass(frozen=True)
class BridgeSampler:
    statistics: Callable[[DataSet], Array]  # of a batch of data sets: s, of shape (n, d)
    natural: Callable[[Array], Array] = np.asarray  # η
    simulations: int = 40_000

    def __call__(self, problem: Problem, rng: Rng) -> tuple[Array, float]:
        def posterior(points: Array, simulations: int, size: int) -> tuple[Array, float]:
            estimate = self.estimate_likelihood(problem, points, simulations // len(points), rng)
            return sample(replace(problem, log_likelihood=estimate, effective_size=size), rng)

        draws, _ = posterior(np.array([problem.typical]), PILOT_SIMULATIONS, PILOT_SIZE)
        draws, _ = posterior(draws[:POINTS], PILOT_SIMULATIONS, PILOT_SIZE)
        return posterior(draws[:POINTS], self.simulations, problem.effective_size)

    def estimate_likelihood(
        self, problem: Problem, points: Array, repeats: int, rng: Rng
    ) -> LogLikelihood:
        """Of the observed data only. With s measured from theirs, the likelihood is 1 / Z."""
        batches = (problem.simulate(np.tile(point, (repeats, 1)), rng) for point in points)
        s = np.vstack([self.statistics(batch) for batch in batches])
        s, counts = np.unique(s - self.statistics([problem.observed]), axis=0, return_counts=True)
        log_weights = np.log(counts) - _log_mixture(s @ self.natural(points).T, counts)
        # Single precision is ample beside the Monte Carlo error, and several times as fast.
        terms = np.vstack([s.T, log_weights]).astype(np.float32)

        def log_constant(eta: Array) -> float:
            logs = np.append(eta, 1).astype(np.float32) @ terms
            largest = logs.max()
            return largest + np.log(np.exp((logs - largest).clip(-60)).sum())

        return lambda theta, y, rng: -np.array([log_constant(eta) for eta in self.natural(theta)])


def _log_mixture(exponents: Array, counts: Array) -> Array:
    """log Σₖ exp(η(θₖ)·sᵢ) / Z(θₖ) for each i, from the exponents, of shape (i, k)."""
    relative, constants = special.softmax(exponents, axis=1), np.ones(exponents.shape[1])
    while True:
        mixture = relative @ (1 / constants)
        previous, constants = constants, (counts / mixture) @ relative
        constants /= constants.mean()
        if not np.abs(np.log(constants / previous)).max() > TOLERANCE:
            return np.log(mixture) + special.logsumexp(exponents, axis=1)
