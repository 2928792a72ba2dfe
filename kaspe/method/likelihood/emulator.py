"""Features g(θ) in which the data's mean and log noise are linear, however curved they are in θ.

A network predicts the principal components of what a linear regression leaves. So each of its steps
learns from whole data sets, at a cost that does not grow with their length.
"""

from dataclasses import dataclass

import numpy as np
import torch

from kaspe.arrays import Array, map_rows
from kaspe.least_squares import principal_axes
from kaspe.method.likelihood.preprocessing import Features
from kaspe.networks.backpropagation import objective_for
from kaspe.networks.layers import array, on_device
from kaspe.networks.mixture_density import MixtureNetwork
from kaspe.networks.training import reproducible, train
from kaspe.runtime import Runtime
from kaspe.scaling import soften
from kaspe.settings import NetworkSettings

OF_VALUES, OF_SIZES = 28, 4  # principal components
EXPLAINED = 0.01  # of a component's variance in held-out simulations, that makes it a feature
HELD_OUT, SHAPED_VALUES = 0.1, 2_000_000


@dataclass(frozen=True)
class Emulator:
    features: Features
    network: MixtureNetwork | None = None
    projection: Array | None = None  # from f(θ) and the network's outputs to the further features

    def __call__(self, u: Array) -> Array:
        """g(θ), which begins with f(θ)."""
        f = self.features(u)
        if self.network is None:
            return f
        return np.hstack([f, np.hstack([f, _predicted(self.network, f)]) @ self.projection])

    @property
    def linear(self) -> int:
        """The number of features in f(θ)."""
        return 1 + self.features.whitening.shape[1]


def _predicted(network: MixtureNetwork, f: Array) -> Array:
    @torch.no_grad()
    def means(x: Array) -> Array:
        return array(network.outputs(on_device(x))[0][1 : 1 + network.d, 0]).T

    return map_rows(means, soften(f[:, 1:]).astype(np.float32), 4000)


def fit_emulator(
    features: Features, f: Array, left: Array, steps: int, seed: int, runtime: Runtime
) -> Emulator:
    """`left` are the linear regression's residuals, (n, values), in units of their usual noise."""
    left = map_rows(lambda rows: np.nan_to_num(10 * soften(rows / 10)), left)
    values = _components(left, OF_VALUES)
    z = np.hstack([values, _components(np.log1p(np.square(left, out=left), out=left), OF_SIZES)])
    settings = NetworkSettings(
        components=1, covariance="diagonal", layers=3, max_steps=steps, batch_size=256
    )
    held_out, training = np.split(np.arange(len(f)), [1 + min(int(HELD_OUT * len(f)), 2000)])
    with reproducible(seed):
        network = MixtureNetwork(f.shape[1] - 1, z.shape[1], settings)
        objective = objective_for(network, (soften(f[:, 1:]).astype(np.float32), z))
        train(objective, training, held_out, settings, seed, runtime, f"emulator, seed {seed}")
    predicted, squares = _predicted(network, f), z[held_out] ** 2
    gains = squares - (z - predicted)[held_out] ** 2
    error = gains.std(0) / np.sqrt(len(gains))
    useful = np.flatnonzero(gains.mean(0) > np.maximum(EXPLAINED * squares.mean(0), 2 * error))
    useful = useful[: len(f) // 30]
    root = np.linalg.qr(np.hstack([f, predicted[:, useful]])).R / np.sqrt(len(f))
    is_new = np.abs(np.diag(root))[f.shape[1] :] > EXPLAINED
    if not is_new.any():
        return Emulator(features)
    projection = np.zeros((f.shape[1] + z.shape[1], is_new.sum()))
    rows = np.append(np.arange(f.shape[1]), f.shape[1] + useful)
    projection[rows] = np.linalg.pinv(root)[:, f.shape[1] :][:, is_new]
    return Emulator(features, network, projection)


def _components(x: Array, most: int) -> Array:
    some = x[: max(500, SHAPED_VALUES // x.shape[1])]
    axes = principal_axes(some - some.mean(0), most).astype(np.float32)
    scores = x @ axes - some.mean(0) @ axes
    return scores / (scores.std(0) + 1e-6)
