"""Small models with exact posteriors."""

import numpy as np
from scipy import stats


def brief(steps, effort=0.05, **network):
    """Settings under which a posterior's network trains for `steps`, and all else at `effort`."""
    return {"effort": effort, "network": {"max_steps": round(steps / effort), **network}}


# θ ~ N(0, 1) and y = θ + ε, so θ | y = 1 is N(1/2, 1/2).
PRIOR = {"theta": stats.norm(0, 1)}
EXACT = stats.norm(0.5, np.sqrt(0.5))
# A fit at one point rests on the simulations near it: a tenth of these is a cautious count.
QUICK = {"simulations": 6000, **brief(80, effort=0.08, components=5)}
EFFECTIVE = 600
REPLAYED = 3  # simulations that each run makes again, to see that the model is unchanged
# For tests of anything but accuracy.
TINY = {"simulations": 600, "rounds": 1, "kernel": {"acceptance": 1}, **brief(40, components=2)}


def simulate(theta, rng):
    return rng.normal(theta)
