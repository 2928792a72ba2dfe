"""Rank tests of whether simulations are independent given θ.

If they are, their residuals about a regression on θ are exchangeable, however poor the regression
is. The normal scores of those residuals then have a known distribution, whatever the data's own, so
analyses of variance by call and by place in the call hold their level (van der Waerden's test).
"""

from itertools import combinations
from typing import Literal

import numpy as np
from scipy.special import betainc, ndtr, ndtri

from kaspe.arrays import Array
from kaspe.scaling import centre_and_scale

COLUMNS = 64  # of long data, that are tested one by one
NEGLIGIBLE = 1e-3  # of the data's spread under the prior: a solver's tolerance, or rounding
FEWEST_ROWS = 12
NEAREST = 4  # rows, whose mean predicts the data where a polynomial in θ cannot

# What rows have in common with the others of their call, of their place in a call, or next to them.
Dependence = Literal["call", "place", "neighbour"]


def features(records: Array) -> Array:
    """(n, k): some values of each data set, with the mean and the deviation of them all."""
    with np.errstate(all="ignore"):
        if records.dtype == object:
            ends = [np.pad(y[:COLUMNS], (0, max(0, COLUMNS - len(y)))) for y in records]
            return np.column_stack([ends, [(y.mean(), y.std()) for y in records]])
        y = records.reshape(len(records), -1)
        some = np.linspace(0, y.shape[1] - 1, min(COLUMNS, y.shape[1])).astype(int)
        return np.column_stack([y[:, some], y.mean(1), y.std(1)])


def table_dependence(theta: Array, y: Array, call: Array, level: float) -> Dependence | None:
    """Of `features` y, in the order in which they were simulated."""
    rng, place = np.random.default_rng(0), _places(call)
    valid = (np.abs(y) < 1e100).all(1)
    theta, y, call, place = theta[valid], y[valid], call[valid], place[valid]
    if len(y) < 4 * FEWEST_ROWS:
        return None
    # A prior's draws may have an order, which a poor regression would pass on to the residuals.
    of_theta = _p_values(_scores(theta, 0, rng), call, place)
    residuals, spread = _residuals(theta, y, rng)
    p = _p_values(_scores(residuals, NEGLIGIBLE * spread, rng), call, place)
    return _strongest({kind: x for kind, x in p.items() if of_theta[kind] > 1e-3}, level)


def replicate_dependence(
    y: Array, call: Array, tolerance: Array, level: float
) -> Dependence | None:
    """Of `features` y, all simulated at one θ. Differences below `tolerance` do not count."""
    valid = np.isfinite(y).all(1)
    if valid.sum() < FEWEST_ROWS:
        return None
    scores = _scores(y[valid], tolerance, np.random.default_rng(0))
    return _strongest(_p_values(scores, call[valid], _places(call)[valid]), level)


def _places(call: Array) -> Array:
    return np.arange(len(call)) - np.searchsorted(call, call)


def _scores(x: Array, jitter: Array | float, rng: np.random.Generator) -> Array:
    """Each column's normal scores, with ties in a random order."""
    order = np.lexsort([rng.random(x.shape), x + jitter * rng.normal(size=x.shape)], axis=0)
    return np.asarray(ndtri((order.argsort(0) + 0.5) / len(x)))


def _residuals(theta: Array, y: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Of each column, and its spread, under the best of four regressions on θ.

    The column or its normal scores are predicted by a polynomial, or by the rows nearest in θ.
    """
    from scipy.spatial import KDTree  # slow to import, and most jobs do not need it

    (centre, scale), z = centre_and_scale(theta), _scores(theta, 0, rng)
    x = ((theta - centre) / scale).clip(-1e6, 1e6)
    pairs = [x[:, i] * x[:, j] for i, j in combinations(range(x.shape[1]), 2)]
    basis = np.column_stack([np.ones(len(x)), x, z, x**2, z**2, *pairs, z**3])[:, : len(x) // 5]
    both = np.hstack([y, _scores(y, NEGLIGIBLE * centre_and_scale(y)[1], rng)])
    polynomial = basis @ np.linalg.lstsq(basis, both)[0]
    nearest = KDTree(z).query(z, 1 + NEAREST)[1][:, 1:]  # the first is the row itself
    residuals = np.hstack([both - polynomial, both - both[nearest].mean(1)])
    spread = np.tile(centre_and_scale(both)[1], 2)
    unexplained = (np.median(np.abs(residuals), axis=0) / spread).reshape(4, -1)
    best = np.arange(y.shape[1]) + y.shape[1] * unexplained.argmin(0)
    return residuals[:, best], spread[best]


def _strongest(p: dict[Dependence, float], level: float) -> Dependence | None:
    return min((kind for kind in p if p[kind] <= level), key=p.__getitem__, default=None)


def _p_values(scores: Array, call: Array, place: Array) -> dict[Dependence, float]:
    """Of each kind, after Bonferroni's rule."""
    whole = np.column_stack([scores.mean(1), np.abs(scores).mean(1)])
    z = np.hstack([scores, _scores(whole, 0, np.random.default_rng(1))])
    serial = (z[1:] * z[:-1]).sum(0) / (z**2).sum(0) + 1 / len(z)
    p: dict[Dependence, float] = {
        "call": _between_groups(z, call),
        "place": _between_groups(z, place),
        "neighbour": 2 * ndtr(-np.abs(serial).max() * np.sqrt(len(z))),
    }
    return {kind: len(p) * z.shape[1] * x for kind, x in p.items()}


def _between_groups(z: Array, group: Array) -> float:
    """The smallest p-value of the columns' F tests. The columns have mean zero."""
    _, number, sizes = np.unique(group, return_inverse=True, return_counts=True)
    if not 1 < len(sizes) < 0.8 * len(z):
        return 1.0
    sums = np.zeros((len(sizes), z.shape[1]))
    np.add.at(sums, number, z)
    explained = ((sums**2 / sizes[:, None]).sum(0) / (z**2).sum(0)).max()
    return float(betainc((len(z) - len(sizes)) / 2, (len(sizes) - 1) / 2, max(0, 1 - explained)))
