"""What kinds of value each column takes, and the scale z on which they are learned."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaspe.arrays import Array, map_rows
from kaspe.method.likelihood.layout import END, Values
from kaspe.method.likelihood.preprocessing import DataTransform
from kaspe.scaling import centre_and_scale
from kaspe.transforms import Chain, Standardiser, VarianceStabiliser

FEW_VALUES = 12  # a column with no more is categorical
MOST_ATOMS, FREQUENT = 3, 0.003  # the share of a column's values that makes an atom, or a bound
FAR = 1e4  # standard deviations: the end of an open cell
DESCRIBED_VALUES, DESCRIBED_SETS = 300_000, 2000


@dataclass(frozen=True)
class Column:
    """Its atoms each have a probability, and its other values a distribution."""

    atoms: Array
    shares: Array  # of the atoms among its values
    is_categorical: bool  # it has nothing but atoms
    step: float  # between its values, if they are counts or are rounded; otherwise 0
    origin: float  # one of those values
    bounds: Array  # the lowest and the highest count, or ∓∞. Their cells are open
    is_precise: bool  # single precision would confuse its values

    @classmethod
    def of(cls, values: Array) -> "Column":
        distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        shares, is_end = counts / max(counts.sum(), 1), distinct == END
        numbers, frequent = distinct[~is_end], shares[~is_end]
        gaps, bounds = np.diff(numbers), np.array([-np.inf, np.inf])
        multiples = gaps / (step := gaps.min()) if len(gaps) else np.array([step := 0.5])
        # The last digit of a float is a grid too, but one on which values hardly ever tie.
        is_grid = np.mean(np.abs(multiples - multiples.round()) < 0.01) > 0.99
        is_grid &= frequent @ frequent > FREQUENT / 3
        is_categorical = len(numbers) <= FEW_VALUES
        is_atom = is_end | is_categorical
        if is_grid:
            bounds = np.where(frequent[[0, -1]] > FREQUENT, numbers[[0, -1]], bounds)
        else:
            most = np.argsort(-shares)[:MOST_ATOMS]
            is_atom[most] |= (shares[most] > FREQUENT) & (counts[most] > 10)
        origin = float(numbers[0]) if len(numbers) else 0.0
        with np.errstate(over="ignore"):
            rounding = np.abs(numbers.astype(np.float32) - numbers).max(initial=0)
        return cls(
            distinct[is_atom],
            shares[is_atom],
            is_categorical,
            float(step * is_grid),
            origin,
            bounds,
            bool(rounding > 1e-3 * gaps.sum() > 0),
        )


@dataclass(frozen=True)
class Columns:
    """Arrays with an entry for each position repeat, if a data set has more values than that."""

    each: list[Column]
    number: Array  # of each position's column
    transform: VarianceStabiliser  # of each position
    standardiser: Standardiser

    @classmethod
    def of(cls, f: Array, values: Values, number: Array, is_alike: Array) -> "Columns":
        """`f` are the features of θ, and `is_alike` says of each column that its rows are."""
        position = np.arange(values.y.shape[1]) % len(number)
        each, (floor, power, centre, unit) = [], np.zeros((4, len(number)))
        for j in range(len(is_alike)):
            cells, own = number[position] == j, number == j
            each.append(
                column := _described(values.y[: 1 + 10 * DESCRIBED_VALUES // cells.sum(), cells])
            )
            y, given = values.y[:DESCRIBED_SETS, cells], values.given[:DESCRIBED_SETS, :, cells]
            is_usual = np.isfinite(y) & (column.is_categorical | ~np.isin(y, column.atoms))
            if column.is_categorical or not is_usual.any():
                numbers = np.append(y[is_usual], [0] * (not is_usual.any()))
                centre[own], unit[own] = numbers.mean(), numbers.std() or 1
                continue
            transform = _transform(f[:DESCRIBED_SETS], y, given, is_usual)
            z = np.where(is_usual, transform.forward(np.where(is_usual, y, 0)), np.nan)
            centres = np.nanmedian(z) if is_alike[j] else _centres(z)
            floor[own], power[own], centre[own] = transform.floor, transform.power, centres
            unit[own] = centre_and_scale((z - centres)[is_usual, None][:DESCRIBED_VALUES])[1]
        return cls(each, number, VarianceStabiliser(floor, power), Standardiser(centre, unit))

    def scale(self, position: Array) -> Chain:
        """From values at these positions to z."""
        transform, standardiser = self.transform, self.standardiser
        return Chain(
            VarianceStabiliser(transform.floor[position], transform.power[position]),
            Standardiser(standardiser.centre[position], standardiser.scale[position]),
        )

    def standardised(self, y: Array, position: Array) -> Array:
        """In single precision. It is NaN for what is no number."""
        scale = self.scale(position)

        def standardise(rows: Array) -> Array:
            z = scale.forward(np.where(rows == END, np.nan, rows))
            return z.clip(-1e15, 1e15).astype(np.float32)

        return map_rows(standardise, y)

    def cells(self, y: Array, position: Array) -> tuple[Array, Array]:
        """The standardised ends of each count's cell. They coincide for a continuous value."""
        step, (lowest, highest) = self.steps[self.number[position]], self.bounds[:, position]
        low, high = (self.standardised(y + side * step, position) for side in (-0.5, 0.5))
        return np.where(y <= lowest, -FAR, low), np.where(y >= highest, FAR, high)

    def atom(self, y: Array, position: Array) -> Array:
        """Which of its column's atoms each value is, from 1; or 0."""
        found, number = np.zeros(y.shape, np.uint8), self.number[position]
        is_precise = np.array([column.is_precise for column in self.each])[number]
        with np.errstate(over="ignore"):
            y, every = (
                np.where(is_precise, x, x.astype(np.float32)) for x in (y, self.atoms[:, number])
            )
        for k, atoms in enumerate(every, start=1):
            found[y == atoms] = k
        return found

    def restored(self, atom: Array, z: Array, position: Array) -> Array:
        """The values that are these atoms, or else whose cells hold z."""
        number, y = self.number[position], self.scale(position).inverse(z)
        step, origin = self.steps[number], np.array([x.origin for x in self.each])[number]
        rounded = origin + step * np.round((y - origin) / np.where(step > 0, step, 1))
        y = np.where(step > 0, rounded.clip(*self.bounds[:, position]), y)
        return np.where(atom > 0, np.vstack([self.steps, self.atoms])[atom, number], y)

    @cached_property
    def steps(self) -> Array:
        return np.array([column.step for column in self.each])

    @cached_property
    def is_categorical(self) -> Array:
        return np.array([column.is_categorical for column in self.each])

    @cached_property
    def atoms(self) -> Array:
        """(most atoms, columns), padded with NaN."""
        return _padded([column.atoms for column in self.each], np.nan)

    @cached_property
    def shares(self) -> Array:
        return _padded([column.shares for column in self.each], 0)

    @cached_property
    def bounds(self) -> Array:
        return np.array([column.bounds for column in self.each])[self.number].T


