"""Keep a density from rising without limit at a parameter's bound.

A bound lies at infinite u. A Gaussian's tail there is an extrapolation, and if it is heavier than
that of the map from θ, the density of θ has a spike at the bound. So the outermost draws of each
coordinate move inwards, just so far that the mean density between a point and the bound,

    (the mass beyond the point) / (its distance from the bound),

no longer rises towards the bound. That is a monotone map, so the result is still in closed form.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.density.support import Support
from kaspe.density.warp import Shift

TAIL = 0.02  # nothing moves but what lies in this outermost share of both posterior and prior
STEPS = np.sinh(np.linspace(0, 8, 80))[:, None] / 2  # in u, outwards from there


def without_spikes(density: Density, support: Support, prior_draws: Array) -> Density:
    columns = [support.columns[j] for j in support.free]
    is_bounded = np.array([np.isfinite([c.low, c.high]) & (not c.discrete) for c in columns]).T
    if not is_bounded.any():
        return density
    is_probit, levels = is_bounded.all(0), np.array([TAIL, 1 - TAIL])
    starts = density.quantiles(levels), np.quantile(support.to_unbounded(prior_draws), levels, 0)
    knots, shifts = [], []
    for side, sign in enumerate([1, -1]):  # the upper side is mirrored, to be a lower one
        old = np.min([sign * start[side] for start in starts], axis=0) - STEPS
        log_mass = _log_tail(density, sign * old, sign)
        log_distance = np.where(is_probit, log_ndtr(old), old)
        log_height = np.minimum.accumulate(log_mass - log_distance)
        moves = is_bounded[side] & (log_height < log_mass - log_distance)
        log_distance = log_mass - log_height
        new = np.where(moves, np.where(is_probit, ndtri_exp(log_distance), log_distance), old)
        knots.append(sign * new[::-sign])
        shifts.append(sign * (old - new)[::-sign])
    return replace(density, shift=Shift(np.vstack(knots), np.vstack(shifts)))


def _log_tail(density: Density, u: Array, sign: int) -> Array:
    """The log of each marginal's mass below u, or above it if the sign is −1."""
    terms = []
    for weight, member in zip(density.weights, density.members, strict=True):
        mixture, z = member.mixture, member.warp.forward(u)[0]
        tails = log_ndtr(sign * (z[:, None] - mixture.means) / mixture.deviations)
        terms.append(logsumexp(tails, axis=1, b=weight * mixture.weights[:, None]))
    return np.asarray(logsumexp(terms, axis=0))
