"""A density's integral over the cells of its discrete coordinates, at given values of the others.

Each Gaussian is conditioned on one coordinate after another, at fixed nodes in their cells
(the Geweke–Hajivassiliou–Keane rule). With one discrete coordinate that is exact. With more it is a
quadrature, whose masses still sum to exactly 1.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from kaspe.arrays import Array, map_rows
from kaspe.density.blend import Density, Member
from kaspe.density.mixture import CHUNK_VALUES, log_sum_exp, upper_root

NODES = 32


def log_mass(density: Density, u: Array, discrete: list[int], cells: Array) -> Array:
    """`cells` is (2, n, len(discrete)): their lower and upper ends."""
    v, log_jacobian = density.shifted(u)  # which moves no discrete coordinate
    terms = [_of_member(member, v, discrete, cells) for member in density.members]
    return log_sum_exp(np.column_stack(terms) + np.log(density.weights)) + log_jacobian


def _of_member(member: Member, u: Array, discrete: list[int], cells: Array) -> Array:
    mixture, m = member.mixture, len(discrete)
    continuous = [i for i in range(u.shape[1]) if i not in discrete]
    # z = μ + R ε, with R upper triangular: each coordinate depends on those after it.
    root = upper_root(np.linalg.inv(mixture.factors)[:, discrete + continuous])
    whitening, diagonal = np.linalg.inv(root[:, m:, m:]), np.diagonal(root, axis1=1, axis2=2)
    z, log_jacobian = member.warp.select(continuous).forward(u[:, continuous])
    with np.errstate(all="ignore"):
        ends = member.warp.select(discrete).forward(cells)[0]
    nodes = _nodes(m)

    def chunk(rows: Array) -> Array:
        noise = np.einsum("lij,nlj->nli", whitening, z[rows, None] - mixture.means[:, continuous])
        heights = -(noise**2 / 2 + np.log(diagonal[:, m:] * np.sqrt(2 * np.pi))).sum(2)
        means = mixture.means[:, discrete] + np.einsum("lij,nlj->nli", root[:, :m, m:], noise)
        means, total = means[None], np.log(mixture.weights) + heights
        for i in reversed(range(m)):
            low, high = (ends[:, rows, i][:, None, :, None] - means[..., i]) / diagonal[:, i]
            log_probability, within = _slice(low, high, nodes[:, i, None, None])
            means, total = means + within[..., None] * root[:, :m, i], total + log_probability
        return log_sum_exp(np.moveaxis(total, 0, 1).reshape(len(rows), -1)) - np.log(len(total))

    rows = 1 + CHUNK_VALUES // (len(nodes) * mixture.means.size)
    return map_rows(chunk, np.arange(len(u)), rows) + log_jacobian


def _nodes(m: int) -> Array:
    """A Latin hypercube of levels: (nodes, m)."""
    count = NODES if m > 1 else 1
    levels = np.tile((np.arange(count) + 0.5) / count, (m, 1))
    return np.random.default_rng(0).permuted(levels, axis=1).T


def _slice(low: Array, high: Array, level: Array) -> tuple[Array, Array]:
    """The log of a standard normal's mass between two ends, and a quantile of that part."""
    side = np.where(low + high > 0, -1, 1)  # only the left tail keeps its precision
    left, right = (log_ndtr(end) for end in np.sort([side * low, side * high], axis=0))
    log_probability = right + np.log(-np.expm1(np.minimum(left - right, -1e-300)))
    return log_probability, side * ndtri_exp(np.logaddexp(left, np.log(level) + log_probability))
