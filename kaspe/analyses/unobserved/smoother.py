"""Learn q(h | θ, y) from some simulations: least squares first, and then the network."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from kaspe.analyses.unobserved.alignment import Alignment
from kaspe.analyses.unobserved.features import Inputs
from kaspe.analyses.unobserved.least_squares import LeastSquares
from kaspe.analyses.unobserved.network import Mixtures, Network
from kaspe.analyses.unobserved.scale import Scale
from kaspe.arrays import Array
from kaspe.networks.layers import on_device, tensor
from kaspe.networks.objective import Objective, Vector
from kaspe.networks.training import reproducible, train
from kaspe.runtime import Runtime
from kaspe.settings import NetworkSettings

BATCH_ROWS, VALIDATION_ROWS, CHUNK_ROWS = 2500, 30_000, 10_000  # of a series or of the output
BATCH_RANGE = 4, 100  # simulations


class Smoother(Objective):
    progress = 0.0  # the values are many, so that any gain in their mean loss counts

    def __init__(
        self, inputs: Inputs, h: Array, scale: Scale, alignments: Sequence[Alignment], seed: int
    ) -> None:
        self.inputs, self.h, self.scale, self.seed = inputs, h, scale, seed
        self.least_squares = LeastSquares.fit(alignments, inputs, scale.transform.forward(h))
        self.start, noise = self.least_squares(inputs), self.least_squares.noise
        with reproducible(seed):
            network = Network(inputs, alignments, noise, np.isnan(h).mean(0))
        super().__init__(network, [np.empty((0, 1))])
        self.rows = network.rows

    def train(self, steps: int, rate: float, runtime: Runtime) -> None:
        """For that many more steps, or until the validation loss stops falling."""
        n, batch = len(self.h), int(np.clip(BATCH_ROWS // self.rows, *BATCH_RANGE))
        held_out = min(n // 8, max(20, VALIDATION_ROWS // self.rows))
        validation, training = np.split(np.arange(n), [held_out])
        settings = NetworkSettings(max_steps=steps, batch_size=batch, learning_rate=rate)
        name, seed = f"unobserved values, {steps} steps, seed {self.seed}", self.seed + steps
        with reproducible(seed):
            train(self, training, validation, settings, seed, runtime, name)

    @torch.no_grad()
    def __call__(self, inputs: Inputs) -> Mixtures:
        start, size = self.least_squares(inputs), max(1, CHUNK_ROWS // self.rows)
        chunks = (np.s_[first : first + size] for first in range(0, len(inputs), size))
        found = [self.network(inputs[rows], start[rows]) for rows in chunks]
        return Mixtures(*(torch.cat(parts).cpu() for parts in zip(*found, strict=True)))

    def _losses(self, weights: Vector, rows: Array) -> Tensor:
        self.assign(weights)
        q = self.network(self.inputs[rows], self.start[rows])
        return q.loss(*(on_device(tensor(x)) for x in self.scale.cells(self.h[rows]))).flatten()
