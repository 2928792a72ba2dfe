"""How the error of a fitted density q carries over to q · w, for a known positive function w.

Another prior is such a w, and so is the likelihood of a further batch of data.

The error of log q is taken to be a random polynomial δ = Σ aₖ hₖ(z) of q's whitened normal scores
z. The hₖ are orthonormal Hermite polynomials, up to the third degree in one score and the first in
each of two. Their coefficients are independent, as they would be if q had been estimated from
draws, and as large as q's stated error implies. To first order, δ moves a probability P(A) under
q · w by cov(δ, 1[A]). That grows as w leads away from the centre of q.

In its far tails q is only an extrapolation, so any mass there counts as error in full.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import eval_hermitenorm, factorial, ndtri

from kaspe.arrays import Array
from kaspe.density.distribution import Distribution

FAR_TAILS = 1e-3  # the mass of q that lies in them
REFERENCE_DRAWS, MOST_DRAWS = 50_000, 10_000
DEGREES = 3
LEVELS = np.array([0.16, 0.5, 0.84])  # of the quantiles at which the distance is taken
UNIT_DISTANCE = np.sqrt((1 + 1 / 6) / (2 * np.pi))  # at the median, with coefficients of variance 1


@dataclass(frozen=True)
class Fitted:
    """q, and the (d,) estimated error of its marginals."""

    distribution: Distribution
    error: Array

    @cached_property
    def draws(self) -> Array:
        return self.distribution.sample(REFERENCE_DRAWS, 0)

    @cached_property
    def heights(self) -> Array:
        """Of its own draws, from the lowest."""
        return np.sort(self.height(self.draws))

    def height(self, theta: Array, log_prob: Array | None = None) -> Array:
        """log q in its unbounded coordinates, where it has no spike at a bound."""
        support, inside = self.distribution._support, self.distribution._support.contains(theta)
        heights = self.distribution.log_prob(theta) if log_prob is None else log_prob.copy()
        if inside.any():
            slopes = support.log_slopes(support.to_unbounded(theta[inside]), theta[inside])
            heights[inside] += np.delete(slopes, support.discrete, axis=1).sum(1)
        return heights

    def is_far(self, theta: Array) -> Array:
        return self.height(theta) < self.heights[round(FAR_TAILS * REFERENCE_DRAWS)]

    def propagated_error(self, theta: Array, targets: Array, rng: np.random.Generator) -> Array:
        """Of each column of `targets`, short of the far tails. Both are draws from q · w."""
        theta, targets = theta[:MOST_DRAWS], targets[:MOST_DRAWS]
        support = self.distribution._support
        correlation = np.corrcoef(self._scores(self.draws[:MOST_DRAWS], rng), rowvar=False)
        variances, axes = np.linalg.eigh(np.atleast_2d(correlation))
        z = self._scores(theta, rng) @ (axes / np.sqrt(variances.clip(1e-12))) @ axes.T

        size, (i, j) = self.error[support.free] / UNIT_DISTANCE, np.triu_indices(z.shape[1], 1)
        own = [eval_hermitenorm(k, z) / np.sqrt(factorial(k)) for k in range(1, DEGREES + 1)]
        terms = np.hstack(
            [*(size * h for h in own), np.sqrt(size[i] * size[j]) * z[:, i] * z[:, j]]
        )
        below = targets <= np.quantile(targets, LEVELS, axis=0)[:, None]
        covariances = (terms - terms.mean(0)).T @ below / len(z)  # (levels, terms, targets)
        return np.asarray(np.linalg.norm(covariances, axis=1).max(0))

    def _scores(self, theta: Array, rng: np.random.Generator) -> Array:
        u = self.distribution._support.to_unbounded(theta, rng)
        return np.asarray(ndtri(self.distribution._density.cdf(u).clip(1e-12, 1 - 1e-12)))
