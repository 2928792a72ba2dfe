"""Neural likelihood estimation: what every learned likelihood q(y | θ) offers.

A conditional density of the data is fitted to simulated pairs (θᵢ, yᵢ) by maximising
Σ log q(yᵢ | θᵢ), and prior(θ) · q(y | θ) then approximates the posterior (Papamakarios and others,
2019, "Sequential Neural Likelihood"). The fit does not depend on how θ was drawn, so the
simulations of every round serve. As everywhere, u is θ mapped to the real line.

Long data, trials and rows with conditions have one form, in `autoregressive.py`. Beside it stands
the likelihood of an encoding of the data, in `encoded.py`. Short data have `joint.py` and
`piecewise.py`.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from kaspe.arrays import Array, ArrayFunction, map_rows


class Likelihood(Protocol):
    @property
    def name(self) -> str:
        """What a report calls it."""

    def log_prob(self, u: Array, y: Array) -> Array:
        """(n,): log q(y | u) for n rows of parameters and m data sets, where m divides n.

        The first data set goes with the first n/m rows of u, and so on. So m = n evaluates pairs,
        and m = 1 evaluates one data set under many parameters.
        """

    def __call__(self, u: Array, y: Array) -> Array:
        """The same as `log_prob`."""


def of_data_sets(log_prob: Callable[[Array, Array], Array], y: Array) -> ArrayFunction:
    """From u, (n, data sets, d), to the log likelihoods of the data sets y: (n, data sets)."""
    return lambda u: log_prob(np.concatenate(u.swapaxes(0, 1)), y).reshape(len(y), -1).T


def data_set_of(u: Array, y: Array) -> Array:
    """For each row of u, the index of the data set that goes with it."""
    return np.arange(len(u)) // (len(u) // len(y))


def map_pairs(log_prob: Callable[[Array, Array], Array], u: Array, y: Array, most: int) -> Array:
    """Apply a function of pairs (uᵢ, flattened yᵢ), to at most `most` pairs at a time."""
    y, index = y.reshape(len(y), -1), data_set_of(u, y)
    return map_rows(lambda rows: log_prob(u[rows], y[index[rows]]), np.arange(len(u)), most)
