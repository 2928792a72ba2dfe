"""A small network that tells which candidate model made a data set."""

import numpy as np
import torch
from torch import Tensor, nn

from kaspe.arrays import Array
from kaspe.networks.layers import array, on_device
from kaspe.networks.mixture_density import Dense
from kaspe.networks.objective import Objective
from kaspe.networks.training import reproducible, train
from kaspe.runtime import Runtime
from kaspe.settings import NetworkSettings

WIDTH, STEPS = 48, 1500


class Classifier(nn.Module):
    def __init__(self, inputs: int, models: int) -> None:
        super().__init__()
        self.hidden = nn.ModuleList([Dense(inputs, WIDTH), Dense(WIDTH, WIDTH)])
        self.head = Dense(WIDTH, models, gain=0.01)
        self.shortcut = Dense(inputs, models, gain=0.01)  # log odds are near linear in log q

    def log_probabilities(self, x: Tensor) -> Tensor:
        hidden = x = x.T
        for layer in self.hidden:
            hidden = nn.functional.silu(layer(hidden))
        return (self.head(hidden) + self.shortcut(x)).log_softmax(0).T

    def forward(self, x: Tensor, model: Tensor) -> Tensor:
        return -self.log_probabilities(x).gather(1, model)[:, 0]


def classify(
    x: Array,
    model: Array,
    models: int,
    training: Array,
    validation: Array,
    seed: int,
    runtime: Runtime,
) -> Array:
    """(n, models): the every row's log probabilities, after learning from the `training` rows."""
    with reproducible(seed):
        network = Classifier(x.shape[1], models)
        first = next(network.hidden.parameters())
        objective = Objective(network, (x, model[:, None]), sparse=[first])
        rows = (
            np.flatnonzero(training),
            np.random.default_rng(seed).permutation(validation.nonzero()[0]),
        )
        settings = NetworkSettings(max_steps=STEPS, learning_rate=0.006)
        train(objective, *rows, settings, seed, runtime, f"classifier, seed {seed}")
        with torch.no_grad():
            return array(network.log_probabilities(on_device(x))).astype(float)
