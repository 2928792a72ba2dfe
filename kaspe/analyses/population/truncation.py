"""Where a population's next round is simulated: near its subjects, and near those it may gain.

The errors of a shared parameter's likelihood add up over the subjects, so that parameter is
simulated round the population's posterior, as widely as one subject's data would leave it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kaspe.analyses.population.chains import Chains
from kaspe.analyses.population.unpooled import unpooled_draws
from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.density.clustering import fit_proposal
from kaspe.method.pool.conditioning import within
from kaspe.method.truncate.many_data_sets import (
    ENOUGH_SIMULATIONS,
    MASS_OUTSIDE,
    Rough,
    ellipsoid,
)
from kaspe.method.truncate.search import Search
from kaspe.model.population import Population
from kaspe.scaling import centre_and_scale

MOST_VALUES, FEWEST_SUBJECTS = 4000, 30  # that have a say
STAGES, SWEEPS, DRAWS = 8, 10, 3000
OWN_WIDENING, NEW_WIDENING, LEAST_SHARED_WIDENING = 2.0, 1.3, 3.0
FASTEST = 4  # the most by which a round narrows a parameter, since the likelihood is rough
FURTHEST = 4  # robust deviations, at which draws from heavy tails are clipped


def truncate(
    rough: Rough,
    data_sets: Sequence[Array],
    population: Population,
    prior: Density,
    last: Search,
    rng: np.random.Generator,
) -> Search:
    """The search after one more round. `prior` is of a subject's u."""
    count = max(FEWEST_SUBJECTS, MOST_VALUES * len(data_sets) // sum(y.size for y in data_sets))
    some = [data_sets[i] for i in rng.permutation(len(data_sets))[:count]]
    likelihood = within(last.region.with_margin(), rough.of(some))
    chains = Chains.start(population, likelihood, len(some), rough.u, rng)
    chains.warm_up(STAGES)
    phi, b, _ = chains.run(SWEEPS).flat

    draws, subjects = rng.integers(len(phi), size=DRAWS), rng.integers(len(some), size=DRAWS)
    held = population.subjects(phi[draws], b[draws, subjects, None])[:, 0]
    own = _widened(b, OWN_WIDENING)[draws, subjects]
    new = _widened(_clipped(population.new_subjects(phi[draws], rng)), NEW_WIDENING)
    near, widest = held.copy(), centre_and_scale(prior.sample(DRAWS, rng))[1]
    near[:, population.varying] = np.where(draws[:, None] % 2, own, new[:, population.varying])
    widening, spread = np.ones(held.shape[1]), near.std(0) + 1e-12
    wanted = max(LEAST_SHARED_WIDENING, np.sqrt(len(some)))
    widening[population.shared] = (widest / spread).clip(1, wanted)[population.shared]
    least = centre_and_scale(rough.u)[1] / FASTEST / spread
    near = _widened(near, np.maximum(widening, least))

    alone = near.copy()  # the report shows the subjects without pooling too
    unpooled = unpooled_draws(chains, prior, 2 * SWEEPS)
    alone[:, population.varying] = _clipped(unpooled[draws % len(unpooled), subjects])
    truncation = ellipsoid(np.vstack([_clipped(near, 3 * FURTHEST), alone]), 0, rng)
    is_held = 1 - last.region.contains(held).mean() < MASS_OUTSIDE
    settled = is_held and np.all(least <= widening) and len(rough.u) >= ENOUGH_SIMULATIONS
    note = f"The region holds {len(some)} subjects, and the population that they suggest."
    search = last.moved(0, truncation, note).drawing_near(fit_proposal(near, rng, 4), thirds=2)
    return replace(search, settled=bool(settled and last.region.truncations))


def _widened(draws: Array, factor: float | Array) -> Array:
    centre = draws.mean(0)
    return centre + factor * (draws - centre)


def _clipped(draws: Array, deviations: float = FURTHEST) -> Array:
    centre, scale = centre_and_scale(draws := np.nan_to_num(draws))
    return draws.clip(centre - deviations * scale, centre + deviations * scale)
