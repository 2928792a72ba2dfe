"""A composite likelihood, for data in several pieces: q(y | θ) = Π qⱼ(piece j of y | θ).

It treats the pieces as independent given θ. `training_set_for` is the entry for data of any shape.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from kaspe.arrays import Array
from kaspe.data.form import Shape
from kaspe.data.view import SHORT
from kaspe.density.support import Support
from kaspe.method.likelihood.interface import Likelihood
from kaspe.method.likelihood.joint import JointLikelihood
from kaspe.method.likelihood.piecewise import PiecewiseLikelihood
from kaspe.method.likelihood.recurrent import RecurrentLikelihood
from kaspe.method.likelihood.stepwise import StepwiseLikelihood
from kaspe.method.likelihood.tables import as_rows
from kaspe.method.likelihood.training_set import Kind, TrainingSet
from kaspe.method.simulate.table import Sample
from kaspe.runtime import Runtime

Factor = JointLikelihood | PiecewiseLikelihood | StepwiseLikelihood


@dataclass(frozen=True)
class Product:
    factors: list[Factor]
    places: list[Array]  # of each factor's values, in a flattened data set

    @property
    def name(self) -> str:
        return " times ".join(factor.name for factor in self.factors)

    def log_prob(self, u: Array, y: Array) -> Array:
        y, pairs = y.reshape(len(y), -1), zip(self.factors, self.places, strict=True)
        return np.sum([factor.log_prob(u, y[:, place]) for factor, place in pairs], axis=0)

    __call__ = log_prob


Storable = Factor | Product | RecurrentLikelihood


@dataclass(frozen=True)
class ProductTrainingSet:
    """A `TrainingSet` for each piece of the data, with the same methods for the whole."""

    pieces: list[TrainingSet]
    places: list[Array]

    def as_simulated(self, observed: Array, rng: np.random.Generator) -> Array:
        pairs = zip(self.pieces, self.places, strict=True)
        return self._joined([each.as_simulated(observed[place], rng) for each, place in pairs])

    def held_out(self) -> tuple[Array, Array]:
        u, y = zip(*(each.held_out() for each in self.pieces), strict=True)
        n = min(map(len, u))
        return u[0][:n], self._joined([piece[:n] for piece in y])

    def best(
        self, steps: int, count: int = 1, with_half: bool = False, kind: Kind | None = None
    ) -> list[Likelihood]:
        return self._products([piece.best(steps, 1, with_half, kind) for piece in self.pieces])

    def best_briefly(self, steps: int, kind: Kind | None, with_half: bool) -> list[Likelihood]:
        return self._products([x.best_briefly(steps, kind, with_half) for x in self.pieces])

    def _products(self, each: list[list[Likelihood]]) -> list[Likelihood]:
        return [
            Product(cast(list[Factor], list(factors)), self.places)
            for factors in zip(*each, strict=True)
        ]

    def _joined(self, pieces: list[Array]) -> Array:
        y = np.empty((len(pieces[0]), sum(place.size for place in self.places)))
        for piece, place in zip(pieces, self.places, strict=True):
            y[:, place] = piece.reshape(len(piece), *place.shape)
        return y


def training_set_for(
    sample: Sample,
    shapes: Sequence[Shape],
    support: Support,
    seed: int,
    runtime: Runtime,
    outside: Sample | None = None,
) -> TrainingSet | ProductTrainingSet:
    """`shapes` are those of the data's pieces. `outside` holds simulations beyond the region."""
    if len(places := places_of(shapes)) < 2:
        whole = TrainingSet.of(sample, support, seed, runtime)
        return replace(whole, outside=outside and replace(outside, s=as_rows(outside.s)))
    pieces = [
        TrainingSet.of(replace(sample, s=sample.s[:, place]), support, seed + 10 * i, runtime)
        for i, place in enumerate(places)
    ]
    return ProductTrainingSet(pieces, places)


def places_of(shapes: Sequence[Shape]) -> list[Array]:
    """Each factor's indices in a flattened data set.

    A long piece stands alone, as rows. Short ones are joined for as long as they stay short.
    """
    long, short, start = list[Array](), list[Array](), 0
    for shape in shapes:
        place, start = start + np.arange(math.prod(shape)), start + math.prod(shape)
        if place.size > SHORT:
            long.append(as_rows(place.reshape(1, *shape))[0])
        elif short and short[-1].size + place.size <= SHORT:
            short[-1] = np.append(short[-1], place)
        else:
            short.append(place)
    return long + short
