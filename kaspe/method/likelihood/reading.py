"""All that a likelihood fits before its network: how θ and the data become the network's inputs.

In turn: the columns' scales, the emulator, the neighbours, the linear model, the positions' codes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from torch import Tensor

from kaspe.arrays import Array, map_rows
from kaspe.least_squares import principal_axes
from kaspe.method.likelihood.columns import Columns
from kaspe.method.likelihood.emulator import Emulator, fit_emulator
from kaspe.method.likelihood.layout import END, Grid, Values, columns_of
from kaspe.method.likelihood.linear import LeastSquares, Linear
from kaspe.method.likelihood.neighbours import Neighbours, find_neighbours
from kaspe.method.likelihood.outcomes import Targets
from kaspe.method.likelihood.preprocessing import Features
from kaspe.networks.layers import on_device
from kaspe.runtime import Runtime
from kaspe.scaling import soften

CODES, FAINTEST = 12, 0.03  # the most codes of a position; and the least size of one
FIRST_PASS_VALUES, CHUNK_VALUES = 2_000_000, 200_000


class Context(NamedTuple):
    """What is known before each of some values, in S data sets."""

    position: Tensor  # (values,)
    x: Tensor  # (S, regressors, values)
    above: Tensor  # (S, k, values): the row before, if the network is to weigh it


@dataclass(frozen=True)
class Reading:
    columns: Columns
    emulator: Emulator
    neighbours: Neighbours
    linear: Linear
    codes: Array  # (codes, positions): they tell the positions apart, as covariates would
    is_present: Array  # whether each position ever has a value
    has_gaps: bool = False  # at random, so that a value must be told which neighbours are missing

    @cached_property
    def row(self) -> int:
        """The values that the memory reads at each step."""
        first, *others = self.neighbours.grids
        return 1 if others else first.width

    @property
    def is_iid(self) -> bool:
        """Then all the values of a data set have one distribution, which is computed once."""
        first, *others = self.neighbours.grids
        is_plain = not (others or self.linear.slopes.size or self.neighbours.has_memory)
        return is_plain and first.is_alike and len(self.columns.each) == 1

    def cells(self, values: Values) -> Array:
        """The places that are to be predicted. A memory has to pass over the gaps too."""
        is_present = np.resize(self.is_present, values.y.shape[1])
        return np.flatnonzero(is_present | self.neighbours.has_memory)

    def context(self, values: Values, cells: Array) -> Context:
        position = np.arange(values.y.shape[1]) % len(self.is_present)
        x, above = values.given[:, :, cells], np.empty((len(values.y), 0, len(cells)))
        if self.neighbours.count:
            z = self.columns.standardised(values.y, position)
            x = _regressors(self.neighbours, self.has_gaps, z, x, cells)
            if self.neighbours.has_links:
                above = self.neighbours.above(soften(np.nan_to_num(z)), cells)
        return Context(on_device(position[cells]), on_device(x), on_device(above))

    def targets(self, values: Values, cells: Array) -> Targets:
        columns, y, position = self.columns, values.y[:, cells], cells % len(self.is_present)
        z = columns.standardised(y, position)
        has_cells = np.any((columns.steps > 0) & ~columns.is_categorical)
        low, high = columns.cells(y, position) if has_cells else (z, z)
        numbers = on_device(np.nan_to_num(np.stack([z, low, high, ~np.isnan(y)])))[:, :, None]
        column, atom = map(on_device, (columns.number[position], columns.atom(y, position)))
        return Targets(column, numbers[0], numbers[1], numbers[2], atom[:, None].long(), numbers[3])


def _regressors(
    neighbours: Neighbours, has_gaps: bool, z: Array, given: Array, cells: Array
) -> Array:
    gaps = [neighbours(np.isnan(z), cells)] if has_gaps else []
    return np.concatenate([neighbours(np.nan_to_num(z), cells), *gaps, given], axis=1, dtype="f4")


def read(
    u: Array,
    values: Values,
    grids: Sequence[Grid],
    features: Features,
    known: Neighbours | None,
    has_gaps: bool,
    emulator_steps: int,
    is_rough: bool,
    seed: int,
    runtime: Runtime,
) -> Reading:
    """Fit a reading to simulations. Rows with conditions come with their neighbours `known`."""
    number, f, emulator = columns_of(grids), features(u), Emulator(features)
    columns = Columns.of(f, values, number, is_alike := _is_alike(grids))
    position = np.arange(values.y.shape[1]) % len(number)
    z, squares = _least_squares(columns, is_alike, values)
    fitted = squares.z
    if not (neighbours := known):
        n = 500 + FIRST_PASS_VALUES // z.shape[1]
        first = replace(squares, z=fitted[:n], numbers=FIRST_PASS_VALUES // len(is_alike))
        marginal = first.fit(f[:n])
        everyone, chunk = np.arange(len(u)), 1 + CHUNK_VALUES // z.shape[1]
        r = map_rows(lambda i: marginal.marginal(f[i], fitted[i])[0], everyone, chunk)
        r /= np.exp(marginal.log_noises[0], dtype="f4")
        emulator = fit_emulator(features, f, r, emulator_steps, seed, runtime)
        g = emulator(u)
        marginal = first.fit(g[:n]) if emulator.network else marginal
        r = map_rows(
            lambda i: soften(np.divide(*marginal.marginal(g[i], fitted[i]))), everyone, chunk
        )
        neighbours = find_neighbours(grids, u, r, np.exp(marginal.log_noises[0]), is_rough)
        neighbours = replace(neighbours, has_memory=neighbours.has_memory or END in values.y)
    linear = _fit_linear(squares, emulator, u, neighbours, has_gaps, z, values.given)
    is_present = np.bincount(position, ~np.isnan(values.y).all(0)) > 0
    is_present |= END in values.y
    codes = _codes(linear, neighbours, columns, is_present, is_periodic=bool(known))
    return Reading(columns, emulator, neighbours, linear, codes, is_present, has_gaps)


def with_slopes_from(reading: Reading, u: Array, values: Values) -> Reading:
    """Its linear model's mean is fitted to these simulations, and its noise stays."""
    neighbours = reading.neighbours
    z, squares = _least_squares(reading.columns, _is_alike(neighbours.grids), values)
    linear = _fit_linear(squares, reading.emulator, u, neighbours, False, z, values.given)
    return replace(reading, linear=replace(linear, log_noises=reading.linear.log_noises))


