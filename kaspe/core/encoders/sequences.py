"""An encoder for time series: convolutional patches, with attention over them."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from kaspe.core.arrays import Array
from kaspe.core.encoders.base import Encoder, perceptron, standardise
from kaspe.core.scaling import centre_and_scale, soften

PATCHES, WIDTH, HEADS = 10, 24, 2
LEVELS = 50  # block means that trace the series' course
WINDOW, FILTERS, MOST_WINDOWS = 8, 12, 130
LAGS = 6


class SequenceEncoder(Encoder):
    """Each patch is described by its course, and by a short convolution that sees its texture.

    The course is on the scale of the whole table. The texture is on the series' own scale.
    """

    pool: Tensor  # averages the windows of each patch

    def __init__(self, shape: tuple[int, ...], features: int) -> None:
        length = shape[0]
        self.patches = min(PATCHES, length)
        self.levels = (
            min(LEVELS, length) // self.patches * self.patches if length > LEVELS else length
        )
        self.window = min(WINDOW, length)
        self.stride = math.ceil(length / MOST_WINDOWS)
        self.window = max(self.window, self.stride)
        super().__init__(shape, features)
        self.whole = self.columns - self.length * self.channels
        self.texture = nn.Linear(self.window * self.channels, FILTERS)
        self.per_patch = math.ceil(self.levels / self.patches)
        self.embed = nn.Linear(self.per_patch * self.channels + FILTERS, WIDTH)
        self.position = nn.Parameter(0.3 * torch.randn(self.patches, WIDTH))
        self.attend = nn.TransformerEncoderLayer(
            WIDTH, HEADS, 2 * WIDTH, 0.0, functional.silu, batch_first=True, norm_first=True
        )
        self.combine = perceptron(WIDTH + FILTERS + self.whole, 64, 64, features)
        self.shortcut = nn.Linear(self.whole, features, bias=False)
        nn.init.zeros_(self.shortcut.weight)
        windows = (length - self.window) // self.stride + 1
        self.register_buffer(
            "pool", functional.adaptive_avg_pool1d(torch.eye(windows), self.patches).T.clone()
        )

    def describe(self, y: Array) -> Array:
        z, moments = standardise(y)
        edges = np.linspace(0, self.length, self.levels + 1).astype(int)
        course = np.add.reduceat(y, edges[:-1], axis=1) / np.diff(edges)[:, None]
        lags = range(1, min(LAGS + 1, self.length))
        roughness = [np.log(((z[:, lag:] - z[:, :-lag]) ** 2).mean(1) + 1e-12) for lag in lags]
        # In the data's units, the first is the noise level; the others are relative to it.
        noise = [roughness[0] / 2 + moments[:, self.channels : 2 * self.channels]] if lags else []
        parts = [course, moments, *noise, *np.diff(roughness, axis=0), soften(z)]
        return np.hstack([part.reshape(len(y), -1) for part in parts])

    def scaling(self, described: Array) -> tuple[Array, Array]:
        centre, scale = np.zeros(self.columns), np.ones(self.columns)
        centre[: self.whole], scale[: self.whole] = centre_and_scale(described[:, : self.whole])
        return centre, scale

    def forward(self, x: Tensor) -> Tensor:
        whole, series = x[:, : self.whole], x[:, self.whole :]
        windows = series.unfold(1, self.window * self.channels, self.stride * self.channels)
        texture = self.pool @ functional.silu(self.texture(windows))
        course = whole[:, : self.levels * self.channels]
        course = functional.pad(
            course, (0, self.patches * self.per_patch * self.channels - course.shape[1])
        )
        tokens = (
            self.embed(torch.cat([course.reshape(len(x), self.patches, -1), texture], 2))
            + self.position
        )
        pooled = torch.cat([self.attend(tokens).mean(1), texture.mean(1), whole], 1)
        return self.combine(pooled) + self.shortcut(whole)
