"""Reduce many statistics S to the few combinations that depend on θ.

    S ≈ a + B u + C (squares and products of u) + noise of covariance Σ,    s = Bᵀ Σ⁻¹ S

That is the score of a normal likelihood for S. In an exponential family whose sufficient statistics
are among S, it loses nothing. A few directions from C join it, for what acts through u² alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array, map_rows
from kaspe.least_squares import polynomials
from kaspe.scaling import centre_and_scale, soften

MOST_TERMS = 60  # of the polynomial in u
ROOM = 8  # summaries, up to which its second order may add some
RIDGES = np.logspace(-4, 0, 5)  # added to the noise's correlations. The validation set picks one
ROUNDING = 1e-3  # a statistic that varies less is a constant
EVIDENCE = 4.0  # standard errors, that a direction depends on u


@dataclass(frozen=True)
class Reduction:
    centre: Array
    scale: Array
    axes: Array  # (statistics, summaries)

    def __call__(self, statistics: Array) -> Array:
        return self.standardised(statistics) @ self.axes

    def imitating(self, other: "Reduction", statistics: Array) -> "Reduction":
        """With its summaries combined to predict the other's."""
        found = np.linalg.lstsq(self(statistics), other(statistics))[0]
        return replace(self, axes=self.axes @ found)

    def standardised(self, statistics: Array) -> Array:
        return 2 * soften(((statistics - self.centre) / self.scale / 2).clip(-1e30, 1e30))

    @classmethod
    def fit(cls, statistics: Array, u: Array, training: Array, validation: Array) -> "Reduction":
        rows = np.flatnonzero(training | validation)
        u, training, validation = u[rows], training[rows], validation[rows]
        some = statistics[rows[:3000]]
        centre, scale = centre_and_scale(some)
        # A count that is nearly always the same must not be blown up.
        scale = np.maximum(scale, np.quantile(np.abs(some - centre), 0.95, axis=0) / 4)
        scale = np.where(np.ptp(some, axis=0) > ROUNDING * (1 + np.abs(centre)), scale, np.inf)
        plain, d = cls(centre, scale, np.empty(0)), u.shape[1]
        x = map_rows(lambda i: plain.standardised(statistics[i]), rows, 1000)
        terms = polynomials(u, min(MOST_TERMS, training.sum() // 20))
        slopes, covariance = _regressed(x[training], terms[training])
        noise = np.sqrt(np.diag(covariance) + 1e-12)
        variances, axes = np.linalg.eigh(covariance / np.outer(noise, noise))
        signal, axes = (slopes[1:] / noise) @ axes, axes / noise[:, None]
        held_out, terms = x[validation][:6000].astype(float), terms[validation][:6000]
        held_out -= held_out.mean(0)

        def directions(ridge: float) -> Array:
            root = (variances.clip(0) + ridge) ** -0.5
            straight = np.linalg.svd(signal[:d] * root, full_matrices=False).Vh
            rest = signal[d:] * root - (signal[d:] * root) @ straight.T @ straight
            room = max(0, min(d, ROOM - d, len(root) - len(straight)))
            curved = np.linalg.svd(rest, full_matrices=False).Vh[:room]
            return axes @ (np.vstack([straight, curved]) * root).T

        def unexplained(found: Array) -> float:
            s = np.column_stack([np.ones(len(terms)), held_out @ found[:, :d]])
            return np.linalg.slogdet(_regressed(terms[:, 1 : 1 + d], s)[1])[1]

        found = min(map(directions, RIDGES), key=unexplained)
        trends = slopes[1:] @ found  # a direction has no sign of its own
        found *= np.sign(trends[np.abs(trends).argmax(0), np.arange(found.shape[1])])
        s = held_out @ found
        explained = 1 - np.diag(_regressed(s, terms)[1]) / (s.var(0) + 1e-300)
        chance = (terms.shape[1] + EVIDENCE * np.sqrt(2 * terms.shape[1])) / len(s)
        is_kept = (explained > chance) & (s.std(0) > 1e-6)
        is_kept[0] = True
        return cls(centre, scale, found[:, is_kept])


def _regressed(z: Array, x: Array) -> tuple[Array, Array]:
    """The slopes of z on x, and the covariance of the residuals."""
    slopes, covariance = np.linalg.pinv(x.T @ x) @ (x.T.astype(z.dtype) @ z), 0.0
    for start in range(0, len(z), 4000):
        residuals = z[start : start + 4000] - x[start : start + 4000] @ slopes
        covariance += residuals.T @ residuals
    return slopes, np.asarray(covariance) / len(z)
