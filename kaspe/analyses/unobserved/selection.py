"""Which simulations to learn from. A choice that looks only at θ leaves p(h | θ, y) as it is."""

import numpy as np

from kaspe.arrays import Array, map_rows
from kaspe.density.blend import Density
from kaspe.density.clustering import fit_proposal

FEWEST, PER_PLAUSIBLE = 4000, 2  # in all, and for each whose θ the posterior finds plausible
DRAWS = 4000


def near_posterior(u: Array, posterior: Density, most: int, rng: np.random.Generator) -> Array:
    """The ascending positions of rows of `u` that cover the posterior, tails and all.

    They are drawn without replacement, with importance weights towards the posterior. So where the
    simulations are plenty they follow it, and where they are scarce they reach out beyond it.
    """
    log_posterior = map_rows(posterior.log_prob, u, 10_000)
    edge = np.quantile(posterior.log_prob(posterior.sample(DRAWS, rng)), 0.001)
    count = min(most, max(FEWEST, PER_PLAUSIBLE * int(np.sum(log_posterior > edge))))
    if count >= len(u):
        return np.arange(len(u))
    proposal = fit_proposal(u[rng.choice(len(u), DRAWS)], rng)
    log_weights = log_posterior - map_rows(proposal.log_prob, u, 10_000)
    return np.sort(np.argsort(-log_weights - rng.gumbel(size=len(u)))[:count])
