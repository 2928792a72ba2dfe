"""A candidate model: the simulations and the rough likelihood that it brings to a comparison.

Its simulations come from the prior truncated to a region R, so their density at the data is
p(y | R). If R holds the posterior, the evidence is p(y) = P(R) · p(y | R). With that factor, rounds
leave the Bayes factors as they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from kaspe.arrays import Array
from kaspe.data.parts import Part
from kaspe.density.clustering import fit_proposal
from kaspe.density.sampler import importance_sample
from kaspe.method.likelihood.finite import nearby
from kaspe.method.likelihood.ratio import RatioLikelihood
from kaspe.method.likelihood.tempered import rough_posterior
from kaspe.method.likelihood.training_set import Storable
from kaspe.method.simulate.region import Region, Truncation
from kaspe.method.simulate.table import Blocks, first_valid, gather
from kaspe.model.priors import Prior, unbounded_sample
from kaspe.networks.training import reproducible
from kaspe.runtime import Runtime
from kaspe.seeds import stream

MOST_ROWS, MOST_VALUES = 150_000, 12_000_000
TRAINING_ROWS, TRAINING_VALUES, STEPS = 20_000, 3_000_000, 800  # of the rough likelihood
PRIOR_ROWS, PRIOR_VALUES = 6000, 1_500_000
REPLICAS = 400
MASS_DRAWS, FEWEST_MASS_DRAWS = 40_000, 4000


@dataclass(frozen=True)
class CandidateModel:
    y: Array  # the valid simulations in the region, flattened
    row: Array
    # The log of the prior mass that each simulation stands for, and its standard error.
    log_row_mass: float
    log_row_mass_error: float
    from_prior: Array  # simulations from the whole prior
    replicas: Array  # those whose parameters are the most plausible
    likelihoods: list[Storable]  # a rough one, unless no simulation is anything like the data
    points: Array  # of its posterior, the peak first
    rough_evidence: float  # the log, by that likelihood; −inf if it is not known
    leak: float  # the mass of that posterior outside the region

    def log_likelihoods(self, y: Array) -> Array:
        """(n, points): of each data set at each of the points."""
        [q] = self.likelihoods
        return np.column_stack([q(np.tile(u, (len(y), 1)), y) for u in self.points])


def weigh(
    in_region: Blocks,
    everything: Blocks,
    from_prior: Blocks,
    observed: Array,
    parts: Sequence[Part],
    prior: Prior,
    region: Region,
    seed: int,
    runtime: Runtime,
) -> CandidateModel:
    """Prepare a model for comparison.

    `in_region` are its simulations from the prior truncated to `region`, `everything` those of all
    its rounds, and `from_prior` those of the first.
    """
    rng, size, margin = stream(seed, "contender"), observed.size, region.with_margin()
    drawn = gather(in_region(), min(MOST_ROWS, MOST_VALUES // size + 500))
    first_valid(lambda: [drawn], 1)  # refuses a model with none
    table = drawn[drawn.valid]
    y = table.summaries.reshape(len(table), -1)
    untruncated = gather(from_prior(), min(PRIOR_ROWS, PRIOR_VALUES // size + 300))
    n = runtime.scaled(MASS_DRAWS, FEWEST_MASS_DRAWS)
    with reproducible(seed):
        mass, error = log_mass(prior, region, drawn.u, rng, n)
        candidate = CandidateModel(
            y=y,
            row=table.row,
            log_row_mass=mass - np.log(len(drawn)),
            log_row_mass_error=error,
            from_prior=untruncated.summaries.reshape(len(untruncated), -1)[untruncated.valid],
            replicas=y[:REPLICAS],
            likelihoods=[],
            points=table.u[:0],
            rough_evidence=-np.inf,
            leak=0.0,
        )
        most = min(TRAINING_ROWS, TRAINING_VALUES // size + 500)
        found = nearby(everything, observed, margin, most)
        if not found.suffices:
            return candidate
        posterior = rough_posterior(
            found, observed, parts, prior, margin, 1.0, STEPS, seed, rng, runtime
        )
        last = posterior.last
        plausible = np.argsort(-fit_proposal(last.u, rng, 3).log_prob(table.u))
        # log p(y | R) = E log q − KL(posterior ‖ prior), if tempering reached the posterior.
        is_known = last.power == 1 and not isinstance(posterior.likelihood, RatioLikelihood)
        within = last.log_likelihood.mean() - last.divergence if is_known else -np.inf
        return replace(
            candidate,
            replicas=y[plausible[: min(REPLICAS, max(20, len(y) // 4))]],
            likelihoods=[cast(Storable, posterior.likelihood)],
            points=far_apart(posterior.peak, last.u, min(table.u.shape[1], 3)),
            rough_evidence=within + log_mass(prior, margin, found.u, rng, n)[0],
            leak=1 - region.contains(last.u).mean(),
        )


def far_apart(mode: Array, draws: Array, count: int) -> Array:
    """The mode, and typical points of the posterior far from it and from each other."""
    picked, unit = [mode], draws.std(0)
    for _ in range(count):
        distances = np.min([(((draws - point) / unit) ** 2).sum(1) for point in picked], axis=0)
        picked.append(draws[np.argsort(distances)[int(0.85 * len(distances))]])
    return np.array(picked)


def log_mass(
    prior: Prior, region: Region, inside: Array, rng: np.random.Generator, n: int = MASS_DRAWS
) -> tuple[float, float]:
    """log P(R) and its standard error, from n draws, given points `inside` that fill the region.

    A user's log_prob may lack its constant, so the integral over R is divided by that over a region
    which is known to hold half of the prior.
    """
    if not region.truncations:
        return 0.0, 0.0
    normal = fit_proposal(unbounded_sample(prior, 5000, rng), rng, 1)
    u = unbounded_sample(prior, n, rng)
    centre = Region([Truncation(normal, float(np.median(normal.log_prob(u))))])
    whole, half = (
        importance_sample(partial(each.log_prior, prior), n, rng, near[: n // 8], most_batches=1)
        for each, near in ((region, inside), (centre, u[centre.contains(u)]))
    )
    # The median of n draws misses a half by 1 / √n of it.
    error = np.sqrt(whole.log_evidence_error**2 + half.log_evidence_error**2 + 1 / n)
    return whole.log_evidence - half.log_evidence - np.log(2), float(error)
