"""Each subject's posterior without pooling: under one subject's prior, whatever the others say.

Only the shared parameters are taken from the population.
"""

import numpy as np

from kaspe.analyses.population.chains import Chains, differences
from kaspe.arrays import Array
from kaspe.density.blend import Density


def unpooled_draws(chains: Chains, prior: Density, sweeps: int) -> Array:
    """(n, S, v), by a random walk from where the chains are. `prior` is of a subject's u."""
    population, rng, b, kept = chains.population, chains.rng, chains.b, list[Array]()

    def log_target(b: Array) -> Array:
        u = population.subjects(chains.phi, b)
        return chains.likelihood(u) + prior.log_prob(u.reshape(-1, u.shape[2])).reshape(u.shape[:2])

    heights = log_target(b)
    for sweep in range(sweeps):
        # The steps grow with the chains' spread, and are fixed for the half that is kept.
        earlier = b if sweep <= sweeps // 2 else kept[0]
        proposed = b + 2 * differences(earlier, chains.widest_b, len(b), rng)
        new = log_target(proposed)
        moves = np.log(rng.random(new.shape)) < new - heights
        b, heights = np.where(moves[..., None], proposed, b), np.where(moves, new, heights)
        kept += [b] * (sweep >= sweeps // 2)
    return np.vstack(kept)
