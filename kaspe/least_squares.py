"""Linear regression with automatic relevance determination, and principal components."""

import numpy as np

from kaspe.arrays import Array


def with_ridge(gram: Array) -> Array:
    """Just enough to be inverted."""
    return gram + np.diag(1e-11 * np.diag(gram) + 1e-30)


def regression(x: Array, z: Array, weights: Array | None = None, together: bool = False) -> Array:
    """Weighted least squares that shrinks to 0 the slopes which chance explains.

    This is automatic relevance determination: each slope has a normal prior of estimated variance.
    Outputs that are fitted `together` agree on which regressors matter.
    """
    weighted = x if weights is None else x * weights[:, None]
    weights = np.ones(len(x)) if weights is None else weights
    chunks = [np.s_[i : i + 2000] for i in range(0, len(x), 2000)]
    gram = with_ridge(weighted.T @ x)
    cross = sum(weighted[rows].T @ z[rows] for rows in chunks)
    plain = np.linalg.solve(gram, cross)
    squares = sum(weights[rows] @ (z[rows] - x[rows] @ plain) ** 2 for rows in chunks)
    noise = np.sqrt(squares / max(len(x) - x.shape[1], 1)) + 1e-30
    targets = (cross / noise)[None] if together else (cross / noise).T[:, :, None]
    precisions = np.zeros(targets.shape[:2])
    for _ in range(12):
        covariances = np.linalg.inv(gram + precisions[:, :, None] * np.eye(len(gram)))
        slopes = covariances @ targets
        freedom = 1 - precisions * np.diagonal(covariances, axis1=1, axis2=2)
        strictness = 1 + 1 / np.sqrt(targets.shape[2])
        precisions = strictness * freedom.clip(1e-9) / ((slopes**2).mean(2) + 1e-300)
        precisions = np.minimum(precisions, 1e6 * np.diag(gram))
    if not together:
        return noise * slopes[:, :, 0].T
    # James and Stein's factor, for where a regressor matters to only a few of the outputs.
    explained = (slopes[0] * (gram @ slopes[0])).sum(0) + 1e-300
    return noise * slopes[0] * np.maximum(1 - np.sum(freedom**2) / explained, 0)


def principal_axes(x: Array, most: int) -> Array:
    """(columns, axes): the leading right singular vectors, by a randomised power iteration."""
    basis = np.random.default_rng(0).standard_normal((x.shape[1], min(most + 6, *x.shape)))
    for _ in range(3):
        basis = np.linalg.qr(x.T @ (x @ basis.astype(x.dtype))).Q
    scores = x @ basis
    axes = basis @ np.linalg.eigh(scores.T @ scores)[1][:, ::-1][:, :most]
    return axes * np.sign(axes[np.abs(axes).argmax(0), np.arange(axes.shape[1])])


def polynomials(u: Array, most: int) -> Array:
    """Orthogonal columns of mean square 1: a constant, u, its squares, and then its products."""
    z = (u - u.mean(0)) / (u.std(0) + 1e-300)
    i, j = (x[:most] for x in np.triu_indices(u.shape[1], 1))
    terms = np.column_stack([np.ones(len(u)), z, z**2, z[:, i] * z[:, j]])
    return np.sqrt(len(u)) * np.linalg.qr(terms[:, : max(most, 1 + u.shape[1])]).Q
