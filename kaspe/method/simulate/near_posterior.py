"""One or two in three simulations of a round can be drawn from a proposal near the posterior.

A region must hold the posterior's far tails, and with many parameters nearly all of it lies in
them. A likelihood can learn from θ however they were drawn. The fit cannot, and skips these rows.
"""

import numpy as np

from kaspe.arrays import Array, ArrayFunction
from kaspe.density.mixture import Mixture


def is_near_posterior(row: Array, thirds: int) -> Array:
    return row % 3 >= 3 - thirds


def is_mostly_near(row: Array, thirds: int) -> Array:
    """Those rows, and one in six of all."""
    return is_near_posterior(row, thirds) | (row % 6 == 0)


def with_rows_near_posterior(
    u: Array,
    is_near: Array,
    near_posterior: Mixture,
    log_prior: ArrayFunction,
    rng: np.random.Generator,
) -> Array:
    """`u` with some rows drawn from `near_posterior`, as far as the prior allows that."""
    u, draws = u.copy(), near_posterior.sample(len(u), rng)
    allowed = draws[np.isfinite(log_prior(draws))]
    rows = np.flatnonzero(is_near)[: len(allowed)]
    u[rows] = allowed[: len(rows)]
    return u
