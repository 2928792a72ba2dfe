"""The error of a posterior."""

from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array


@dataclass(frozen=True)
class Evidence:
    shares: Array
    gaps: Array
    excess: Array
    excess_error: Array
    members: Array
    miscalibration: Array
    judges: int
    useful: int
    effective: float
    size: int

    def error(self, pooled: bool) -> Array:
        own = self.shares @ self.gaps**2 + self.shares[0] * self.members**2 + 1 / (self.useful + 1)
        return np.sqrt(own + (not pooled) * self.gaps[0] ** 2).clip(max=1)


@dataclass(frozen=True)
class Information:
    """What the raw data say beyond a summary."""

    gain: float  # nats, on held-out simulations
    gain_error: float
    gaps: Array  # (d,): between the two posteriors' marginals
