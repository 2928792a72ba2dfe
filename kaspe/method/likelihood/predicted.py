"""Each value's distribution under an autoregression, given θ and the earlier values."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from kaspe.arrays import Array
from kaspe.method.likelihood.columns import Columns
from kaspe.method.likelihood.layout import END
from kaspe.method.likelihood.network import Prediction
from kaspe.method.likelihood.outcomes import mixture_tail, sample_mixture


@dataclass(frozen=True)
class Predicted:
    """Of some values in S data sets, with one θ each. Its tensors are (..., S, values)."""

    columns: Columns
    position: Array  # of each value
    prediction: Prediction

    def sample(self, rng: np.random.Generator) -> Array:
        mean, noise = self._normal
        _, _, log_shares, mixture = self.prediction
        atom = np.zeros(mean.shape, int)
        if log_shares is not None:
            atom = (log_shares.numpy() + rng.gumbel(size=log_shares.shape)).argmax(0)
        if mixture is None:
            z = rng.normal(mean, noise)
        else:
            z = sample_mixture(mixture, mean, noise, self._is_count, rng)
        return self.columns.restored(atom, z, self.position)

    def tails(self, y: Array) -> tuple[Array, Array]:
        """P(Y ≤ y) and P(Y ≥ y), given that a list has not ended."""
        columns, number = self.columns, self.columns.number[self.position]
        low, high = columns.cells(y, self.position)
        lowest, highest = columns.bounds[:, self.position]
        at_most, at_least = (
            self._tail(high, 1) * (y >= lowest),
            self._tail(low, -1) * (y <= highest),
        )
        if (log_shares := self.prediction.log_shares) is None:
            return at_most, at_least
        shares, atoms = log_shares.double().exp().numpy(), columns.atoms[:, None, number]
        rest, shares = shares[0], shares[1:] * (atoms < END)
        is_own = columns.atom(y, self.position) == 1 + np.arange(len(atoms))[:, None, None]
        total = rest + shares.sum(0)
        total[columns.is_categorical[number] & ~is_own.any(0)] = np.inf  # no simulation had it
        return (
            (rest * at_most + np.sum(shares * (is_own | (atoms < y)), axis=0)) / total,
            (rest * at_least + np.sum(shares * (is_own | (atoms > y)), axis=0)) / total,
        )

    def _tail(self, z: Array, side: int) -> Array:
        """The mass below z, or with a `side` of −1 that above it. Atoms are left out."""
        mean, noise = self._normal
        if (mixture := self.prediction.mixture) is None:
            return ndtr(side * (z - mean) / noise)
        return mixture_tail(mixture, mean, noise, self._is_count, z, side)

    @property
    def _normal(self) -> tuple[Array, Array]:
        mean, log_noise, *_ = self.prediction
        return mean.double().numpy(), log_noise.double().exp().numpy()

    @property
    def _is_count(self) -> Array:
        return self.columns.steps[self.columns.number[self.position]] > 0
