"""How long does light take to travel 7,442 metres?

Simon Newcomb measured that 66 times in 1882. The data are the nanoseconds beyond 24,800, from
S. M. Stigler, "Do robust estimators work with real data?" (Annals of Statistics, 1977), in the
order of `newcomb` in the R package MASS. Two of them lie far below the others.
"""

import numpy as np
from scipy import stats

METRES = 7442.42

prior = {"excess": stats.norm(0, 50), "noise": stats.loguniform(1, 50)}


def simulate(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    excess, noise = theta.T[..., None]
    return rng.normal(excess, noise, (len(theta), 66))


def derived(theta: np.ndarray) -> dict[str, np.ndarray]:
    return {"km_per_second": 1e6 * METRES / (24_800 + theta[:, 0])}
