"""Patterns in a column's residuals that no single value shows.

Each has a statistic that is about standard normal under a sound model. The likelihood is rough, so
the statistic is also taken on held-out simulations, and only what exceeds theirs counts.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, ndtri, xlogy

from kaspe.analyses.misfit.residuals import Residuals
from kaspe.arrays import Array

FEWEST_VALUES, FEWEST_ZEROS, FEWEST_WEEKS = 5, 3, 3
WEEK = 7  # rows
SORTED = 0.8  # the share of a column's steps that go one way


@dataclass(frozen=True)
class Moments:
    """Of one column. Each array is (data sets, rows), with 0 where there is no value."""

    is_there: Array
    r: Array
    squares: Array
    zeros: Array  # (data sets,): their number
    expected_zeros: Array

    @classmethod
    def of(cls, residuals: Residuals, is_flagged: Array | bool = False) -> "Moments":
        """Flagged values count only among the zeros, since each zero may be an outlier too."""
        kept = residuals.without(np.asarray(is_flagged))
        r, squares = map(np.nan_to_num, kept.moments())
        counts = np.nansum(residuals.is_zero, axis=1), np.nansum(residuals.zero, axis=1)
        return cls(~np.isnan(kept.at_most), r, squares, *counts)

    @property
    def count(self) -> Array:
        return self.is_there.sum(1).clip(1)

    def centred(self, x: Array) -> Array:
        x = x * self.is_there
        return (x - x.sum(1, keepdims=True) / self.count[:, None]) * self.is_there

    def line(self) -> tuple[Array, Array]:
        """The residuals' score along time, and what a straight line leaves of them."""
        time, r = self.centred(np.arange(self.r.shape[1])), self.centred(self.r)
        time = time / (np.linalg.norm(time, axis=1, keepdims=True) + 1e-300)
        score = np.sum(time * r, axis=1)
        return score, r - score[:, None] * time


def zeros(x: Moments) -> Array:
    """The signed root of a binomial deviance."""
    n, seen = np.maximum(x.count, x.zeros), x.zeros
    expected = x.expected_zeros.clip(0.01, n - 0.01)
    half = xlogy(seen, seen / expected) + xlogy(n - seen, (n - seen) / (n - expected))
    return np.sign(seen - expected) * np.sqrt(2 * half.clip(0)) * (seen >= FEWEST_ZEROS)


def spread(x: Moments) -> Array:
    return _normal_score(x.squares.sum(1), x.count)


def trend(x: Moments) -> Array:
    """Correlated values drift by chance, so the score's variance allows for that."""
    score, left = x.line()
    variance, rho = _variance(left, x.count - 2), _lag_one(left).clip(0, 0.95)
    return score / np.sqrt(variance * (1 + rho) / (1 - rho))


def correlation(x: Moments) -> Array:
    _, left = x.line()
    return np.sqrt(x.count) * (_lag_one(left) + 2 / x.count)


def cycle(x: Moments) -> Array:
    """An analysis of variance between the days of a week."""
    (_, left), days = x.line(), np.eye(WEEK)[np.arange(x.r.shape[1]) % WEEK]
    between = np.sum((left @ days) ** 2 / (x.is_there @ days).clip(1), axis=1)
    freedom = (x.count - WEEK - 1).clip(1)
    within = (np.sum(left**2, axis=1) - between + 1e-12) / freedom
    score = -ndtri(fdtrc(WEEK - 1, freedom, between / (WEEK - 1) / within).clip(1e-300, 1 - 1e-6))
    return score * (x.count >= FEWEST_WEEKS * WEEK)


OF_ANY_COLUMN = {"zeros": zeros, "spread": spread}
IN_ORDER = {"trend": trend, "cycle": cycle, "correlation": correlation}
ONE_SIDED = "zeros", "cycle"


def scores(observed: Moments, simulated: Moments, has_order: bool) -> dict[str, float]:
    """By pattern, in standard deviations. `observed` is one data set under several draws of θ."""
    found = {}
    for name, statistic in (OF_ANY_COLUMN | (IN_ORDER if has_order else {})).items():
        null = statistic(simulated)[simulated.count >= FEWEST_VALUES]
        if observed.count[0] >= FEWEST_VALUES and len(null):
            excess = statistic(observed).mean() - null.mean()
            found[name] = float(excess / max(null.std(), 1))
    return found


def is_sorted(y: Array) -> bool:
    """Even if only within groups. The order of such rows says nothing of the model."""
    steps = np.diff(y[np.isfinite(y)])
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    return bool(max(rises, falls) > SORTED * (rises + falls) > 0)


def _variance(left: Array, freedom: Array) -> Array:
    return np.sum(left**2, axis=1) / freedom.clip(1) + 1e-12


def _lag_one(left: Array) -> Array:
    return np.sum(left[:, 1:] * left[:, :-1], axis=1) / (np.sum(left**2, axis=1) + 1e-12)


def _normal_score(chi_squared: Array, freedom: Array) -> Array:
    """Wilson and Hilferty's."""
    variance = 2 / (9 * freedom)
    return (np.cbrt(chi_squared / freedom) - 1 + variance) / np.sqrt(variance)
