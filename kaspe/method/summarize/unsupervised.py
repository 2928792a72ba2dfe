"""Summaries that never see the parameters: principal components, and an autoencoder."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from kaspe.arrays import Array, map_rows
from kaspe.least_squares import principal_axes
from kaspe.method.simulate.table import Sample
from kaspe.networks.history import History
from kaspe.networks.layers import array, on_device, perceptron, restored, tensor, weights_of
from kaspe.networks.objective import Objective
from kaspe.networks.training import train
from kaspe.runtime import Runtime
from kaspe.scaling import SAMPLE_VALUES, soften
from kaspe.settings import NetworkSettings
from kaspe.transforms import Standardiser


class Autoencoder(nn.Module):
    """Starts from the principal components, and learns to improve on their reconstruction."""

    axes: Tensor

    def __init__(self, axes: Array) -> None:
        super().__init__()
        self.register_buffer("axes", tensor(axes), persistent=False)
        self.encoder = perceptron(len(axes), 64, 64, axes.shape[1])
        self.decoder = perceptron(axes.shape[1], 64, 64, len(axes))

    def encode(self, x: Tensor) -> Tensor:
        return x @ self.axes / len(self.axes) ** 0.5 + self.encoder(x)

    def forward(self, x: Tensor, _: Tensor) -> Tensor:
        """The log of each data set's squared error, so that all scales weigh alike."""
        code = self.encode(x)
        rebuilt = code @ self.axes.T * len(self.axes) ** 0.5 + self.decoder(code)
        return (((rebuilt - x) ** 2).mean(1) + 1e-6).log()


@dataclass(frozen=True)
class Components:
    standardiser: Standardiser
    axes: Array
    weights: dict[str, Array]  # of an autoencoder, if there is one

    @classmethod
    def of(cls, y: Array, count: int) -> "Components":
        some = y[: SAMPLE_VALUES // y.shape[1]]
        plain = cls(Standardiser.fit(some), np.empty(0), {})
        x = plain.standardised(some)
        return replace(plain, axes=principal_axes(x - x.mean(0), count))

    def standardised(self, y: Array) -> Array:
        return soften(self.standardiser.forward(y.reshape(len(y), -1))).astype(np.float32)

    @torch.no_grad()
    def __call__(self, y: Array) -> Array:
        x = map_rows(self.standardised, y)
        if not self.weights:
            return x @ self.axes
        network = restored(lambda: Autoencoder(self.axes), self.weights)
        return array(network.encode(on_device(x))).astype(float)

    def improved(
        self, sample: Sample, settings: NetworkSettings, seed: int, runtime: Runtime
    ) -> tuple["Components", History]:
        """By an autoencoder."""
        data = map_rows(self.standardised, sample.s), sample.u.astype(np.float32)
        objective = Objective(Autoencoder(self.axes), data)
        rows = np.flatnonzero(sample.training), np.flatnonzero(sample.validation)
        history = train(objective, *rows, settings, seed, runtime, "encoder")
        return replace(self, weights=weights_of(objective.network)), history
