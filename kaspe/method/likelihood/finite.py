"""Select the simulations that a likelihood is learned from: those that are valid and finite.

A simulation is divergent if it is invalid, or orders of magnitude further from the observation
than the nearest are. The likelihood is then q(y | θ, finite) · P(finite | θ).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_expit

from kaspe.arrays import Array, ArrayFunction
from kaspe.data.view import SHORT
from kaspe.density.clustering import fit_proposal
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Blocks, Sample, gather, split

DIVERGENT = 1000  # times as far from the observation as the nearest few
HELD_OUT = 0.2


@dataclass(frozen=True)
class Nearby:
    """The simulations whose parameters lie in a region."""

    finite: Sample
    u: Array  # of all of them
    reach: Array  # each one's largest distance from an observed value
    is_finite: Array
    row: Array

    @property
    def suffices(self) -> bool:
        """Whether enough are finite to learn a likelihood from."""
        enough = self.finite.training.sum() >= 20 + 6 * self.u.shape[1]
        return bool(enough and self.finite.validation.any())

    def log_finite(self, rng: np.random.Generator) -> ArrayFunction:
        """log P(finite | u), by Bayes' rule from a Gaussian mixture for each of the two classes."""
        divergent, d = self.u[~self.is_finite], self.u.shape[1]
        if len(divergent) < max(0.03 * len(self.u), 10 * d):
            return lambda u: np.zeros(len(u))
        good, bad = (
            fit_proposal(u[:5000], rng, int(np.clip(len(u) // (20 * d * d), 1, 8))).with_tails()
            for u in (self.finite.u, divergent)
        )
        odds = np.log(self.is_finite.sum() / len(divergent))
        return lambda u: log_expit(odds + good.log_prob(u) - bad.log_prob(u))


def nearby(blocks: Blocks, observed: Array, region: Region, most: int) -> Nearby:
    """The first `most` rows in the region."""
    inside = (b[region.contains(b.u)] for b in blocks())
    table = gather(inside, most)
    u, y = table.u, table.summaries.reshape(len(table), -1)
    with np.errstate(all="ignore"):
        reach = np.maximum(y.max(1) - observed.min(), observed.max() - y.min(1))
    reach = np.where(table.valid, reach, np.inf)
    nearest = np.sort(reach)[min(10, len(reach) // 20)]
    others = reach[(reach > 0) & (reach < np.inf)]
    if observed.size > SHORT and not (nearest or observed.any()) and len(others):
        # Data that are all 0 have no size, and their own copies leave nothing to learn.
        nearest = np.quantile(others, 0.05)
    finite = reach < min(DIVERGENT * max(nearest, np.abs(observed).max(), 1e-300), 1e100)
    if np.ptp(observed) > 0 and nearest > DIVERGENT**2 * np.abs(observed).max():
        finite[:] = False
    sample = Sample(u, table.summaries, *split(table.row, HELD_OUT))
    return Nearby(sample[finite], u, reach, finite, table.row)


def outside_region(blocks: Blocks, region: Region, most: int) -> Sample | None:
    """The first `most` valid rows outside the region, unless there are hardly any."""
    table = gather((b[b.valid & ~region.contains(b.u)] for b in blocks()), most)
    if len(table) < 50 * table.u.shape[1]:
        return None
    return Sample(table.u, table.summaries, *split(table.row, 0))
