"""Where the network starts: a ridge regression of each unobserved value on θ and the data.

The data enter as their nearest rows, and as sums over bins that widen with the distance. For a
linear Gaussian model at one θ, that is nearly the Kalman smoother.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from kaspe.analyses.unobserved.alignment import Alignment
from kaspe.analyses.unobserved.features import Inputs
from kaspe.arrays import Array
from kaspe.scaling import centre_and_scale

GROWTH = 1.6  # of the bins' distances
MOST_REGRESSORS = 120  # from one series
PENALTIES = np.logspace(-9, 1, 21)  # for each simulation
SMALLEST_NOISE = 1e-4


@dataclass(frozen=True)
class LeastSquares:
    alignments: Sequence[Alignment]
    coefficients: list[Array]  # (regressors, columns) for each row
    noise: Array  # (rows, columns): the residuals' scale

    @classmethod
    def fit(cls, alignments: Sequence[Alignment], inputs: Inputs, z: Array) -> Self:
        """`z` is (n, rows, columns), with NaN where it is undefined."""
        coefficients, noise = [], np.ones(z.shape[1:])
        for row, x in enumerate(_regressors(alignments, inputs, z.shape[1])):
            target = z[:, row]
            is_defined, found = np.isfinite(target), np.zeros((len(x), z.shape[2]))
            is_whole = is_defined.all(0)
            found[:, is_whole] = _ridge(x, target[:, is_whole])
            for j in np.flatnonzero(~is_whole & is_defined.any(0)):
                found[:, [j]] = _ridge(x[:, is_defined[:, j]], target[is_defined[:, j]][:, [j]])
            residuals = (target - x.T @ found)[:2000]
            noise[row] = centre_and_scale(np.nan_to_num(residuals))[1]
            coefficients.append(found)
        return cls(alignments, coefficients, noise.clip(SMALLEST_NOISE))

    def __call__(self, inputs: Inputs) -> Array:
        """(n, rows, columns)"""
        regressors = _regressors(self.alignments, inputs, len(self.noise))
        pairs = zip(regressors, self.coefficients, strict=True)
        return np.stack([x.T @ own for x, own in pairs], 1, dtype=np.float32)


def _regressors(alignments: Sequence[Alignment], inputs: Inputs, count: int) -> Iterator[Array]:
    """(regressors, n) for each of the output's `count` rows."""
    static = np.vstack([np.ones(len(inputs)), inputs.static.T, inputs.static.T**2 / 2])
    of_each_series = list(map(_bins, alignments, inputs.series))
    for _ in range(count):
        yield np.vstack([static, *(next(bins) for bins in of_each_series)])


def _bins(alignment: Alignment, series: Array) -> Iterator[Array]:
    """For each of the output's rows, the sums of the observed rows in the bins round it."""
    seen = np.flatnonzero(~alignment.is_gap.all(1))
    sums = np.pad(series.transpose(1, 2, 0)[seen], ((1, 0), (0, 0), (0, 0))).cumsum(0, dtype=float)
    distances = np.unique(np.round(GROWTH ** np.arange(25)).astype(int))
    distances = distances[: max(1, MOST_REGRESSORS // (4 * alignment.is_gap.shape[1]))]
    offsets = np.concatenate([1 - distances, distances])
    for centre in np.searchsorted(seen, alignment.nearest).clip(max=len(seen) - 1):
        edges = np.unique((centre + offsets).clip(0, len(seen)))
        bins = np.diff(sums[edges], axis=0) / np.sqrt(np.diff(edges))[:, None, None]
        yield bins.reshape(-1, len(series))


def _ridge(x: Array, y: Array) -> Array:
    """Each column's penalty is chosen by generalised cross-validation. x's first row is of ones."""
    n, centre, mean = len(y), x.mean(1), y.mean(0)
    variances, axes = np.linalg.eigh(x @ x.T / n - np.outer(centre, centre))
    variances, covariances = variances.clip(0)[:, None], axes.T @ (x @ (y - mean)) / n
    slopes = covariances / (variances + PENALTIES[:, None, None])
    squares = y.var(0) - (slopes * (2 * covariances - variances * slopes)).sum(1)
    freedom = (variances / (variances + PENALTIES[:, None, None])).sum(1)
    best = np.argmin(squares.clip(1e-12) / (1 - freedom / n).clip(1e-6) ** 2, 0)
    found = axes @ slopes[best, :, np.arange(y.shape[1])].T
    found[0] += mean - centre @ found
    return found
