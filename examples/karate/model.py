"""A network: had a karate club already parted into two camps, before it split?

The data are the 78 friendships among its 34 members, from W. W. Zachary, "An information flow model
for conflict and fission in small groups" (Journal of Anthropological Research, 1977), as networkx
gives them, without their weights. In the model, each member belongs to one of two hidden camps, and
some members are more sociable than others. That is a degree-corrected stochastic block model.

Heed the verdict's warning: even with the raised effort, the fit puts `across` somewhat too low.
"""

import numpy as np
from scipy import stats

MEMBERS = 34

prior = {
    "rate": stats.loguniform(0.05, 1),  # of ties between two average members of one camp
    "across": stats.uniform(0, 1),  # the rate between the camps, as a share of that
    "spread": stats.uniform(0, 1.5),  # the sd of the members' log sociability
}


def simulate(theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    rate, across, spread = theta.T[:, :, None, None]
    camp = rng.integers(2, size=(len(theta), MEMBERS, 1))
    sociability = rng.lognormal(-(spread**2) / 2, spread, size=camp.shape)
    rates = rate * sociability * sociability.mT * np.where(camp == camp.mT, 1, across)
    ties = np.triu(rng.exponential(size=rates.shape) < rates, 1)
    return (ties | ties.mT).astype(int)
