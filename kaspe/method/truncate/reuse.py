"""Does a region that was found for other data still hold the posterior of these?

A likelihood learned within the region says whether the posterior has moved to its edge, but cannot
see a mode far away. So each earlier truncation is also tested with a likelihood learned from the
simulations that came before it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from kaspe.arrays import Array
from kaspe.data.parts import Part
from kaspe.method.likelihood.finite import nearby
from kaspe.method.likelihood.long_data import rough_rows
from kaspe.method.likelihood.tempered import TemperedPosterior, rough_posterior
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Blocks
from kaspe.method.truncate.one_data_set import MASS_OUTSIDE, STEPS, TOP_POWER
from kaspe.method.truncate.search import Search
from kaspe.model.priors import Prior
from kaspe.networks.training import reproducible
from kaspe.runtime import Runtime
from kaspe.seeds import stream

# Of a tempered posterior, which is much wider than the real one. At the power ½, a second mode with
# a tenth of the posterior's mass has this much.
TEMPERED_MASS_OUTSIDE = 0.25
SAFE_MASS_OUTSIDE = 0.05  # a new search may start inside a truncation that leaves out less


def truncations_that_hold(
    up_to: Callable[[int], tuple[Blocks, int]],
    observed: Array,
    parts: Sequence[Part],
    prior: Prior,
    search: Search,
    runtime: Runtime,
) -> int:
    """How many of the region's first truncations can stay.

    `up_to` gives the simulations up to a round, the latest first, and the seed that they were
    learned with.
    """
    truncations = search.region.truncations

    def posterior(last_round: int, depth: int, top: float) -> TemperedPosterior | None:
        (blocks, seed), margin = up_to(last_round), Region(truncations[:depth]).with_margin()
        found = nearby(blocks, observed, margin, rough_rows(observed.size))
        if not found.suffices:
            return None
        with reproducible(seed):
            rng = stream(seed, "scout")
            return rough_posterior(
                found, observed, parts, prior, margin, top, STEPS, seed, rng, runtime
            )

    near = posterior(len(search.holds_region) - 1, len(truncations), 1.0)
    holds = near is not None and 1 - search.region.contains(near.last.u).mean() <= MASS_OUTSIDE
    tolerance = TEMPERED_MASS_OUTSIDE if holds else SAFE_MASS_OUTSIDE
    for depth in range(len(truncations) - (not holds)):
        first_inside = np.flatnonzero(search.holds_region & (search.depth > depth))[0]
        # A truncation that only left divergent simulations behind has no likelihood to test it.
        if (wide := posterior(first_inside - 1, depth, TOP_POWER)) is None:
            if not holds:
                return depth
        elif truncations[depth].mass_outside(wide.cautious.u) > tolerance:
            return depth
    return len(truncations) - (not holds)
