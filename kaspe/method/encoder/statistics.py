"""Many fixed statistics of a data set, and the items from which further ones can be learned.

No one statistic is chosen for a model. Together they span, or nearly, the sufficient statistics of
most models in use: histograms, products of neighbouring values, counts of close pairs and of shared
partners, and linear functions of the values. `reduction.py` finds the combinations that matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array, map_rows
from kaspe.least_squares import polynomials, principal_axes
from kaspe.method.encoder import items
from kaspe.method.encoder.items import LEVELS, Cuts
from kaspe.method.structure.structure import Block, Structure
from kaspe.scaling import centre_and_scale, soften
from kaspe.transforms import Standardiser, VarianceStabiliser

SERIES_LAGS = 1, 2, 3, 4, 6, 10
LATTICE_LAGS = (0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0), (2, 2), (2, -2), (0, 4), (4, 0)
SIMULATIONS_EACH = 60  # for each bin of a fine histogram, and each value that stays whole
MOST_BINS, MOST_AXES = 200, 32
ITEM_COMPONENTS, ITEM_STRETCHES = 4, 32
FEWEST_ITEMS = 4
MOST_CROSSED = 32  # columns of a list, whose every pair is multiplied
CALIBRATION_VALUES, PROJECTED_VALUES = 300_000, 4_000_000


@dataclass(frozen=True)
class BlockScales:
    """What a block's statistics take from the simulations."""

    floor: Array  # of each column's log scale
    centre: Array
    scale: Array
    values: list[Cuts]  # of each column
    pairs: Cuts | None = None  # of the distances between points, or of shared partners
    axes: Array | None = None  # linear functions of all its values, if their places differ

    def __call__(self, table: Array) -> Array:
        z = (VarianceStabiliser.log(self.floor).forward(table) - self.centre) / self.scale
        return soften(z.clip(-1e30, 1e30).astype(np.float32))


@dataclass(frozen=True)
class ItemScales:
    """The principal components of a set's items, such as a locus's allele frequency."""

    standardiser: Standardiser
    axes: Array
    cuts: list[Cuts]

    @classmethod
    def of(cls, features: Array) -> "ItemScales":
        flat = features.reshape(-1, features.shape[2])
        flat = np.vstack([np.nan_to_num(flat[~np.isnan(flat[:, 0])]), np.zeros_like(flat[:1])])
        standardiser = Standardiser(flat.mean(0), flat.std(0) + 1e-3)
        axes = principal_axes(z := standardiser.forward(flat), ITEM_COMPONENTS).astype(np.float32)
        return cls(standardiser, axes, [Cuts.of(x, LEVELS) for x in (z @ axes).T])

    def components(self, features: Array) -> Array:
        """They are NaN for an absent item."""
        return (
            np.nan_to_num(self.standardiser.forward(features)) @ self.axes + 0 * features[..., :1]
        )

    def statistics(self, features: Array) -> Iterator[Array]:
        """Sums of the features and their squares; and the components' products and histograms."""
        x, components = np.nan_to_num(features), self.components(features)
        yield from (x.sum(1), (x * x).sum(1))
        for j, cuts in enumerate(self.cuts):
            yield cuts.histogram(components[..., j])
        x = soften(np.nan_to_num(components))
        yield from (x.mT @ x, (x * x).mT @ x, (x * x).mT @ (x * x))


