"""The kernel as a check on the rough likelihood: it can find a narrow mode among many.

Nothing smooth leads to such a mode, so a network may take a parameter for uninformed. But the
simulations that look most like the observation then crowd into a sliver of that parameter's range.
"""

import numpy as np
from scipy.stats import binom, norm

from kaspe.arrays import Array
from kaspe.method.simulate.table import Sample
from kaspe.scaling import centre_and_scale, soften

NEAREST = 20
SLIVER = 0.04  # of the rough posterior's standard deviation
FALSE_ALARM = 1e-3


def crowded(
    draws: Array, narrowest: Array, sample: Sample, observed: Array, rng: np.random.Generator
) -> Array | None:
    """The rough posterior's `draws`, moved to the nearest simulations in any crowded parameter.

    A sliver is far thinner than even its `narrowest` draws.
    """
    y = np.vstack([sample.s.reshape(len(sample.u), -1), observed.ravel()])
    centre, scale = centre_and_scale(y[:500])
    z = soften((y - centre) / scale)
    # By angle: by distance, the nearest would be those with the least noise.
    nearest = sample.u[
        np.argsort(-(z[:-1] @ z[-1]) / (np.linalg.norm(z[:-1], axis=1) + 1e-30))[:NEAREST]
    ]
    unit = np.minimum(draws.std(0), narrowest.std(0))
    is_plausible = np.abs(nearest - draws.mean(0)) <= 3 * draws.std(0)
    places, others = np.where(is_plausible, nearest / unit, np.nan), sample.u[:2000] / unit

    def in_slivers(x: Array) -> Array:
        """(nearest, d): how many lie in the sliver that starts at each of the nearest."""
        above = x - places[:, None]
        return ((above >= 0) & (above <= SLIVER)).sum(1)

    # They must be denser there than the simulations are, and than the rough posterior could be.
    chance = np.maximum(in_slivers(others) / len(others), SLIVER * norm.pdf(0))
    p = nearest.size * binom.sf(in_slivers(places) - 2, NEAREST - 1, chance)
    is_crowded = (p < FALSE_ALARM).any(0)
    if not is_crowded.any():
        return None
    moved = rng.normal(rng.choice(nearest, len(draws)), SLIVER / 2 * unit)
    return np.where(is_crowded, moved, draws)
