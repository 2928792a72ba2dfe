"""How far is each marginal from the exact posterior's, in Kolmogorov distance?

That is estimated from the disagreement of the pool's experts. If expert j has an error eⱼ of its
own, the best pool gives it the weight λⱼ ∝ 1/eⱼ². For two experts, the pool's squared error is then
Σ λⱼ gⱼ², where gⱼ is the expert's distance from the pool. An error that they share shows in how far
the answer moved during training, in held-out ranks, or in how few simulations lie near it.
"""

from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array

TOKEN_WEIGHT = 0.02  # even a useless expert gets about this much
CHANCE = 1.3  # n · KS² of uniform ranks is below this, five times in six
# If a learner's error falls as the root of its training, its posterior moves in the last three
# quarters of that by this many times the error that is left.
TRAINING_SHIFT = 3**0.5


@dataclass(frozen=True)
class ErrorTerms:
    # Of each expert, the networks first: its weight, and its (d,) distances from the pool.
    weights: Array
    distances: Array
    members: Array  # (d,): how far the stack's members are from it
    miscalibration: Array  # (d,): the Kolmogorov distance of the pool's held-out ranks
    held_out: int  # the number of those ranks
    useful: int  # simulations whose parameters are plausible under the pool
    training: Array | float = 0.0  # (d,): what more training of the likelihood would change

    def error(self, pooled: bool) -> Array:
        """(d,): of the pool, or of the networks alone."""
        squares = (
            np.maximum(self.weights - TOKEN_WEIGHT, 0) @ self.distances**2
            + self.weights[0] * self.members**2
            + np.maximum(self.miscalibration**2 - CHANCE / self.held_out, 0) / 2
            + 1 / (self.useful + 1)
            + self.training**2
        )
        return np.sqrt(squares + (not pooled) * self.distances[0] ** 2).clip(max=1)


@dataclass(frozen=True)
class Information:
    """What the raw data say beyond a summary."""

    gain: float  # nats, on held-out simulations
    gain_error: float
    gaps: Array  # (d,): between the two posteriors' marginals