def _described(y: Array) -> Column:
    """From the first values, unless those are few in kind: a rare category may come much later."""
    column = Column.of(y[: 1 + DESCRIBED_VALUES // y.shape[1]])
    return Column.of(y) if column.is_categorical else column


def _transform(f: Array, y: Array, given: Array, is_usual: Array) -> DataTransform:
    """The one under which the column is most nearly linear in θ, and in any conditions."""
    table = y[:, is_usual.any(0)]
    if not given.size and np.isfinite(table).all():
        return DataTransform.of(f, table[..., None])
    sets, cells = (x[:: 1 + is_usual.sum() // DESCRIBED_SETS] for x in np.nonzero(is_usual))
    x = np.column_stack([np.ones(len(sets)), given[sets, :, cells]])
    products = (x[:, :, None] * f[sets, None]).reshape(len(sets), -1)
    return DataTransform.of(products[:, : 1 + len(sets) // 10], y[sets, cells, None, None])


def _centres(z: Array) -> Array:
    """A position has a centre of its own only if it lies well away from the others."""
    z = np.where(np.isnan(z), common := np.nanmedian(z), z)
    own, spread = centre_and_scale(z[: 50 + DESCRIBED_VALUES // z.shape[1]])
    return np.where(np.abs(own - common) > spread, own, common)


def _padded(arrays: list[Array], fill: float) -> Array:
    most = max(map(len, arrays))
    return np.array([np.pad(x, (0, most - len(x)), constant_values=fill) for x in arrays]).T
