"""What every kind of encoder shares."""

import itertools

import numpy as np
import torch
from torch import Tensor, nn

from kaspe.core.arrays import Array, map_rows
from kaspe.core.scaling import centre_and_scale, soften


class Encoder(nn.Module):
    """Data → `describe` (fixed) → a robust scaling of each column → `forward` (learned).

    The fixed part runs once, in double precision, so training sees numbers near 1 in any units.
    """

    centre: Tensor
    scale: Tensor

    def __init__(self, shape: tuple[int, ...], features: int) -> None:
        super().__init__()
        self.shape, self.features = shape, features
        # Rows are draws or times; columns are their coordinates or channels.
        self.length, self.channels = shape[0], int(np.prod(shape[1:]))
        self.columns = self.describe(np.zeros((1, self.length, self.channels))).shape[1]
        self.register_buffer("centre", torch.zeros(self.columns, dtype=torch.float64))
        self.register_buffer("scale", torch.ones(self.columns, dtype=torch.float64))

    def describe(self, y: Array) -> Array:
        """(n, length, channels) → (n, columns)."""
        return y.reshape(len(y), -1)

    def calibrate(self, y: Array) -> None:
        """Set the scaling from a sample of training data."""
        described = map_rows(self.describe, y.reshape(len(y), self.length, -1))
        self.centre, self.scale = map(torch.from_numpy, self.scaling(described))

    def scaling(self, described: Array) -> tuple[Array, Array]:
        return centre_and_scale(described)

    def prepare(self, y: Array) -> Array:
        described = self.describe(y.reshape(len(y), self.length, self.channels))
        return soften((described - self.centre.numpy()) / self.scale.numpy()).astype(np.float32)

    @torch.no_grad()
    def summarise(self, y: Array) -> Array:
        return map_rows(
            lambda rows: self(torch.from_numpy(self.prepare(rows))).double().numpy(), y, 250
        )


def standardise(y: Array) -> tuple[Array, Array]:
    """Each data set on its own scale, and what that took away: its means and log deviations.

    Data whose scale spans orders of magnitude under the prior then look alike to the network.
    """
    mean = y.mean(1, keepdims=True)
    deviation = y.std(1, keepdims=True)
    flat = deviation == 0
    log_deviation = np.log(np.where(flat, 1, deviation))
    return (y - mean) / np.where(flat, 1, deviation), np.hstack(
        [mean[:, 0], log_deviation[:, 0], flat[:, 0]]
    )


def perceptron(*widths: int) -> nn.Sequential:
    layers = [
        layer for a, b in itertools.pairwise(widths) for layer in (nn.Linear(a, b), nn.SiLU())
    ]
    return nn.Sequential(*layers[:-1])
