"""Neural likelihood estimation: what every learned likelihood q(y | θ) offers.

A conditional density of the data is fitted to simulated pairs (θᵢ, yᵢ) by maximising
Σ log q(yᵢ | θᵢ), and prior(θ) · q(y | θ) then approximates the posterior (Papamakarios and others,
2019, "Sequential Neural Likelihood"). The fit does not depend on how θ was drawn, so the
simulations of every round serve. As everywhere, u is θ mapped to the real line.

Long data have one general form, in `recurrent.py`, and tables with conditions have theirs in
`rows.py`. To add another kind of likelihood:

1. Write a module beside `joint.py`, with a frozen dataclass that satisfies `Likelihood`, a function
   that fits it, and a small record that names the kind. `piecewise.py` is the shortest example.
2. In `training_set.py`, add that record to `Kind`, offer it in `TrainingSet.kinds`, and fit it in
   `TrainingSet.fit`. It then competes with the others on the validation set.
3. Add the dataclass to `Factor` in `product.py`, so that it can be read back from the cache.
"""

from collections.abc import Callable, Iterator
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


def groups(u: Array, y: Array, most: int = 1) -> Iterator[tuple[Array, Array]]:
    """Each data set with all its rows of u, so that work on the data is done once for them all.

    Where every data set has a single row, `most` pairs come at a time.
    """
    run = len(u) // len(y)
    step = most if run == 1 else 1
    for start in range(0, len(y), step):
        yield u[start * run : (start + step) * run], y[start : start + step]
