"""How large will each of five orange trees grow?

The data are trunk circumferences in millimetres, at ages in days. They are from N. R. Draper and
H. Smith, "Applied Regression Analysis" (1998), as in R's data set `Orange`.
"""

import numpy as np
from scipy import stats
from scipy.special import expit

AGES = np.array([118, 484, 664, 1004, 1231, 1372, 1582])

prior = {
    "final": stats.lognorm(0.4, scale=200),
    "midpoint": stats.norm(700, 200),  # the age at half the final size
    "pace": stats.lognorm(0.4, scale=350),
    "noise": stats.lognorm(0.5, scale=8),
}


def simulate(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    final, midpoint, pace, noise = theta.T[..., None]
    return rng.normal(final * expit((AGES - midpoint) / pace), noise)
