"""When did British coal mines become safer?

The data count the disasters of each year from 1851 to 1961. They are from R. G. Jarrett, "A note on
the intervals between coal-mining disasters" (Biometrika, 1979), as tabulated in PyMC's examples,
which leave two years blank.
"""

import numpy as np
from scipy import stats

import kaspe

prior = {
    "first_year": 1851,  # a constant
    "change": stats.randint(1852, 1962),  # the first year at the lower rate
    "rate": kaspe.ordered(stats.expon(scale=2), 2),  # disasters a year: after it, and before
}


def simulate(theta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    first_year, change, after, before = theta.T[..., None]
    years = first_year + np.arange(111)
    return {"disasters": rng.poisson(np.where(years < change, before, after))}


def derived(theta: np.ndarray) -> dict[str, np.ndarray]:
    return {"fall": 1 - theta[:, 2] / theta[:, 3]}
