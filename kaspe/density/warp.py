"""Monotone transforms of each coordinate, which give a Gaussian skew and other tails."""

from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array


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
        """z, and the log Jacobian: log |dz/du|, summed over the coordinates."""
        x = (u - self.centre) / self.scale
        angle = np.clip(self.tail * np.arcsinh(x) - self.skew, -100, 100)
        derivative = self.tail * np.cosh(angle) / (self.scale * np.hypot(1, x))
        return np.sinh(angle), np.log(derivative).sum(-1)

    def inverse(self, z: Array) -> Array:
        return self.centre + self.scale * np.sinh((np.arcsinh(z) + self.skew) / self.tail)

    def select(self, columns: list[int]) -> "Warp":
        return Warp(*(values[columns] for values in vars(self).values()))


@dataclass(frozen=True)
class Shift:
    """The map v = u + shift(u), where the shift is linear between knots and constant beyond."""

    knots: Array  # (knots, d), rising
    shifts: Array  # (knots, d)

    def forward(self, u: Array) -> tuple[Array, Array]:
        """v, and the log Jacobian: log |dv/du|, summed over the coordinates."""
        slopes = np.diff(self.shifts, axis=0) / np.diff(self.knots, axis=0).clip(1e-300)
        log_slopes = np.pad(np.log1p(slopes), ((1, 1), (0, 0)))
        v, log_jacobian = np.array(u, float), np.zeros(u.shape[:-1])
        for j, (knots, shifts) in enumerate(zip(self.knots.T, self.shifts.T, strict=True)):
            v[..., j] += np.interp(u[..., j], knots, shifts)
            log_jacobian += log_slopes[np.searchsorted(knots, u[..., j]), j]
        return v, log_jacobian

    def inverse(self, v: Array) -> Array:
        return Shift(self.knots + self.shifts, -self.shifts).forward(v)[0]

    def select(self, columns: list[int]) -> "Shift":
        return Shift(self.knots[:, columns], self.shifts[:, columns])