def with_level_of(first: Reading, second: Reading) -> Reading:
    """The second, with the constant term of the first one's linear model."""
    means = np.vstack([first.linear.means[:1], second.linear.means[1:]])
    return replace(second, linear=replace(second.linear, means=means))


def _is_alike(grids: Sequence[Grid]) -> Array:
    """Of each column."""
    counts = [1 if grid.is_matrix else grid.width for grid in grids]
    return np.repeat([grid.is_alike for grid in grids], counts)


def _least_squares(columns: Columns, is_alike: Array, values: Values) -> tuple[Array, LeastSquares]:
    """The standardised values z, and the problem of fitting them."""
    number, y = columns.number, values.y
    position = np.arange(y.shape[1]) % len(number)
    z = columns.standardised(y, position)
    # A frequent tie, such as a code for no response, says nothing of the other values' mean.
    is_apart = (is_alike & ~columns.is_categorical)[number[position]]
    fitted = (
        np.where(is_apart & (columns.atom(y, position) > 0), np.nan, z) if is_apart.any() else z
    )
    room = max(FIRST_PASS_VALUES, z.size) // len(is_alike)
    return z, LeastSquares(fitted, number, is_alike, _rounding(columns, y[:200]), room)


def _fit_linear(
    squares: LeastSquares,
    emulator: Emulator,
    u: Array,
    neighbours: Neighbours,
    has_gaps: bool,
    z: Array,
    given: Array,
) -> Linear:
    def regressors(sets: Array, cells: Array) -> Array:
        return _regressors(neighbours, has_gaps, z[sets], given[sets][:, :, cells], cells)

    count = neighbours.count * (1 + has_gaps) + given.shape[1]
    return squares.fit(emulator(u), emulator.linear, count, regressors)


def _rounding(columns: Columns, y: Array) -> Array:
    """The variance in z that each position has from being a count."""
    position = np.arange(y.shape[1]) % len(columns.number)
    step = columns.steps[columns.number[position]]
    low, high = (columns.standardised(y + side * step, position) for side in (-0.5, 0.5))
    totals = np.bincount(position, np.nansum((high - low) ** 2 / 12, axis=0))
    return totals / np.bincount(position, (~np.isnan(low)).sum(0)).clip(1)


def _codes(
    linear: Linear, neighbours: Neighbours, columns: Columns, is_present: Array, is_periodic: bool
) -> Array:
    """Principal components of how a column's positions differ, in ways that θ does not change.

    The network could learn those other ways too, but less exactly than least squares has.
    """
    if is_periodic:
        return np.empty((0, len(is_present)))
    # What a value would see of data that are all 1 shows the edges and the gaps.
    [seen] = neighbours(is_present[None].astype(np.float32), np.arange(len(is_present)))
    levels = linear.means[0] + columns.standardiser.centre / columns.standardiser.scale
    profile = np.vstack([levels, linear.log_noises[0], np.arcsinh(seen)]).T
    if len(neighbours.means):
        sizes = [(grid.rows, grid.width) for grid in neighbours.grids]
        places = np.hstack([np.indices(size).reshape(2, -1) for size in sizes])
        profile = np.column_stack([profile, np.log1p(places.T)])
    for own in (is_present & (columns.number == j) for j in range(len(columns.each))):
        profile[own] -= profile[own].mean(0) if own.any() else 0
    profile = profile * is_present[:, None]
    profile /= np.hypot(1, profile.std(0))
    codes = profile @ principal_axes(profile, CODES)
    sizes = codes.std(0)
    return soften(codes[:, sizes > FAINTEST] / sizes[sizes > FAINTEST]).T
