"""A data set as sets of items: rows, points, the slices of a matrix, or the nodes of a network.

Each item is described by numbers that move with it when the items are reordered. So any sum over
the items is the same in every order.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from kaspe.arrays import Array

NEAREST = 8  # points, whose distances describe a point
MOST_COORDINATES = 3
LEVELS = 12  # at which a distribution is cut into steps
EIGENVECTORS = 2
EARLIER = 2  # rows that describe a row of a series


@dataclass(frozen=True)
class Cuts:
    """Thresholds, at quantiles of the values that they were fitted to."""

    levels: Array

    @classmethod
    def of(cls, values: Array, count: int) -> "Cuts":
        some = values[np.isfinite(values)]
        distinct = np.unique(some := some[:: 1 + len(some) // 100_000])
        if len(distinct) > 2 * count:
            shares = np.sin(np.linspace(0, np.pi / 2, count + 2)[1:-1]) ** 2  # dense in the tails
            distinct = np.unique(np.quantile(some, shares, method="lower"))
            return cls(distinct + 1e-5 * (1 + np.abs(distinct)))
        return cls((distinct[1:] + distinct[:-1]) / 2)

    def histogram(self, values: Array, weights: Array | None = None) -> Array:
        """(..., levels + 1): the count in each bin along the last axis. NaN is not counted."""
        bins, flat = len(self.levels) + 2, values.reshape(-1, values.shape[-1])
        places = np.append(self.levels, np.inf).astype(flat.dtype).searchsorted(flat)
        places += bins * np.arange(len(flat))[:, None]
        weights = None if weights is None else weights.ravel()
        counts = np.bincount(places.ravel(), weights, bins * len(flat))
        return counts.reshape(*values.shape[:-1], bins)[..., :-1]


def nearest_distances(points: Array) -> Array:
    """(n, items, NEAREST), in units of the points. It is NaN for a point that is absent."""
    is_present, found = ~np.isnan(points[..., 0]), np.full((*points.shape[:2], NEAREST), np.nan)
    for own, present, distances in zip(points, is_present, found, strict=True):
        if present.any():
            tree = KDTree(own[present], balanced_tree=False, compact_nodes=False)
            distances[present] = tree.query(tree.data, 1 + NEAREST)[0][:, 1:]
    return np.where(np.isinf(found), np.nan, found)


def spectral_scores(matrix: Array, is_symmetric: bool) -> Array:
    """(n, rows, k): the rows' scores on the leading axes, which show any groups among them.

    A symmetric matrix has two ends to its spectrum: groups that keep together, and apart.
    """
    centred = matrix - matrix.mean((1, 2) if is_symmetric else 1, keepdims=True)
    if is_symmetric:
        values, vectors = np.linalg.eigh(centred)
        scores = (vectors * values[:, None])[..., [0, *range(-EIGENVECTORS, 0)]]
    elif matrix.shape[1] <= matrix.shape[2]:
        values, vectors = np.linalg.eigh(centred @ centred.mT)
        scores = (vectors * np.sqrt(np.abs(values))[:, None])[..., -EIGENVECTORS:]
    else:
        scores = centred @ np.linalg.eigh(centred.mT @ centred)[1][..., -EIGENVECTORS:]
    return scores * np.sign((scores**3).sum(1, keepdims=True))  # an axis has no sign of its own


def shared_partners(ties: Array) -> Array:
    """(n, nodes, nodes): the paths of two steps between different nodes."""
    return ties @ ties * (1 - np.eye(ties.shape[1], dtype=ties.dtype))


def of_nodes(ties: Array, partners: Cuts, others: list[Array]) -> Iterator[Array]:
    """Degrees, how many partners a node shares with its ties and with all, and its ties' traits."""
    shared, degrees = shared_partners(ties), np.dstack([ties.sum(2), ties.sum(1)])
    yield degrees
    yield partners.histogram(shared, ties)
    yield np.dstack([shared.sum(2), (shared * shared).sum(2), (ties * ties.mT).sum(2)])
    yield np.dstack([(shared == 0).sum(2), (shared * ties).sum(2)])
    yield ties @ np.dstack([degrees[..., :1], *others])


def of_a_series(rows: Array) -> Array:
    """Each row's time, and the rows before it."""
    n, length, _ = rows.shape
    padded = np.pad(rows, ((0, 0), (EARLIER, 0), (0, 0)))
    time = np.broadcast_to(np.linspace(-1, 1, length)[:, None], (n, length, 1))
    return np.dstack([time, *(padded[:, k : k + length] for k in range(EARLIER))])
