"""The earlier values that tell most about each value, wherever they lie (Vecchia, 1988).

They are found in the residuals of the data's regression on θ, and come in three kinds:

- those at a fixed distance back: the nearest, and further ones that stand out, as a season does;
- running means, for values that depend on a whole row or column;
- where the correlations do not repeat, as among scattered sites, each value's own neighbours. It
  sees their best linear predictor, and how that changes with θ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from kaspe.arrays import Array, map_rows
from kaspe.least_squares import polynomials, with_ridge
from kaspe.method.likelihood.layout import Grid, columns_of

NOTICEABLE, EVIDENCE = 0.02, 5.0  # a correlation; and standard errors
FURTHER = 4  # distances, beyond the nearest
OWN, CHANGES, MOST_TERMS = 32, 3, 15  # neighbours; directions of change; polynomials in θ
MOST_VALUES = 2048  # of a data set, whose every pair is compared
MOST_LINKED = 100  # columns of a matrix
WORTHWHILE = 0.003  # nats a value, that own neighbours gain on the others
TESTED_VALUES, CHUNK_VALUES, COMPARED_PRODUCTS = 600_000, 20_000, 4e9
COLUMN_SO_FAR, ROW_SO_FAR, LAST_ROW, ALL_SO_FAR = MEANS = range(4)


@dataclass(frozen=True)
class Neighbours:
    grids: list[Grid]
    back: Array  # (positions, k): the distances back, or 0 where there is no such neighbour
    means: Array  # the running means that are used
    own: Array  # (positions, k): the places of a value's own neighbours
    weights: Array  # (positions, k, sums)
    has_memory: bool  # the rows are a series, whose whole past may matter

    @classmethod
    def nearest(cls, grids: Sequence[Grid]) -> tuple["Neighbours", Array]:
        """All that lie near, and which of those are in the value's own row."""
        each = [grid.nearest() for grid in grids]
        most = max(back.shape[1] for back, _ in each)
        back, in_row = (
            np.vstack([np.pad(x, ((0, 0), (0, most - x.shape[1]))) for x in arrays])
            for arrays in zip(*each, strict=True)
        )
        none = np.empty((len(back), 0), int), np.empty((len(back), 0, 0))
        return cls(list(grids), back, np.array(MEANS), *none, has_memory=False), in_row

    def only(self, kept: Array, means: Array) -> "Neighbours":
        back = self.back * kept
        return replace(self, back=back[:, back.any(0)], means=means)

    def without_means(self) -> "Neighbours":
        return self.only(np.ones(1, bool), np.empty(0, int))

    @property
    def count(self) -> int:
        return self.back.shape[1] + len(self.means) + self.weights.shape[2]

    def __call__(self, z: Array, cells: Array) -> Array:
        """(n, count, cells): what the values at these places see of z, which is 0 where absent."""
        back = self.back[cells % len(self.back)].T
        is_there = (back > 0) & (back <= cells)
        found = [z[:, (cells - back) * is_there] * is_there]
        if len(self.means):
            found.append(self._running_means(z)[:, :, cells])
        if self.weights.size:
            sums = self.weights[cells].mT @ np.ascontiguousarray(z.T)[self.own[cells]]
            found.append(sums.transpose(2, 1, 0))
        return np.concatenate(found, axis=1, dtype=np.float32)

    def of_all(self, z: Array) -> Array:
        """At every place."""
        cells = np.arange(z.shape[1])
        return map_rows(lambda rows: self(rows, cells), z, 1 + CHUNK_VALUES // z.shape[1])

    @cached_property
    def links(self) -> tuple[Array, Array]:
        """For each value of a matrix: the places of the row above it, or −1; and its column.

        Where a matrix's values have neighbours of their own, its columns may be linked in one way
        in every row, as agents are who meet the same others each day. A network learns those links.
        """
        places, columns, start, width = [], [], 0, 0
        widths = [
            x.width * (x.is_matrix and x.width <= MOST_LINKED and self.own.size > 0)
            for x in self.grids
        ]
        for grid, linked in zip(self.grids, widths, strict=True):
            row, column = np.divmod(np.arange(grid.size), grid.width)
            others = np.arange(max(widths))
            above = start + (row[:, None] - 1) * grid.width + others
            places.append(np.where((row[:, None] > 0) & (others < linked), above, -1))
            columns.append((width + column) * bool(linked))
            start, width = start + grid.size, width + linked
        return np.vstack(places), np.concatenate(columns)

    @property
    def has_links(self) -> bool:
        return self.links[0].size > 0

    def above(self, z: Array, cells: Array) -> Array:
        """(n, k, cells): the row above each of these places, and its squares."""
        both = np.pad(np.stack([z, z * z - 1], 1), ((0, 0), (0, 0), (0, 1)))
        return both[:, :, self.links[0][cells].T].reshape(len(z), -1, len(cells))

    def _running_means(self, z: Array) -> Array:
        parts = np.split(z, np.cumsum([grid.size for grid in self.grids])[:-1], axis=1)
        found = np.zeros((len(z), len(self.means), z.shape[1]), z.dtype)
        ends = np.cumsum([grid.size for grid in self.grids])
        for grid, part, end in zip(self.grids, parts, ends, strict=True):
            for i, kind in enumerate(self.means):
                if grid.is_matrix or kind == COLUMN_SO_FAR:
                    table = part.reshape(len(z), grid.rows, grid.width)
                    found[:, i, end - grid.size : end] = _running(kind, table).reshape(part.shape)
        return found


def _running(kind: int, table: Array) -> Array:
    if kind == LAST_ROW:
        before = np.pad(table.mean(2, keepdims=True)[:, :-1], ((0, 0), (1, 0), (0, 0)))
        return np.broadcast_to(before, table.shape)
    x = {COLUMN_SO_FAR: table.mT, ROW_SO_FAR: table, ALL_SO_FAR: table.reshape(len(table), -1)}[
        kind
    ]
    means = (x.cumsum(-1) - x) / np.arange(1, x.shape[-1] + 1, dtype=x.dtype)
    return means.mT if kind == COLUMN_SO_FAR else means


def find_neighbours(
    grids: Sequence[Grid], u: Array, r: Array, noise: Array, is_rough: bool
) -> Neighbours:
    """From the standardised residuals r, which are NaN where absent, and their `noise` in z.

    A wide prior leaves residuals that look dependent, so a rough search trusts rows with no order
    to be independent.
    """
    candidates, in_row = Neighbours.nearest(grids)
    column, sizes = columns_of(grids), [grid.size for grid in grids]
    some = np.s_[: max(200, TESTED_VALUES // r.shape[1])]
    tells = _informative(candidates, column, u[some], r[some])[column]
    is_near, is_mean = np.split(tells, [in_row.shape[1]], axis=1)
    may_depend = np.repeat([grid.is_ordered or not is_rough for grid in grids], sizes)
    depends = may_depend & ((is_near & ~in_row).any(1) | is_mean.any(1))
    kept = depends[:, None] | (in_row & (is_near & in_row).any(1, keepdims=True))
    is_series = np.repeat([not grid.is_matrix and grid.rows > 1 for grid in grids], sizes)
    found = candidates.only(kept, np.flatnonzero(is_mean[depends].any(0)))
    found = replace(found, has_memory=bool(np.any(depends & is_series)))
    if all(grid.is_alike for grid in grids):
        return found
    r, has_none = np.nan_to_num(r, copy=False), not found.count
    found = _with_further(found, column, r[some])
    if is_rough and is_series.all() and has_none and found.count:
        # The series depends on its past, but the simulations are too few to show at which lags.
        nearest = replace(candidates.without_means(), has_memory=True)
        found = _with_further(nearest, column, r[some])
    return _with_own(found, column, u, r, noise) if r.shape[1] <= MOST_VALUES else found


def _informative(candidates: Neighbours, column: Array, u: Array, r: Array) -> Array:
    """(columns, candidates): whether the values or their sizes correlate, for any θ."""
    terms = polynomials(u, 0)
    sizes = np.abs(r) - np.nansum(np.abs(r), 0) / (~np.isnan(r)).sum(0).clip(1)
    both = [np.nan_to_num(x) for x in (r, sizes)]
    found = np.zeros((column.max() + 1, candidates.count), bool)
    for seen in map(candidates.of_all, both):
        for j, tells in enumerate(found):
            x = seen[:, :, column == j]
            for target in (own[:, column == j] for own in both):
                unit = np.sqrt(np.mean(target**2) * np.einsum("nkt,nkt->k", x, x) / x[:, 0].size)
                products = (x @ target[..., None])[..., 0] / target.shape[1] / (unit + 1e-30)
                fitted = terms.T @ products
                scores = fitted / np.sqrt((terms**2).T @ products**2 + 1e-30)
                tells |= ((np.abs(fitted) > NOTICEABLE * len(u)) & (np.abs(scores) > EVIDENCE)).any(
                    0
                )
    return found


def _innovations(neighbours: Neighbours, column: Array, r: Array) -> Array:
    """What a regression on the neighbours leaves, whose slopes the rows share."""
    x, left = neighbours.of_all(r), r.copy()
    for own in (column == j for j in range((column.max() + 1) * bool(neighbours.count))):
        flat = x[:, :, own].swapaxes(0, 1).reshape(neighbours.count, -1).astype(float)
        slopes = np.linalg.solve(with_ridge(flat @ flat.T), flat @ r[:, own].ravel())
        left[:, own] -= (slopes @ flat).reshape(len(r), -1)
    return left


def _with_further(neighbours: Neighbours, column: Array, r: Array) -> Neighbours:
    """At the distances where the residuals correlate most with what the nearest leave."""
    left, size = _innovations(neighbours, column, r), r.shape[1]
    spectra = fft.rfft(left, 2 * size) * fft.rfft(r, 2 * size).conj()
    correlations = fft.irfft(spectra.mean(0))[:size] / size / (left.std() * r.std() + 1e-30)
    least = max(2 * NOTICEABLE, EVIDENCE / np.sqrt(r.size))
    strength = np.abs(correlations) * (np.arange(size) > 0)
    further = [k for k in np.argsort(-strength)[:FURTHER] if strength[k] > least]
    back = np.array(further, int) * (np.arange(size)[:, None] >= further)
    return replace(neighbours, back=np.hstack([neighbours.back, back]))


def _with_own(
    neighbours: Neighbours, column: Array, u: Array, r: Array, noise: Array
) -> Neighbours:
    """If they predict held-out simulations better than the other neighbours do."""
    size, count = r.shape[1], min(OWN, r.shape[1] - 1, len(r) // 30)
    held_out = min(len(r) // 5, TESTED_VALUES // size)
    rest = np.mean(_innovations(neighbours, column, tested := r[:held_out]) ** 2, axis=0)
    rows = np.s_[held_out : held_out + max(2000, int(COMPARED_PRODUCTS / size**2))]
    u, r = u[rows], r[rows]
    covariance = (r.T @ r).astype(float) / len(r) + 1e-4 * np.eye(size)
    variance, place = np.diag(covariance), np.arange(size)[:, None]
    closeness = np.tril(np.abs(covariance) / np.sqrt(variance), -1)
    own = np.argsort(-closeness, axis=1, kind="stable")[:, :count]
    is_earlier = own < place
    among = covariance[own[:, :, None], own[:, None]] * (
        is_earlier[:, :, None] & is_earlier[:, None]
    )
    among = np.linalg.inv(among + 1e-6 * np.eye(count))
    predictor = (among @ (covariance[place, own] * is_earlier)[..., None])[..., 0]
    matrix = np.zeros((size, size), np.float32)
    matrix[own, place] = predictor
    left = np.mean((tested - tested @ matrix) ** 2, axis=0) + 1e-4
    if not np.mean(np.log((rest + 1e-4) / left)) / 2 > WORTHWHILE:
        return neighbours

    errors, changes = r - r @ matrix, []
    for term in polynomials(u, MOST_TERMS).T[1:].astype(np.float32):
        changes.append(((errors * term[:, None]).T @ r)[place, own] * is_earlier / len(r))
    by_term = np.stack(changes, axis=2)
    slopes = among @ by_term
    overlap = np.einsum("tka,tkb,t->ab", by_term, slopes, 1 / left)
    directions = np.linalg.eigh(overlap)[1][:, ::-1][:, :CHANGES]
    weights = np.dstack([predictor, slopes @ directions]) * (noise[:, None] / noise[own])[..., None]
    return replace(neighbours, own=own, weights=weights.astype(np.float32))
