"""Is q(· | s) calibrated near the observation? Ask simulations that no fit has seen.

A weight that depends on the data alone leaves p(θ | s) unchanged. So among any simulations chosen
by their distance, the true θ must rank uniformly in its own posterior.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.evaluate.metrics import kolmogorov

TEST_ROWS = 400
JOINT_DRAWS = 99


def ranks(densities: list[Density], u: Array, rng: np.random.Generator) -> Array:
    """(n, d + 1): each true coordinate's quantile, then the least credible level covering u."""
    result = np.empty((len(u), u.shape[1] + 1))
    for row, density, truth in zip(result, densities, u, strict=True):
        heights = density.log_prob(np.vstack([truth, density.sample(JOINT_DRAWS, rng)]))
        row[:-1] = density.cdf(truth[None])[0]
        row[-1] = (np.sum(heights[1:] > heights[0]) + rng.random()) / (JOINT_DRAWS + 1)
    return result


@dataclass(frozen=True)
class Departures:
    """From uniform ranks, for each column, each with its p-value."""

    shift: Array  # of the truth from the estimate, in posterior standard deviations
    shift_p: Array
    spread: Array  # of the truth, relative to the posterior's
    spread_p: Array
    gap: Array  # the largest error in any probability
    gap_p: Array


def departures(levels: Array) -> Departures:
    n = len(levels)
    scores, gap = special.ndtri(levels.clip(1e-4, 1 - 1e-4)), kolmogorov(levels)
    shift, spread = scores.mean(0), scores.std(0, ddof=1)
    below = special.chdtr(n - 1, (n - 1) * spread**2)
    return Departures(
        shift,
        2 * special.ndtr(-np.abs(shift) * np.sqrt(n)),
        spread,
        2 * np.minimum(below, 1 - below),
        gap,
        special.kolmogorov(gap * np.sqrt(n)),
    )
