"""An encoder for independent draws: their order cannot matter."""

import numpy as np
import torch
from torch import Tensor, nn

from kaspe.core.arrays import Array
from kaspe.core.encoders.base import Encoder, perceptron, standardise
from kaspe.core.scaling import soften

MEMBERS = 16  # draws that pass through the learned map, for each coordinate
SLICES = 12
WIDTH, POOLED = 32, 16


class SetEncoder(Encoder):
    """A learned map of each draw, averaged over the draws, beside the set's moments and quantiles.

    A large set would make the learned map slow, so it sees only evenly spaced order statistics.
    The moments and the quantiles' slices come from every draw.
    """

    def __init__(self, shape: tuple[int, ...], features: int) -> None:
        self.members = min(shape[0], MEMBERS * min(4, int(np.prod(shape[1:]))))
        super().__init__(shape, features)
        self.whole = self.columns - self.members * self.channels
        self.each = perceptron(self.channels, WIDTH, POOLED)
        self.combine = perceptron(self.whole + POOLED, 64, 64, features)
        self.shortcut = nn.Linear(self.whole, features, bias=False)
        nn.init.zeros_(self.shortcut.weight)

    def describe(self, y: Array) -> Array:
        z, moments = standardise(y)
        i, j = np.triu_indices(self.channels, 1)
        correlations = np.arctanh((z.mT @ z)[:, i, j] / self.length * (1 - 1e-9))
        ordered = np.sort(z, axis=1)
        edges = np.unique(
            np.round(self.length * np.sin(np.linspace(0, np.pi / 2, SLICES + 1)) ** 2)
        ).astype(int)
        slices = np.add.reduceat(ordered, edges[:-1], axis=1) / np.diff(edges)[:, None]
        picks = ((np.arange(self.members) + 0.5) * self.length / self.members).astype(int)
        if self.channels == 1:
            members = ordered[:, picks]
        else:  # any direction that breaks ties between lattice points gives an order
            order = np.argsort(z @ np.sqrt(np.arange(2, self.channels + 2) + np.pi), axis=1)
            members = np.take_along_axis(z, order[:, picks, None], axis=1)
        # Ties and rounding leave some slices all but constant; scaling must not inflate the dust.
        parts = [moments, correlations, slices.round(9), soften(members)]
        return np.hstack([part.reshape(len(y), -1) for part in parts])

    def scaling(self, described: Array) -> tuple[Array, Array]:
        centre, scale = super().scaling(described)
        centre[self.whole :], scale[self.whole :] = 0, 1  # the members share one map
        scale[3 * self.channels : self.whole] = np.maximum(
            scale[3 * self.channels : self.whole], 0.25
        )
        return centre, scale

    def forward(self, x: Tensor) -> Tensor:
        whole, members = x[:, : self.whole], x[:, self.whole :].view(len(x), -1, self.channels)
        return self.combine(torch.cat([whole, self.each(members).mean(1)], 1)) + self.shortcut(
            whole
        )
