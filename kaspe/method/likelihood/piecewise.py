"""The likelihood of very short data by Gaussian mixture regression of y on θ.

It is linear in θ within each component, which suits data with separate branches.
"""

from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.method.likelihood.interface import map_pairs
from kaspe.method.simulate.table import Sample
from kaspe.method.train.regression import RegressionFit, fit_regression
from kaspe.runtime import Runtime

MOST_DIMENSIONS = 8  # of (u, y)


@dataclass(frozen=True)
class PieceKind:
    name: str = "linear pieces"


@dataclass(frozen=True)
class PiecewiseLikelihood:
    name: str
    regression: RegressionFit

    def log_prob(self, u: Array, y: Array) -> Array:
        return map_pairs(lambda u, y: self.regression.given(u).log_prob(y), u, y, 500)

    __call__ = log_prob


def fit_pieces(
    kind: PieceKind, sample: Sample, rng: np.random.Generator, runtime: Runtime
) -> PiecewiseLikelihood:
    swapped = replace(sample, u=sample.s, s=sample.u).first(30_000)
    return PiecewiseLikelihood(
        kind.name, fit_regression(swapped, rng, shared_noise=False, runtime=runtime)
    )
