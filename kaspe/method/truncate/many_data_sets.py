"""Truncation for many data sets: one ellipsoid round all their tempered posteriors.

What lies between them is kept too, so that the region is likely to serve a later data set as well.
One set of draws from the truncated prior is reweighted for each data set, which is far cheaper than
tempering each.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array, ArrayFunction
from kaspe.data.parts import Part
from kaspe.density.mixture import Mixture, precision_factor
from kaspe.density.tempering import IMPOSSIBLE, highest_power, resample
from kaspe.method.likelihood.finite import nearby
from kaspe.method.likelihood.interface import of_data_sets
from kaspe.method.likelihood.long_data import rough_rows
from kaspe.method.likelihood.network import MIXTURE
from kaspe.method.likelihood.row_training import RowTrainingSet
from kaspe.method.likelihood.training_set import training_set_for
from kaspe.method.simulate.region import Region, Truncation
from kaspe.method.simulate.table import Blocks
from kaspe.method.truncate.one_data_set import STEPS
from kaspe.method.truncate.search import Search
from kaspe.model.conditions import Design
from kaspe.model.priors import Prior, support_of
from kaspe.runtime import Runtime
from kaspe.scaling import centre_and_scale
from kaspe.seeds import stream

PRIOR_DRAWS, FEWEST_EFFECTIVE, POSTERIOR_DRAWS = 1500, 30, 200
MOST_DRAWS, DRAWN_VALUES = 6000, 50_000_000  # where the posteriors also make the next proposal
TOP_POWER = 0.25
OUTLYING = 8.0  # robust deviations from the others, beyond which a data set is left out
SLACK = 3.0  # nats by which the level lies below the lowest draw
MOST_KEPT = 0.4  # of the last region, by a truncation that is worth making
MASS_OUTSIDE = 0.02  # an earlier truncation that leaves out more of the draws is dropped
ENOUGH_SIMULATIONS = 1000  # to conclude that the region cannot shrink
MOST_TRIALS, MOST_ROWS = 20_000, 200_000  # that a rough likelihood is learned from
TOO_FEW = "Too few simulations to learn from yet."


@dataclass(frozen=True)
class Rough:
    """A likelihood that was learned quickly, to place the next round."""

    # For some data sets, a function from u, (n, data sets, d), to their log likelihoods.
    of: Callable[[Sequence[Array]], ArrayFunction]
    u: Array  # of the simulations that it learned from
    is_by_row: bool


def rough_of_data_sets(
    blocks: Blocks,
    typical: Array,
    parts: Sequence[Part],
    prior: Prior,
    region: Region,
    seed: int,
    runtime: Runtime,
) -> Rough | None:
    """`blocks` hold all raw data so far, the latest first."""
    rng = stream(seed, "rough")
    found = nearby(blocks, typical, region.with_margin(), rough_rows(typical.size))
    if not found.suffices:
        return None
    training_set = training_set_for(found.finite, parts, support_of(prior), seed, runtime)
    q, log_finite = training_set.rough(STEPS, typical), found.log_finite(rng)

    def log_likelihood(u: Array, y: Array) -> Array:
        # Tempering must not weaken the chance that a simulation is valid.
        return q(u, y) + log_finite(u) / TOP_POWER

    def of(data_sets: Sequence[Array]) -> ArrayFunction:
        y = np.concatenate([training_set.as_simulated(y, rng) for y in data_sets])
        return of_data_sets(log_likelihood, y)

    return Rough(of, found.finite.u, is_by_row=False)


def rough_of_rows(
    blocks: Blocks,
    design: Design,
    gaps: float,
    prior: Prior,
    region: Region,
    seed: int,
    runtime: Runtime,
) -> Rough | None:
    most = MOST_ROWS if design.has_memory else MOST_TRIALS
    if (training_set := RowTrainingSet.of(blocks, design, prior, region, most, gaps)) is None:
        return None
    q = training_set.fit(MIXTURE, STEPS, seed, runtime)
    return Rough(q.of, training_set.simulations.u, is_by_row=True)


def truncate(
    rough: Rough,
    data_sets: Sequence[Array],
    prior: Prior,
    last: Search,
    rng: np.random.Generator,
    runtime: Runtime,
) -> Search:
    """The search after one more round."""
    enough, sizes = FEWEST_EFFECTIVE + 3 * rough.u.shape[1], np.array([y.size for y in data_sets])
    n = int(np.clip(rough.is_by_row * DRAWN_VALUES // sizes.sum(), PRIOR_DRAWS, MOST_DRAWS))
    u = last.region.with_margin().sample(prior, runtime.scaled(n, 10 * enough), rng)
    posteriors, powers = np.empty((len(data_sets), POSTERIOR_DRAWS, u.shape[1])), []
    for y, posterior in zip(data_sets, posteriors, strict=True):
        logs = np.nan_to_num(rough.of([y])(u[:, None])[:, 0], nan=IMPOSSIBLE)
        powers.append(highest_power(logs := logs.clip(IMPOSSIBLE, -IMPOSSIBLE), enough, TOP_POWER))
        posterior[:] = u[resample(powers[-1] * logs, POSTERIOR_DRAWS, rng)]
    usual = _usual(posteriors)
    draws, between = np.concatenate(posteriors[usual]), np.median(posteriors[usual], axis=1).var(0)
    truncation = ellipsoid(draws, between / len(posteriors), rng)

    kept = truncation.contains(u[last.region.contains(u)]).mean()
    holding = last.region.count_holding(draws, MASS_OUTSIDE)
    note = f"The {len(posteriors)} posteriors leave {kept:.1%} of the last region."
    if kept > MOST_KEPT and holding == len(last.region.truncations):
        resolved = len(posteriors) > 4 or np.median(powers) == TOP_POWER
        settled = bool(len(rough.u) >= ENOUGH_SIMULATIONS and resolved)
        search = last.stayed(settled, f"{note} It stays.")
    else:
        search = last.moved(holding, truncation, note)
    if not rough.is_by_row:
        return search
    # Only a likelihood is learned, so most rows may come from wherever its errors add up most.
    covariances = np.array([_covariance(x) for x in posteriors[usual]])
    weights = np.sqrt(sizes[usual]) / np.sqrt(sizes[usual]).sum()
    near = Mixture(weights, posteriors[usual].mean(1), precision_factor(covariances))
    return search.drawing_near(near, thirds=2)


def ellipsoid(draws: Array, variances: Array | float, rng: np.random.Generator) -> Truncation:
    """One that holds the draws with room to spare, and allows for these further variances."""
    covariance = _covariance(draws) + variances * np.eye(draws.shape[1])
    normal = Mixture(np.ones(1), draws.mean(0)[None], precision_factor(covariance[None]))
    levels = (np.quantile(normal.log_prob(x), 1e-3) for x in (draws, normal.sample(10_000, rng)))
    return Truncation(normal, float(min(levels)) - SLACK)


def _covariance(draws: Array) -> Array:
    covariance = np.atleast_2d(np.cov(draws, rowvar=False))
    return covariance + np.diag(1e-3 * np.diag(covariance) + 1e-18)


def _usual(posteriors: Array) -> Array:
    """Which of the (data sets, draws, d) do not lie far from the others."""
    medians = np.median(posteriors, axis=1)
    centre, spread = centre_and_scale(medians)
    limit = OUTLYING * np.maximum(spread, np.median(posteriors.std(1), axis=0))
    usual = (np.abs(medians - centre) < limit).all(1) | (len(medians) < 5)
    return usual | ~usual.any()
