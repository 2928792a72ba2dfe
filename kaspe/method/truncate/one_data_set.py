"""Truncation for one data set: learn the likelihood q roughly, and keep where it could be high.

The next region is a highest-density region of the tempered posterior, prior × qᵝ. The power β is at
most ½, and lower if q is overconfident on the validation set or would shrink the region too fast.
The search extends a little beyond the last region, so that a misplaced truncation is corrected.
The user's summary, kernel and network play no part, so changing them moves no round.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kaspe.arrays import Array
from kaspe.data.parts import Part
from kaspe.data.view import SHORT
from kaspe.density.clustering import fit_proposal
from kaspe.density.mixture import Mixture
from kaspe.density.tempering import resample
from kaspe.method.likelihood.autoregressive import is_least_squares
from kaspe.method.likelihood.finite import Nearby, nearby
from kaspe.method.likelihood.long_data import rough_rows
from kaspe.method.likelihood.tempered import TemperedPosterior, rough_posterior
from kaspe.method.likelihood.training_set import FEWEST_AUTOREGRESSIVE
from kaspe.method.simulate.near_posterior import is_near_posterior
from kaspe.method.simulate.region import Region, Truncation, highest_density_region
from kaspe.method.simulate.table import Blocks
from kaspe.method.truncate.nearest import NEAREST, crowded
from kaspe.method.truncate.search import Search
from kaspe.method.truncate.tails import explore_tails
from kaspe.model.priors import Prior
from kaspe.networks.training import reproducible
from kaspe.runtime import Runtime
from kaspe.seeds import stream

STEPS = 500
TOP_POWER = 0.5
MASS_OUTSIDE = 0.01  # an earlier truncation that leaves out more of the particles is dropped
DOUBTFUL_MASS_OUTSIDE = 0.3  # the same, where q is in doubt and the region would not shrink
MOST_KEPT, MOST_KEPT_IF_STUCK = 0.5, 0.8  # of the last region, by a truncation that is worth making
ENOUGH_SIMULATIONS = 1000  # in a region, to conclude that it cannot shrink
# The log odds of a mode in the prior's tails: to spend a round there, and to stay there after it.
PROMISING, CONVINCING = 1.0, 3.0


def truncate(
    blocks: Blocks,
    observed: Array,
    parts: Sequence[Part],
    prior: Prior,
    last: Search,
    seed: int,
    runtime: Runtime,
) -> Search:
    """The search after one more round. `blocks` hold all raw data so far, the latest first."""
    rng, most = stream(seed, "scout"), rough_rows(observed.size)
    searched = Region([]) if last.exploring else last.region
    margin, is_long = searched.with_margin(), observed.size > SHORT
    found = nearby(blocks, observed, margin, most)
    with reproducible(seed):
        if not found.suffices:
            return _towards_the_nearest(found, last, rng)
        posterior = rough_posterior(
            found, observed, parts, prior, margin, TOP_POWER, STEPS, seed, rng, runtime
        )
        name, power = posterior.likelihood.name, posterior.cautious.power
        # What a network says beyond its simulations means nothing.
        is_linear = is_long and is_least_squares(posterior.likelihood)
        can_extrapolate = is_linear and len(found.finite.u) >= ENOUGH_SIMULATIONS // 2
        if can_extrapolate and not margin.truncations:
            log_prior = partial(margin.log_prior, prior)
            far, log_odds = explore_tails(
                posterior.last, found.finite.u, log_prior, posterior.log_likelihood, rng
            )
            if log_odds > (CONVINCING if last.exploring else PROMISING):
                note = f"The likelihood of {name} points far into the prior's tails."
                search = last.moved(0, highest_density_region(far, rng, 2), note)
                return replace(search, exploring=not last.exploring)
        from_prior = ~(is_near_posterior(found.row, last.near_thirds) & last.drew_near.any())
        current = found.u[searched.contains(found.u) & from_prior]
        draws = _to_hold(posterior, searched, current, rng)
        components = int(np.clip(len(draws) / (8 * draws.shape[1] ** 2), 2, 8))
        proposal = _near_posterior(posterior, components, rng)
        source = f"The likelihood of {name}, to the power {power:.2g},"
        moved = crowded(draws, posterior.last.u, found.finite, observed, rng) if is_long else None
        if moved is not None:
            draws, components, source = moved, NEAREST, "The kernel"
            proposal = fit_proposal(draws, rng, components).with_tails()
        truncation = highest_density_region(draws, rng, components)

    kept = truncation.contains(current).mean()
    # A likelihood that the kernel had to correct is calibrated only by being vague.
    calibrated = power == TOP_POWER and moved is None
    note = f"{source} leaves {kept:.1%} of the last region."
    tolerance = MASS_OUTSIDE if calibrated else DOUBTFUL_MASS_OUTSIDE
    all_hold = searched.count_holding(draws, tolerance) == len(searched.truncations)
    # A likelihood of many values is hard to learn widely, so there any progress helps the next one.
    is_stuck = observed.size >= FEWEST_AUTOREGRESSIVE and not calibrated
    enough = len(current) >= min(ENOUGH_SIMULATIONS, most // 2)
    if kept > (MOST_KEPT_IF_STUCK if is_stuck else MOST_KEPT) and all_hold and not last.exploring:
        is_settled = enough and (calibrated or last.has_stayed)
        search = last.stayed(is_settled, f"{note} It stays.")
    else:
        search = last.moved(searched.count_holding(draws, MASS_OUTSIDE), truncation, note)
        # A region that only needed a little more room is not worth another round.
        nearly_held = searched.contains(draws).mean() > MOST_KEPT_IF_STUCK
        is_known = calibrated and kept > MOST_KEPT_IF_STUCK and nearly_held and enough
        search = replace(search, settled=bool(is_known and not last.exploring))
    # A prior that needs no truncation is near enough to the posterior.
    return search.drawing_near(proposal, 1) if search.region.truncations or is_stuck else search


def _near_posterior(
    posterior: TemperedPosterior, components: int, rng: np.random.Generator
) -> Mixture:
    """A proposal that covers both the cautious particles and the posterior at full power."""
    last = posterior.last
    at_full_power = last.u[resample((1 - last.power) * last.log_likelihood, len(last.u), rng)]
    both = np.vstack([posterior.cautious.u, at_full_power])
    return fit_proposal(both, rng, components).with_tails()


def _to_hold(
    posterior: TemperedPosterior, region: Region, current: Array, rng: np.random.Generator
) -> Array:
    """The points that the next region must hold. `current` are draws from the present one."""
    draws = posterior.cautious.u
    if later := [stage.u for stage in posterior.stages[1:]]:  # a low power misses a funnel's neck
        draws = np.vstack([draws, rng.permutation(np.vstack(later))[: len(draws) // 2]])
    if region.contains(posterior.last.u).mean() < 0.5:  # the posterior may lie further that way
        shift = posterior.last.u.mean(0) - current.mean(0)
        draws = draws + shift * rng.uniform(0, 2, (len(draws), 1))
    return draws


def _towards_the_nearest(found: Nearby, last: Search, rng: np.random.Generator) -> Search:
    """Nearly all simulations diverge or fail, so move to the rest. Later rounds may widen again."""
    d = found.u.shape[1]
    count = min(max(8 * d, len(found.finite.u)), np.isfinite(found.reach).sum())
    if not 3 * d <= count <= len(found.u) / 3:
        return last.stayed(False, "Too few simulations to learn from yet.")
    normal = fit_proposal(found.u[np.argsort(found.reach)[:count]], rng, 1)
    level = float(np.quantile(normal.log_prob(normal.sample(10_000, rng)), 0.1))
    note = f"Most simulations diverge, so the region moves to the {count} nearest the observation."
    return last.moved(0, Truncation(normal, level), note)
