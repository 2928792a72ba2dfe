"""Changes of variable z = T(x), which put numbers on a scale where they are easy to learn from.

Each transform is fitted to the rows of a sample by `fit`, and acts on the last axis. A density q
that is learned for z is one for x too:

    log q(x) = log q(T(x)) + log |det ∂T/∂x|
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from kaspe.arrays import Array
from kaspe.scaling import LINEAR_RANGE, centre_and_scale, soften

LESS_SKEW = 0.3  # by which a log must lower a column's quantile skewness
WIDE_RANGE = 10  # the ratio of large values to small ones, from which logs are worth taking


class Transform(Protocol):
    def forward(self, x: Array) -> Array:
        """z = T(x)."""

    def inverse(self, z: Array) -> Array:
        """x = T⁻¹(z)."""

    def log_jacobian(self, x: Array) -> Array:
        """A term for each value of x. Along the last axis they sum to log |det ∂T/∂x|."""


@dataclass(frozen=True)
class Standardiser:
    """z = (x − centre) / scale."""

    centre: Array
    scale: Array

    @classmethod
    def fit(cls, x: Array) -> Self:
        """By each column's median and median absolute deviation, which outliers cannot move."""
        return cls(*centre_and_scale(x))

    def forward(self, x: Array) -> Array:
        return (x - self.centre) / self.scale

    def inverse(self, z: Array) -> Array:
        return z * self.scale + self.centre

    def log_jacobian(self, x: Array) -> Array:
        return np.broadcast_to(-np.log(self.scale), x.shape)


class TailCompression:
    """The identity within a few standard deviations and logarithmic beyond. It needs no fit."""

    def forward(self, x: Array) -> Array:
        return soften(x)

    def inverse(self, z: Array) -> Array:
        inner = z.clip(-LINEAR_RANGE, LINEAR_RANGE)
        return inner + np.sinh(z - inner)

    def log_jacobian(self, x: Array) -> Array:
        return -np.log(np.hypot(1, x - x.clip(-LINEAR_RANGE, LINEAR_RANGE)))


@dataclass(frozen=True)
class VarianceStabiliser:
    """A variance-stabilising transform: the log or a root of counts and other positive sizes.

    With w = asinh(x / floor), which is linear near 0 and a log above the floor, z = w where the
    power is 0, and z = exp(power · w) − 1 elsewhere. A column whose floor is 0 stays as it is.
    """

    floor: Array
    power: Array

    @staticmethod
    def log(floor: Array) -> "VarianceStabiliser":
        return VarianceStabiliser(floor, np.zeros_like(floor))

    @staticmethod
    def fit(x: Array) -> "VarianceStabiliser":
        """Take the log of each non-negative column that it makes far less skewed."""
        floors = np.zeros(x.shape[1])
        for j, column in enumerate(x[:5000].T):
            levels = np.quantile(column, [0.02, 0.5, 0.98])
            if x[:, j].min() >= 0 and levels[2] > max(levels[0], 0):
                floor = np.quantile(column[column > 0], 0.005)
                floors[j] = floor * (_skew(np.arcsinh(levels / floor)) < _skew(levels) - LESS_SKEW)
        return VarianceStabiliser.log(floors)

    def forward(self, x: Array) -> Array:
        if not self.floor.any():
            return x
        z = self._asinh(x)
        if self.power.any():
            z = np.where(self.power > 0, np.expm1(self.power * z), z)
        return z if self.floor.all() else np.where(self.floor > 0, z, x)

    def inverse(self, z: Array) -> Array:
        power = np.where(self.power > 0, self.power, 1)
        w = np.where(self.power > 0, np.log1p(z.clip(-0.999)) / power, z)
        return np.where(self.floor > 0, self.floor * np.sinh(w.clip(-300, 300)), z)

    def log_jacobian(self, x: Array) -> Array:
        if not self.floor.any():
            return np.zeros(x.shape)
        terms = self.power * self._asinh(x) - np.log(np.hypot(x, self.floor) + 1e-300)
        return np.where(self.floor > 0, terms + np.log(np.where(self.power > 0, self.power, 1)), 0)

    def _asinh(self, x: Array) -> Array:
        return np.arcsinh(x / np.where(self.floor > 0, self.floor, 1))


@dataclass(frozen=True)
class Whitening:
    """z = (x − centre) · matrix, whose columns are uncorrelated and have variance 1.

    A matrix that is not square drops directions in which x does not vary. The inverse and the
    Jacobian are then those within the directions that remain.
    """

    matrix: Array
    centre: Array | float = 0.0

    @classmethod
    def fit(cls, x: Array) -> Self:
        """By the covariance's symmetric root (ZCA), so that each z still resembles its own x."""
        centre = x.mean(0)
        x = x - centre
        variances, axes = np.linalg.eigh(x.T @ x / len(x))
        varies = variances > 1e-12 * variances.max()
        matrix = axes[:, varies] / np.sqrt(variances[varies])
        return cls(matrix @ axes.T if varies.all() else matrix, centre)

    @classmethod
    def fit_to_residuals(cls, x: Array, noise: float) -> Self:
        """By the covariance's Cholesky factor, without centring, as if `noise` were added to x."""
        covariance = np.atleast_2d(np.cov(x, rowvar=False)) + noise**2 * np.eye(x.shape[1])
        return cls(np.linalg.inv(np.linalg.cholesky(covariance)).T)

    def forward(self, x: Array) -> Array:
        return (x - self.centre) @ self.matrix

    def inverse(self, z: Array) -> Array:
        return z @ np.linalg.pinv(self.matrix) + self.centre

    def log_jacobian(self, x: Array) -> Array:
        return np.full(x.shape, np.log(np.linalg.svdvals(self.matrix)).sum() / x.shape[-1])


class Chain:
    """Several transforms, of which the first is applied first."""

    def __init__(self, *steps: Transform) -> None:
        self.steps = steps

    def forward(self, x: Array) -> Array:
        for step in self.steps:
            x = step.forward(x)
        return x

    def inverse(self, z: Array) -> Array:
        for step in reversed(self.steps):
            z = step.inverse(z)
        return z

    def log_jacobian(self, x: Array) -> Array:
        total = np.zeros(x.shape)
        for step in self.steps:
            total, x = total + step.log_jacobian(x), step.forward(x)
        return total


def compressed_standardiser(centre: Array, scale: Array) -> Chain:
    """What a network's inputs pass through: a standardiser, and then the compression of tails."""
    return Chain(Standardiser(centre, scale), TailCompression())


def suits_log_scale(draws: Array) -> bool:
    """Whether they are positive, and skewed over an order of magnitude."""
    least, *levels, most = np.quantile(draws, [0.001, 0.02, 0.5, 0.98, 0.999])
    is_wide = draws.min() > 0 and most > WIDE_RANGE * least
    return bool(is_wide and _skew(np.log(levels)) < _skew(np.array(levels)) / 1.5)


def _skew(quantiles: Array) -> float:
    low, middle, high = quantiles
    return abs(high + low - 2 * middle) / (high - low + 1e-300)
