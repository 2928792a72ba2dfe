"""The paper's family of densities: q(z) = Σ αₗ N(z; μₗ, (UₗᵀUₗ)⁻¹), Uₗ upper triangular."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from kaspe.arrays import Array, map_rows

CHUNK_VALUES = 100_000  # keeps the (components, d, draws) intermediate in the processor's cache


def log_sum_exp(terms: Array) -> Array:
    """Over the last axis. Several times faster than scipy's, which matters in the samplers."""
    largest = np.nan_to_num(terms.max(-1), neginf=0.0)
    with np.errstate(divide="ignore"):
        return largest + np.log(np.exp(terms - largest[..., None]).sum(-1))


def precision_factor(covariance: Array) -> Array:
    """The upper triangular U with UᵀU = covariance⁻¹."""
    flipped = np.linalg.cholesky(covariance[..., ::-1, ::-1])
    return np.triu(np.linalg.inv(flipped[..., ::-1, ::-1]))


def upper_root(wide: Array) -> Array:
    """The upper triangular R with RRᵀ = wide · wideᵀ.

    A QR decomposition never squares the condition number, so thin ridges survive.
    """
    root = np.asarray(np.linalg.qr(wide[..., ::-1, :].mT, mode="r")).mT[..., ::-1, ::-1]
    return root * np.sign(np.diagonal(root, axis1=-2, axis2=-1))[..., None, :]


@dataclass(frozen=True)
class Mixture:
    weights: Array  # α: (L,)
    means: Array  # μ: (L, d)
    factors: Array  # U: (L, d, d)

    @property
    def deviations(self) -> Array:
        """Each component's marginal standard deviations: (L, d)."""
        roots = np.linalg.inv(self.factors)
        return np.sqrt(np.diagonal(roots @ roots.mT, axis1=1, axis2=2))

    def log_terms(self, z: Array) -> Array:
        """log αₗ + log N(z; μₗ, ·) for each draw and component: (n, L)."""
        size, d = self.means.shape
        origin = self.weights @ self.means  # spares the subtraction below a large offset
        shifts = np.einsum("lij,lj->li", self.factors, self.means - origin)
        # With the draws on the last axis, every sum runs along long rows, which is faster.
        whitened = (self.factors.reshape(-1, d) @ (z - origin).T).reshape(size, d, -1)
        whitened -= shifts[..., None]
        log_determinants = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(1)
        with np.errstate(divide="ignore"):
            constants = np.log(self.weights) + log_determinants - d / 2 * np.log(2 * np.pi)
        return constants - np.einsum("lin,lin->ln", whitened, whitened).T / 2

    def log_prob(self, z: Array) -> Array:
        rows = 1 + CHUNK_VALUES // self.means.size
        return map_rows(lambda chunk: log_sum_exp(self.log_terms(chunk)), z, rows)

    def cdf(self, z: Array) -> Array:
        """Each coordinate's marginal distribution function: (n, d) → (n, d)."""
        return self.weights @ ndtr((z[:, None] - self.means) / self.deviations)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        picks = rng.choice(len(self.weights), size=n, p=self.weights)
        noise = rng.standard_normal((n, self.means.shape[1]))
        roots = np.linalg.inv(self.factors)
        spread = sum(roots[picks, :, j] * noise[:, [j]] for j in range(noise.shape[1]))
        return self.means[picks] + spread

    def marginal(self, columns: list[int]) -> "Mixture":
        upper = upper_root(np.linalg.inv(self.factors)[:, columns])
        return Mixture(self.weights, self.means[:, columns], np.triu(np.linalg.inv(upper)))

    def widened(self, factor: float) -> "Mixture":
        return Mixture(self.weights, self.means, self.factors / factor)

    def with_tails(self) -> "Mixture":
        """As a proposal: a quarter of each component is widened."""
        wider = self.widened(1 + 1.5 / np.sqrt(self.means.shape[1]))
        return Mixture(
            np.concatenate([0.75 * self.weights, 0.25 * self.weights]),
            np.vstack([self.means, self.means]),
            np.vstack([self.factors, wider.factors]),
        )

    def pruned(self) -> "Mixture":
        """Without the components that are too light to matter."""
        kept = self.weights > 1e-7
        return Mixture(
            self.weights[kept] / self.weights[kept].sum(), self.means[kept], self.factors[kept]
        )