@dataclass(frozen=True)
class Statistics:
    structure: Structure
    scales: list[BlockScales]
    dimensions: Array  # along which there are items
    items: list[ItemScales]  # for each of those
    sees_order: bool = False  # an item is also described by its time and the rows before it

    @classmethod
    def of(cls, structure: Structure, u: Array, y: Array, sees_order: bool = False) -> "Statistics":
        """Fitted to typical simulations. More of those can weigh more statistics."""
        count = max(LEVELS, len(y) // SIMULATIONS_EACH)
        scales = [_calibrated(block, u, y, count) for block in structure.blocks]
        dimensions = {
            int(block.dimensions[axis])
            for block in structure.blocks
            for axis in (0, 1)
            if block.part.place.shape[axis] >= FEWEST_ITEMS
            and (block.is_unordered[axis] or (not axis and _has_items(block, sees_order)))
        }
        plain = cls(structure, scales, np.array(sorted(dimensions), int), [], sees_order)
        some = y[: max(20, CALIBRATION_VALUES // y.shape[1])]
        with np.errstate(all="ignore"):
            sets = [plain._items(dimension, some)[0] for dimension in plain.dimensions]
        return replace(plain, items=list(map(ItemScales.of, sets)))

    def __call__(self, y: Array) -> tuple[Array, list[Array]]:
        """(n, statistics); and each dimension's items, (n, items, features), NaN where absent."""
        with np.errstate(all="ignore"):
            found = [x for pair in self._blocks for x in _of_values(*pair, y)]
            sets = []
            for dimension, scales in zip(self.dimensions, self.items, strict=True):
                features, histograms, ties = self._items(dimension, y)
                found += [*scales.statistics(features), *histograms]
                sets.append(np.dstack([features, scales.components(features), *ties[:1]]))
        flat = np.hstack([x.reshape(len(y), -1) for x in found], dtype=np.float32)
        return np.nan_to_num(flat, posinf=1e30, neginf=-1e30), sets

    @property
    def nodes(self) -> list[int]:
        """Of each dimension, or 0 if it is no network's. A node's features end in its ties."""
        networks = [block.dimensions[0] for block in self.structure.blocks if block.is_network]
        return [int(x) * (x in networks) for x in self.dimensions]

    @property
    def _blocks(self) -> list[tuple[Block, BlockScales]]:
        return list(zip(self.structure.blocks, self.scales, strict=True))

    def _items(self, dimension: int, y: Array) -> tuple[Array, list[Array], list[Array]]:
        found, histograms, ties = list[Array](), list[Array](), list[Array]()
        own = [pair for pair in self._blocks if dimension in pair[0].dimensions]
        for block, scales in sorted(own, key=lambda pair: pair[0].is_network):
            table = block.part.table(y)
            z = scales(table)
            z = z if block.dimensions[0] == dimension else z.mT
            if block.is_network and scales.pairs:
                ties.append(_ties(table, scales))
                found += [*items.of_nodes(ties[-1], scales.pairs, list(found))]
            if block.is_matrix:
                found += [scales.values[0].histogram(z)[..., 1:], z.mean(2, keepdims=True)]
            if block.is_network or (block.is_matrix and block.is_unordered.all()):
                found.append(items.spectral_scores(z, block.is_symmetric))
                continue
            found.append(np.sort(z, axis=2) if block.is_unordered.all() else _coarse(z))
            if self.sees_order:
                found.append(items.of_a_series(found[-1]))
            elif scales.pairs and block.dimensions[0] == dimension:
                distances = items.nearest_distances(_coordinates(table, scales))
                histograms.append(scales.pairs.histogram(distances.reshape(len(y), -1)))
                largest = scales.pairs.levels.max(initial=1e-30)
                found.append(np.fmin(distances / largest, 2))
        return np.dstack(found).astype(np.float32), histograms, ties


def _has_items(block: Block, sees_order: bool) -> bool:
    return sees_order or block.part.is_list or block.is_network


def _calibrated(block: Block, u: Array, y: Array, count: int) -> BlockScales:
    part = block.part
    table = part.table(y[: max(20, CALIBRATION_VALUES // part.place.size)])
    values = table.reshape(-1, 1 if block.is_matrix or block.is_unordered[1] else table.shape[2])
    values = values[~np.isnan(values[:, 0])]
    values = values if len(values) else np.zeros((1, values.shape[1]))
    log = VarianceStabiliser.fit(values[:: 1 + len(values) // 5000])
    scales = BlockScales(log.floor, *centre_and_scale(log.forward(values)), [])
    bins = LEVELS if block.is_matrix else min(count, MOST_BINS // 4) // values.shape[1] + 3
    scales = replace(scales, values=[Cuts.of(z, bins) for z in scales(values).T])
    if block.is_network:
        ties = _ties(table, scales)
        scales = replace(scales, pairs=Cuts.of(items.shared_partners(ties)[ties != 0], LEVELS))
    elif _may_be_points(block, values):
        distances = items.nearest_distances(_coordinates(table, scales))
        scales = replace(scales, pairs=Cuts.of(distances, min(count, MOST_BINS)))
    if part.is_list or (block.is_unordered.any() and part.place.size > 1):
        return scales
    return replace(scales, axes=_linear_functions(block, scales, u, y, count))


def _linear_functions(block: Block, scales: BlockScales, u: Array, y: Array, count: int) -> Array:
    """(values, functions). Many values are summed by their slopes on θ, and along their main axes.

    A slope is far easier to estimate than a value's weight given all the others.
    """

    def values(rows: Array) -> Array:
        return _distinct(block, scales(block.part.table(rows)))

    some = map_rows(values, y[: max(50, PROJECTED_VALUES // block.part.place.size)])
    if some.shape[1] <= count // 2:
        return np.eye(some.shape[1], dtype=np.float32)
    terms = polynomials(u, MOST_AXES).astype(np.float32)
    chunks = np.array_split(np.arange(len(y)), min(len(y), 1 + y.size // CALIBRATION_VALUES))
    slopes = np.sum([terms[rows].T @ values(y[rows]) for rows in chunks], 0) / len(y)
    noise = np.var(some - terms[: len(some)] @ slopes, axis=0)
    sums = slopes[1:] / (noise + np.median(noise) / 100 + 1e-30)
    sums /= np.linalg.norm(sums, axis=1, keepdims=True) + 1e-30
    axes = principal_axes(some - some.mean(0), min(count // 4, MOST_AXES))
    return np.hstack([sums.T, axes], dtype=np.float32)


def _distinct(block: Block, z: Array) -> Array:
    """A symmetric matrix has each value twice."""
    return z[:, *np.triu_indices(z.shape[1])] if block.is_symmetric else z.reshape(len(z), -1)


def _may_be_points(block: Block, values: Array) -> bool:
    columns = values.shape[1]
    is_set = block.part.is_list or (block.is_unordered[0] and block.part.place.shape[1] > 1)
    is_continuous = len(np.unique(values[:1000], axis=0)) > len(values[:1000]) / 2
    return bool(
        is_set and not block.is_matrix and columns <= items.MOST_COORDINATES and is_continuous
    )


def _coordinates(table: Array, scales: BlockScales) -> Array:
    """Columns of a like size are taken to share a unit, as a map's two coordinates do."""
    if scales.floor.any() or scales.scale.max() > 10 * scales.scale.min():
        return scales(table)
    return (table / scales.scale.mean()).clip(-1e30, 1e30)


def _ties(table: Array, scales: BlockScales) -> Array:
    """With 0 for no tie, and about 1 for a usual one."""
    return soften((table / scales.scale).clip(-1e30, 1e30).astype(np.float32))


def _coarse(z: Array) -> Array:
    """A long slice as the means of a few stretches."""
    if (width := z.shape[2]) <= ITEM_STRETCHES:
        return z
    edges = np.linspace(0, width, ITEM_STRETCHES + 1).astype(int)
    return np.add.reduceat(z, edges[:-1], axis=2) / np.diff(edges)


def _of_values(block: Block, scales: BlockScales, y: Array) -> Iterator[Array]:
    z = scales(block.part.table(y))
    if block.part.is_list:
        yield np.log1p(y[:, block.part.length_at])
        yield y[:, block.part.length_at]
    if len(block.part.place) > 1:
        columns = z.reshape(len(z), -1, len(scales.values)).mT
        yield from _moments(columns)
        for j, cuts in enumerate(scales.values):
            yield cuts.histogram(columns[:, j])
        if not block.is_network:
            yield from _products(block, np.nan_to_num(z))
    if scales.axes is not None:
        yield _distinct(block, z) @ scales.axes


def _moments(columns: Array) -> Iterator[Array]:
    count, filled = (~np.isnan(columns)).sum(2).clip(1), np.nan_to_num(columns)
    mean = filled.sum(2) / count
    variance = np.nansum((columns - mean[..., None].astype(np.float32)) ** 2, axis=2) / count
    yield from (mean, np.log(variance + 1e-12), variance + mean**2)
    yield from (np.fmin.reduce(columns, axis=2), np.fmax.reduce(columns, axis=2))


def _products(block: Block, z: Array) -> Iterator[Array]:
    """Of neighbouring values: as they are, and on each data set's own scale with their sizes."""
    axes = (1, 2) if block.is_matrix else 1
    own = z - z.mean(axes, keepdims=True)
    own /= np.sqrt((own * own).mean(axes, keepdims=True)) + 1e-20
    for x in (z, own, np.abs(own)):
        if block.is_matrix:
            yield from _lattice_products(x, block.is_unordered)
        elif block.is_unordered[0]:
            yield _crossed(x, x) if not block.is_unordered[1] else (x.sum(2) ** 2).sum(1)
        else:
            for lag in (0, *SERIES_LAGS[: 1 + len(SERIES_LAGS) // z.shape[2]]):
                if lag < z.shape[1] and (lag or z.shape[2] > 1):
                    yield _crossed(x[:, lag:], x[:, : z.shape[1] - lag])


def _crossed(a: Array, b: Array) -> Array:
    """Sums of products of columns. Of many, each is only taken with itself and the one before."""
    if a.shape[2] <= MOST_CROSSED:
        return a.mT @ b
    return np.hstack([(a * b).sum(1), (a[..., 1:] * b[..., :-1]).sum(1)])


def _lattice_products(z: Array, is_unordered: Array) -> Iterator[Array]:
    """Within the lattice; and across its edges too, for a torus."""
    for down, across in LATTICE_LAGS:
        if not np.any(is_unordered & (np.array([down, across]) != 0)):
            products = z * np.roll(z, (down, across), axis=(1, 2))
            yield products.sum((1, 2))
            yield products[:, down:, max(across, 0) : z.shape[2] + min(across, 0)].sum((1, 2))
