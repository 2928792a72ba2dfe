"""Quantile residuals (Dunn and Smyth, 1996): r = Φ⁻¹(F(y)), for each value's distribution F.

Under a sound model they are independent and standard normal. A count covers an interval of r, and
in place of a random point in it, its mean and its mean square there are kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from kaspe.arrays import Array

if TYPE_CHECKING:  # it imports torch
    from kaspe.method.likelihood.predicted import Predicted

FARTHEST = 1e-5  # the tail probability at which a residual stops growing


@dataclass(frozen=True)
class Residuals:
    """Each array is (data sets, values), with NaN where there is no value."""

    at_most: Array  # P(Y ≤ y)
    at_least: Array  # P(Y ≥ y)
    is_zero: Array
    zero: Array  # P(Y = 0)

    @classmethod
    def of(cls, predicted: "Predicted", y: Array, rounding: Array | float = 0.0) -> "Residuals":
        """Whatever lies within `rounding` of 0 counts as 0."""
        is_there = np.isfinite(y)
        y, edge = np.where(is_there, y, 0), rounding + np.zeros(y.shape)
        zero = predicted.tails(edge)[0] + predicted.tails(-edge)[1] - 1
        found = *predicted.tails(y), y == 0, zero
        return cls(*(np.where(is_there, x, np.nan).clip(0, 1) for x in found))

    @classmethod
    def joined(cls, each: Sequence["Residuals"]) -> "Residuals":
        return cls(*map(np.concatenate, zip(*(vars(x).values() for x in each), strict=True)))

    def __getitem__(self, index: Array | tuple[slice, Array]) -> "Residuals":
        return Residuals(*(x[index] for x in vars(self).values()))

    def without(self, is_left_out: Array) -> "Residuals":
        return Residuals(*(np.where(is_left_out, np.nan, x) for x in vars(self).values()))

    @property
    def p(self) -> Array:
        """Two-sided."""
        return np.minimum(2 * np.minimum(self.at_most, self.at_least), 1)

    def averaged(self) -> "Residuals":
        """Of one data set under several draws of θ: those of the posterior predictive."""
        return Residuals(*(x.mean(0, keepdims=True) for x in vars(self).values()))

    def moments(self) -> tuple[Array, Array]:
        """The means of r and of r²."""
        low, high = (x.clip(FARTHEST, 1 - FARTHEST) for x in (1 - self.at_least, self.at_most))
        a, b, mass = ndtri(low), ndtri(high), np.maximum(high - low, FARTHEST)
        at_a, at_b = (np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) for x in (a, b))
        middle = ndtri((low + high) / 2)
        return (
            np.where(mass > FARTHEST, (at_a - at_b) / mass, middle),
            np.where(mass > FARTHEST, 1 + (a * at_a - b * at_b) / mass, middle**2),
        )
