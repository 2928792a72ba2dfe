"""How the columns of a table of rows are read: the outcomes, and the conditions beside them."""

from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.method.likelihood.outcomes import FAR, Outcomes
from kaspe.method.likelihood.preprocessing import DataTransform
from kaspe.scaling import centre_and_scale, soften
from kaspe.transforms import Chain, Standardiser

FEW_VALUES = 12  # a column with no more is categorical
KNOTS = np.linspace(0, 1, 33)


@dataclass(frozen=True)
class Column:
    """An outcome. Its atoms each have a probability, and its other values a distribution."""

    place: int
    atoms: Array
    is_categorical: bool  # it has nothing but atoms
    step: float  # between the other values, if they are counts or rounded
    origin: float  # one of those
    bounds: Array  # the lowest and the highest count, or ∓∞
    transform: DataTransform
    centre: Array  # of the other values, after the transform
    scale: Array
    has_gaps: bool

    @classmethod
    def of(cls, place: int, y: Array, f: Array, has_gaps: bool) -> "Column":
        """`f` has the features of each value's θ."""
        distinct = np.unique(y)
        few, outcomes = (
            len(distinct) <= FEW_VALUES,
            Outcomes.of(y[:, None, None], np.ones((1, 1), bool)),
        )
        atoms = distinct if few else outcomes.atoms[0]
        rest = few | ~np.isin(y, atoms)
        transform = DataTransform.of(f[rest], y[rest, None, None])
        centre, scale = centre_and_scale(transform.forward(y[rest, None]))
        step, bounds = float(outcomes.step[0]), outcomes.bounds[:, 0]
        return cls(place, atoms, few, step, float(y[0]), bounds, transform, centre, scale, has_gaps)

    def untransformed(self, y: Array) -> "Column":
        centre, scale = centre_and_scale(y[self.kind(y) == len(self.atoms), None])
        return replace(self, transform=DataTransform(*np.zeros((3, 1))), centre=centre, scale=scale)

    def kind(self, y: Array) -> Array:
        """The number of each value's atom, and one more for any other value."""
        hits = np.isclose(y[:, None], self.atoms, rtol=1e-6, atol=0)
        return np.column_stack([hits, np.ones(len(y), bool)]).argmax(1)

    @property
    def standardiser(self) -> Chain:
        return Chain(self.transform, Standardiser(self.centre, self.scale))

    def standardised(self, y: Array) -> Array:
        return np.nan_to_num(self.standardiser.forward(y)).clip(-1e15, 1e15)

    def cells(self, y: Array) -> Array:
        """(2, n): the standardised ends of each count's cell, which is open at a bound."""
        low, high = (self.standardised(y + side * self.step) for side in (-0.5, 0.5))
        return np.array(
            [np.where(y <= self.bounds[0], -FAR, low), np.where(y >= self.bounds[1], FAR, high)]
        )

    def restored(self, z: Array) -> Array:
        """The values whose standardised cells hold z."""
        y = self.standardiser.inverse(z)
        if not self.step:
            return y
        steps = np.round((y - self.origin) / self.step)
        return (self.origin + self.step * steps).clip(*self.bounds)

    def inputs(self, y: Array) -> Array:
        """What later columns and rows are told of these values."""
        marks = self.kind(y)[:, None] == np.arange(self.is_categorical, len(self.atoms))
        value = [soften(self.standardised(y))] * (not self.is_categorical)
        return np.column_stack([2.0 * marks - 1, *value, *[np.isnan(y)] * self.has_gaps])


@dataclass(frozen=True)
class Covariate:
    """A condition. A factor has an indicator for each level; a number has its size and its rank."""

    levels: Array
    knots: Array  # quantiles of a number
    ranks: Array

    @classmethod
    def of(cls, x: Array, is_factor: bool) -> "Covariate":
        if is_factor or not np.ptp(x):
            return cls(np.unique(x), np.empty(0), np.empty(0))
        quantiles = np.quantile(x, KNOTS)
        knots, which = np.unique(quantiles, return_inverse=True)
        return cls(np.empty(0), knots, np.bincount(which, KNOTS) / np.bincount(which))

    def inputs(self, x: Array) -> Array:
        if len(self.levels):
            return 1.0 * np.isclose(x[:, None], self.levels[1:], rtol=1e-6, atol=0)
        low, high = self.knots[[0, -1]]
        shares = np.column_stack([(x - low) / (high - low), np.interp(x, self.knots, self.ranks)])
        return 3 * (shares - 0.5)
