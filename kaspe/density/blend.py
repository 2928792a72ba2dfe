"""A closed-form density of the unbounded parameters u: a blend of warped Gaussian mixtures.

The paper's estimate is the case of one member, whose warp only shifts and scales.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from kaspe.arrays import Array
from kaspe.density.mixture import Mixture, log_sum_exp
from kaspe.density.warp import Shift, Warp

DRAWS_PER_STEP = 6
NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Member:
    """The density of u when warp(u) follows the mixture."""

    warp: Warp
    mixture: Mixture

    def log_prob(self, u: Array) -> Array:
        z, log_jacobian = self.warp.forward(u)
        return self.mixture.log_prob(z) + log_jacobian

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.warp.inverse(self.mixture.sample(n, rng))

    def marginal(self, columns: list[int]) -> "Member":
        return Member(self.warp.select(columns), self.mixture.marginal(columns))


@dataclass(frozen=True)
class Density:
    weights: Array
    members: list[Member]
    shift: Shift | None = None  # from u to what the members describe: see `tails.py`

    def shifted(self, u: Array) -> tuple[Array, Array | float]:
        """With the log Jacobian."""
        return self.shift.forward(u) if self.shift else (u, 0.0)

    def log_prob(self, u: Array) -> Array:
        v, log_jacobian = self.shifted(u)
        terms = np.column_stack([member.log_prob(v) for member in self.members])
        return log_sum_exp(terms + np.log(self.weights)) + log_jacobian

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        counts = rng.multinomial(n, self.weights)
        draws = [m.sample(count, rng) for m, count in zip(self.members, counts, strict=True)]
        v = rng.permutation(np.concatenate(draws))
        return self.shift.inverse(v) if self.shift else v

    def marginal(self, columns: list[int]) -> "Density":
        members = [member.marginal(columns) for member in self.members]
        return Density(self.weights, members, self.shift and self.shift.select(columns))

    def cdf(self, u: Array) -> Array:
        """Each coordinate's marginal distribution function: (n, d) → (n, d)."""
        v = self.shifted(u)[0]
        levels = [m.mixture.cdf(m.warp.forward(v)[0]) for m in self.members]
        return np.tensordot(self.weights, levels, axes=1)

    def quantiles(self, levels: Array) -> Array:
        """(levels, d), by bisection."""
        draws = self.sample(1000, np.random.default_rng(0))
        reach = 1000 * np.ptp(draws, axis=0) * np.ones((len(levels), 1))
        low, high = draws[0] - reach, draws[0] + reach
        for _ in range(60):
            middle = (low + high) / 2
            below = self.cdf(middle) < levels[:, None]
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high


@dataclass(frozen=True)
class Conditionals:
    """q(· | sᵢ) for n rows: a `Member` whose arrays have one more, leading, axis."""

    warp: Warp
    weights: Array
    means: Array
    factors: Array

    def __getitem__(self, i: int) -> Member:
        warp = Warp(*(values[i] for values in vars(self.warp).values()))
        return Member(warp, Mixture(self.weights[i], self.means[i], self.factors[i]).pruned())

    def cdf(self, u: Array) -> Array:
        """Each row's marginal distribution functions: (n, d)."""
        deviations = np.linalg.norm(np.linalg.inv(self.factors), axis=3)
        levels = ndtr((self.warp.forward(u)[0][:, None] - self.means) / deviations)
        return np.einsum("nl,nld->nd", self.weights, levels)

    def log_prob(self, u: Array) -> Array:
        """log q(uᵢ | sᵢ) for each row."""
        z, log_jacobian = self.warp.forward(u)
        whitened = np.einsum("nlij,nlj->nli", self.factors, z[:, None] - self.means)
        log_diagonal = np.log(np.diagonal(self.factors, axis1=2, axis2=3))
        terms = np.log(self.weights + 1e-300) + (log_diagonal - whitened**2 / 2).sum(2)
        return log_sum_exp(terms) - u.shape[1] / 2 * np.log(2 * np.pi) + log_jacobian


def stacking_weights(log_densities: Array, weights: Array) -> Array:
    """Stacking: from these `weights`, raise Σᵢ log Σₖ wₖ qₖ(uᵢ) by expectation-maximisation.

    `log_densities` is (draws, members), on a validation set. The iteration stops early, and sooner
    the fewer draws there are: a clearly worse member loses its weight at once, while members that
    the draws cannot tell apart stay averaged.
    """
    densities = np.exp(np.maximum(log_densities - log_densities.max(1, keepdims=True), -100))
    for _ in range(np.clip(len(densities) // DRAWS_PER_STEP, 20, 1000)):
        weights = weights * (densities.T @ (1 / (densities @ weights))) / len(densities)
    weights = np.where(weights < NEGLIGIBLE, 0, weights)
    return weights / weights.sum()
