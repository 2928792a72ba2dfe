"""Reference posteriors, by importance sampling with the exact likelihood.

An unbiased estimate of the likelihood in its place leaves the weighted draws exact. The sampler
works on normal scores z = Φ⁻¹(prior's distribution function), where the prior is standard normal.
Each reference pools two independent runs, and the distance between them bounds its error.
"""

import json
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import special, stats

from benchmarks.intractable.problem import Array, Problem, Rng

DRAWS = 20_000  # from each run
PARTICLES, BATCH, MOST_BATCHES = 400, 2000, 200
FROM_PRIOR = 0.03  # the share of the proposal that bounds the weights


@dataclass(frozen=True)
class StandardNormal:
    dimension: int

    def sample(self, n: int, rng: Rng) -> Array:
        return rng.standard_normal((n, self.dimension))

    def log_prob(self, z: Array) -> Array:
        return stats.norm.logpdf(z).sum(1)


def kolmogorov_distances(first: Array, second: Array) -> Array:
    """Between the marginals of two samples, each of shape (draws, d)."""
    return stats.ks_2samp(first, second, method="asymp").statistic


def sample(problem: Problem, rng: Rng) -> tuple[Array, float]:
    """Draws from the posterior, and their effective number."""
    # Not at the top: the process that fits with another release imports this module too.
    from kaspe.density.sampler import Defensive, importance_sample
    from kaspe.density.tempering import temper

    if (exact := problem.log_likelihood) is None:
        raise ValueError("Importance sampling needs the problem's likelihood.")
    laws = list(problem.prior.values())
    prior = StandardNormal(len(laws))

    def parameters(z: Array) -> Array:
        return np.column_stack([law.ppf(p) for law, p in zip(laws, special.ndtr(z.T), strict=True)])

    def log_likelihood(z: Array) -> Array:
        # Further out the prior has no mass to speak of, and θ may round to the edge of its support.
        result, inside = np.full(len(z), -np.inf), np.abs(z).max(1) < 6
        result[inside] = exact(parameters(z[inside]), problem.observed, rng)
        return result

    near = prior.sample(PARTICLES, rng)
    if problem.search_radius is None:
        *_, particles = temper(near, prior.log_prob, log_likelihood, rng)
        near = particles.u
    else:
        theta = problem.typical + problem.search_radius * near
        near = special.ndtri([law.cdf(x) for law, x in zip(laws, theta.T, strict=True)]).T
    draws = importance_sample(
        lambda z: prior.log_prob(z) + log_likelihood(z),
        BATCH,
        rng,
        near,
        [Defensive(prior, FROM_PRIOR)],
        adaptations=[problem.effective_size // 2] * 2,
        enough=problem.effective_size,
        most_batches=MOST_BATCHES,
    )
    return parameters(draws.resample(DRAWS, rng)), draws.effective_size


def make_reference(problem: Problem, file: Path) -> None:
    """Write the draws to `file`, an npy, and the evidence of their error to a JSON beside it."""
    start = time.process_time()
    sampler = problem.sampler or sample
    runs, sizes = zip(*(sampler(problem, np.random.default_rng(s)) for s in (1, 2)), strict=True)
    draws = np.random.default_rng(0).permutation(np.vstack(runs))
    facts = {
        "parameters": list(problem.prior),
        "distance_between_runs": kolmogorov_distances(*runs).max(),
        "effective_sizes": [round(size) for size in sizes],
        "means": draws.mean(0).tolist(),
        "sds": draws.std(0).tolist(),
        "seconds": round(time.process_time() - start, 1),
    }
    file.parent.mkdir(parents=True, exist_ok=True)
    file.with_suffix(".json").write_text(json.dumps(facts, indent=1))
    np.save(file.with_suffix(".part.npy"), draws)
    file.with_suffix(".part.npy").replace(file)
