"""Monotone maps of each coordinate. They keep a density in closed form.

`Support` takes bounded parameters θ to unbounded u: a probit between two bounds, a log beside one.
`Warp` then bends each coordinate, to give a Gaussian the skew and the tails that it lacks.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from kaspe.arrays import Array

# A draw exactly on a bound would map to infinity, so it is moved this far inside.
EDGE = 1e-9


@dataclass(frozen=True)
class Support:
    """A box. Either side of a coordinate may be infinite."""

    low: Array
    high: Array

    def contains(self, theta: Array) -> Array:
        return np.all(np.isfinite(theta) & (theta >= self.low) & (theta <= self.high), axis=-1)

    def to_unbounded(self, theta: Array) -> Array:
        u = np.array(theta, dtype=float)
        for j, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            above, below = u[..., j] - low, high - u[..., j]
            if np.isfinite(low) and np.isfinite(high):
                # Measured from the nearer bound, so that both ends keep their precision.
                gap = np.minimum(above, below) / (high - low)
                u[..., j] = ndtri(np.where(gap > 0, gap, EDGE)) * np.where(above < below, 1, -1)
            elif np.isfinite(low):
                u[..., j] = _log_gap(above)
            elif np.isfinite(high):
                u[..., j] = -_log_gap(below)
        return u

    def to_bounded(self, u: Array) -> Array:
        theta = np.array(u, dtype=float)
        for j, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            x = u[..., j]
            if np.isfinite(low) and np.isfinite(high):
                gap = (high - low) * ndtr(-np.abs(x))
                theta[..., j] = np.where(x < 0, low + gap, high - gap)
            elif np.isfinite(low):
                theta[..., j] = low + np.exp(np.minimum(x, 700))
            elif np.isfinite(high):
                theta[..., j] = high - np.exp(np.minimum(-x, 700))
        return np.clip(theta, np.nextafter(self.low, np.inf), np.nextafter(self.high, -np.inf))

    def log_jacobian(self, u: Array) -> Array:
        """log |dθ/du|, summed over the coordinates."""
        total = np.zeros(u.shape[:-1])
        for j, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            if np.isfinite(low) and np.isfinite(high):
                total += np.log(high - low) - (u[..., j] ** 2 + np.log(2 * np.pi)) / 2
            elif np.isfinite(low):
                total += u[..., j]
            elif np.isfinite(high):
                total -= u[..., j]
        return total

    def select(self, columns: list[int]) -> "Support":
        return Support(self.low[columns], self.high[columns])


def _log_gap(gap: Array) -> Array:
    smallest = gap[gap > 0].min() if np.any(gap > 0) else EDGE  # the only scale that we know
    return np.log(np.where(gap > 0, gap, smallest))


@dataclass(frozen=True)
class Warp:
    """The sinh-arcsinh map z = sinh(tail · asinh((u − centre) / scale) − skew)."""

    centre: Array
    scale: Array
    skew: Array
    tail: Array

    @classmethod
    def affine(cls, centre: Array, scale: Array) -> "Warp":
        return cls(centre, scale, np.zeros_like(centre), np.ones_like(centre))

    def forward(self, u: Array) -> tuple[Array, Array]:
        """z, and log |dz/du| summed over the coordinates."""
        x = (u - self.centre) / self.scale
        angle = np.clip(self.tail * np.arcsinh(x) - self.skew, -100, 100)
        slope = self.tail * np.cosh(angle) / (self.scale * np.hypot(1, x))
        return np.sinh(angle), np.log(slope).sum(-1)

    def inverse(self, z: Array) -> Array:
        return self.centre + self.scale * np.sinh((np.arcsinh(z) + self.skew) / self.tail)

    def select(self, columns: list[int]) -> "Warp":
        return Warp(*(values[columns] for values in vars(self).values()))
