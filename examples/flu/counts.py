"""Influenza in an English boarding school (British Medical Journal, 4 March 1978).

The stochastic SIR epidemic of model.py, without its hidden curve and forecast: a quick first run.
"""

import model
import numpy as np

prior, derived = model.prior, model.derived


def simulate(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return model.simulate(theta, rng)["in_bed"]


def summarize(y: np.ndarray) -> np.ndarray:
    return np.log1p(y)
