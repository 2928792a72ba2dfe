"""A normal approximation to each subject's parameters b, given the population's φ.

A subject's log likelihood is fitted by a quadratic in its u, and its family by a normal. Their
product is N(b; mean(φ), root(φ) root(φ)ᵀ). The sampler proposes from it, and holds the standardised
ε = root⁻¹ (b − mean) fixed when it moves φ. That is the centred parametrisation for a subject whose
data say much, and the non-centred one for a subject whose data say little (Papaspiliopoulos,
Roberts and Sköld, 2007). A poor approximation makes the chains slower, but never wrong.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from kaspe.arrays import Array
from kaspe.model.population import Population

LEVELS = ndtr(np.array([-1.0, 0.0, 1.0]))
CHUNK_VALUES = 2_000_000


@dataclass(frozen=True)
class Normals:
    """Of n draws and S subjects."""

    mean: Array  # (n, S, v)
    factor: Array  # (n, S, v, v): the lower triangular L with LLᵀ = precision

    def standardised(self, b: Array) -> Array:
        return np.einsum("nsji,nsj->nsi", self.factor, b - self.mean)

    def restored(self, epsilon: Array) -> Array:
        b = np.zeros(np.broadcast_shapes(epsilon.shape, self.mean.shape))
        for i in reversed(range(epsilon.shape[2])):  # back substitution, of Lᵀ b = ε
            known = (self.factor[..., i] * b).sum(-1)
            b[..., i] = (epsilon[..., i] - known) / self.factor[..., i, i]
        return self.mean + b

    @property
    def log_volume(self) -> Array:
        """(n,): log |∂b/∂ε| of all the subjects together."""
        return -np.log(np.diagonal(self.factor, axis1=2, axis2=3)).sum((1, 2))


@dataclass(frozen=True)
class Conditionals:
    population: Population
    # Each subject's log likelihood is about gᵀx − xᵀHx / 2, where x = u − centre.
    centre: Array  # (S, d)
    gradient: Array  # g, for the varying coordinates: (S, v)
    curvature: Array  # H's rows for those coordinates: (S, v, d)

    @classmethod
    def fit(cls, population: Population, u: Array, log_likelihood: Array) -> "Conditionals":
        """By least squares, to draws u of shape (n, S, d)."""
        n, subjects, d = u.shape
        centre, scale, (i, j) = u.mean(0), u.std(0) + 1e-12, np.triu_indices(d)
        floor = np.quantile(log_likelihood, 0.02, axis=0)  # a few draws may lie beyond a cliff
        values = np.maximum(log_likelihood, floor) - floor
        found = np.empty((subjects, 1 + d + len(i)))
        for some in np.array_split(np.arange(subjects), 1 + found.size * n // CHUNK_VALUES):
            x = ((u[:, some] - centre[some]) / scale[some]).swapaxes(0, 1)
            terms = np.concatenate([np.ones((len(some), n, 1)), x, x[..., i] * x[..., j]], axis=2)
            gram = terms.mT @ terms + 1e-4 * n * np.diag(np.arange(terms.shape[2]) > 0)
            found[some] = np.linalg.solve(gram, terms.mT @ values.T[some, :, None])[..., 0]
        hessian = np.zeros((subjects, d, d))
        hessian[:, i, j] = -found[:, 1 + d :]
        hessian += hessian.mT.copy()
        varying = np.array(population.varying)
        own = np.ix_(np.arange(subjects), varying, varying)
        sizes, axes = np.linalg.eigh(hessian[own])
        hessian[own] = axes * sizes.clip(0)[:, None] @ axes.mT
        curvature = hessian / scale[:, None] / scale[..., None]
        gradient = found[:, 1 : 1 + d] / scale
        return cls(population, centre, gradient[:, varying], curvature[:, varying])

    def given(self, phi: Array) -> Normals:
        population = self.population
        low, middle, high = population.quantiles(phi, LEVELS).swapaxes(0, 1)
        # A discrete parameter fills a cell even if its family allows only one value.
        least = np.array(
            [0.3 if column.discrete else 1e-9 for column in population.support.columns]
        )
        # An angle's quantiles can lie on either side of its circle's seam, and so in any order.
        precision = np.nan_to_num(np.abs(high - low) / 2, nan=1).clip(least, 1e9)[:, None] ** -2
        own = self.centre[:, population.varying]
        moved = phi[:, None, population.shared_in_population] - self.centre[:, population.shared]
        pull = self.gradient + precision * (np.nan_to_num(middle).clip(-1e9, 1e9)[:, None] - own)
        pull -= np.einsum("svm,nsm->nsv", self.curvature[..., population.shared], moved)
        total = self.curvature[..., population.varying] + precision[..., None] * np.eye(len(least))
        total = total * (1 + 1e-9 * np.eye(len(least)))
        mean = own + np.linalg.solve(total, pull[..., None])[..., 0]
        return Normals(mean, np.linalg.cholesky(total))
