"""Differential-evolution Metropolis (ter Braak 2006), on the logarithms of positive parameters.

It serves where the weights of importance sampling are too uneven, and starts from those draws.
Each half of the chains in turn proposes steps along the differences between chains of the other.
"""

from dataclasses import replace

import numpy as np

from benchmarks.intractable.problem import Array, Problem, Rng
from benchmarks.intractable.reference import DRAWS, sample

CHAINS, BURN_IN, THINNING = 1000, 500, 100


def effective_size(chains: Array) -> float:
    """Of the worst parameter, from the variance of the means of (chains, draws, d)."""
    draws = np.vstack(list(chains))
    return min(len(draws), (len(chains) * draws.var(0) / chains.mean(1).var(0, ddof=1)).min())


def sample_by_ensemble(problem: Problem, rng: Rng) -> tuple[Array, float]:
    def log_posterior(u: Array) -> Array:
        assert problem.log_likelihood
        theta, laws = np.exp(u), problem.prior.values()
        log_prior = u.sum(1) + sum(law.logpdf(x) for law, x in zip(laws, theta.T, strict=True))
        return log_prior + problem.log_likelihood(theta, problem.observed, rng)

    u = np.log(sample(replace(problem, effective_size=2000), rng)[0][:CHAINS])
    logs, kept, halves = log_posterior(u), [], np.arange(CHAINS).reshape(2, -1)
    for step in range(BURN_IN + THINNING * DRAWS // CHAINS):
        for moving, others in (halves, halves[::-1]):
            differences = u[rng.permutation(others)] - u[rng.permutation(others)]
            lengths = rng.uniform(0.5, 2, (len(moving), 1)) / np.sqrt(u.shape[1])
            proposed = u[moving] + lengths * differences
            new = log_posterior(proposed)
            accepted = np.log(rng.random(len(moving))) < new - logs[moving]
            u[moving[accepted]], logs[moving[accepted]] = proposed[accepted], new[accepted]
        if step >= BURN_IN and step % THINNING == 0:
            kept.append(np.exp(u))
    return np.vstack(kept), effective_size(np.stack(kept, axis=1))
