"""Find the values of the data that θ alone decides, in simulations from the posterior.

The posterior holds such a value nearly constant, so the value is linear in θ there, with no
residual. Any other value owes most of its spread to its noise.
"""

import numpy as np

from kaspe.arrays import Array
from kaspe.density.support import Support

NO_NOISE = 1e-3  # of a value's spread
LAST_DIGITS = 1e-8  # of a number's size


def is_noiseless(theta: Array, y: Array, support: Support) -> Array:
    """For each column of y, (n, values)."""
    valid = np.isfinite(y).all(1)
    u, y = support.to_unbounded(theta[valid]), y[valid]
    x = np.column_stack([np.ones(len(u)), support.views(u)])
    if len(x) < 2 * x.shape[1]:  # too few to tell a fit from an interpolation
        return np.zeros(y.shape[1], bool)
    basis, offsets = np.linalg.qr(x).Q, y - y[0]
    is_linear = (offsets - basis @ (basis.T @ offsets)).std(0) < NO_NOISE * offsets.std(0)
    # If it fixes a parameter to its last digits, neither has any spread left.
    is_point = np.delete(_is_fixed(theta[:, support.free]), support.discrete).any()
    return is_linear | (is_point & _is_fixed(y))


def _is_fixed(x: Array) -> Array:
    return np.ptp(x, axis=0) <= LAST_DIGITS * np.abs(x).max(0)
