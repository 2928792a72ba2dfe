"""The learned likelihoods with their weights in the pool, and what they say of one data set."""

from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np
from scipy.special import softmax

from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.density.sampler import reweighting_distances
from kaspe.method.evaluate.error import TRAINING_SHIFT
from kaspe.method.likelihood.long_data import Long
from kaspe.method.likelihood.training_set import Storable
from kaspe.method.pool.pooling import Experts
from kaspe.method.simulate.region import Region
from kaspe.model.priors import Prior

OWN_DRAWS, SIMILAR_DRAWS = 600, 100  # that measure this shift


@dataclass(frozen=True)
class Early:
    """One of the pool's likelihoods, after a quarter of its training."""

    number: int  # among them
    likelihood: Long
    share: float  # of the posterior that rests on it, by its own weight or through the summary


@dataclass(frozen=True)
class Pool:
    """The likelihoods, and what held-out simulations say of them. Expert 0 is the networks' fit."""

    likelihoods: list[Storable]
    early: list[Early]
    domain: Region  # where they were learned
    weights: Array  # (experts,)
    expert_losses: Array  # (experts,): on the validation set
    losses: Array  # the pool's, on each simulation of the validation set
    ranks: Array  # of the test set's true parameters, under the pool
    network_ranks: Array  # and under the networks alone
    miscalibration: Array  # (d,): the Kolmogorov distance of the pool's ranks, in both sets
    held_out: int  # the number of those ranks
    draws: int  # to take for one data set
    similar: Array | None = None  # a few held-out data sets near the observation

    def sample(
        self, fit: Density, observed: Array, prior: Prior, rng: np.random.Generator
    ) -> tuple[Array, Array, bool]:
        """As `Experts.sample`. The data set's θ may lie beyond the region, in its margin."""
        used = np.append(True, self.weights[1:] > 0)  # the others are not worth evaluating
        experts = Experts(
            list(compress(self.likelihoods, used[1:])), partial(self.domain.log_prior, prior)
        )
        draws, found, reached = experts.sample(fit, observed, self.weights[used], self.draws, rng)
        distances = np.zeros((len(used), draws.shape[1]))
        distances[used] = found
        return draws, distances, reached

    def training_error(self, draws: Array, observed: Array) -> Array:
        """(d,): what more training would still change in the marginals of the pool's `draws`.

        It follows from how far they moved in the last three quarters of the training. By chance one
        data set's may have moved little, so similar data sets count for as much as the observation.
        """
        if not self.early:
            return np.zeros(draws.shape[1])

        def squared_shift(y: Array, u: Array) -> Array:
            log_ratios = sum(
                x.share * (x.likelihood(u, y[None]) - self.likelihoods[x.number](u, y[None]))
                for x in self.early
            )
            excess = softmax(np.nan_to_num(log_ratios)) - 1 / len(u)
            return reweighting_distances(u, excess) ** 2

        squares = [squared_shift(observed, draws[:OWN_DRAWS])]
        if self.similar is not None:
            squares += [
                np.median([squared_shift(y, draws[:SIMILAR_DRAWS]) for y in self.similar], 0)
            ]
        return np.sqrt(np.mean(squares, axis=0)) / TRAINING_SHIFT
