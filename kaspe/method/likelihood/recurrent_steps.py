"""Gradient steps for a recurrent likelihood, on batches of about the same number of values."""

from dataclasses import replace

import numpy as np
import torch
from scipy.stats import trim_mean
from torch import Tensor

from kaspe.arrays import Array
from kaspe.method.likelihood.recurrent import RecurrentLikelihood
from kaspe.method.simulate.table import Sample
from kaspe.networks.layers import weights_of
from kaspe.networks.objective import Objective
from kaspe.networks.training import reproducible, train
from kaspe.runtime import Runtime
from kaspe.settings import NetworkSettings

BATCH_VALUES, VALIDATION_VALUES = 3000, 20_000
WINDOW, WARM_UP = 256, 40  # rows of a long series in one training example; those that fill memory
RATES = 0.015, 0.01  # on all the simulations, and then on those near the posterior
BRIEF_STEPS = 120
TRIMMED = 0.05  # of the validation set, at each end
IID_BATCHES = 5  # i.i.d. values cost so much less that, beyond a brief training, these make one


def trained(
    q: RecurrentLikelihood, sample: Sample, steps: int, rate: float, seed: int, runtime: Runtime
) -> RecurrentLikelihood:
    objective = _Windows(q, sample)
    values = BATCH_VALUES * (IID_BATCHES if q.reading.is_iid and steps > BRIEF_STEPS else 1)
    settings = NetworkSettings(
        max_steps=steps, batch_size=max(4, values // objective.size), learning_rate=rate
    )
    validation = np.flatnonzero(sample.validation)[: max(20, VALIDATION_VALUES // objective.size)]
    name = f"likelihood of {q.name}, {steps} steps, seed {seed}"
    with reproducible(seed):
        train(objective, np.flatnonzero(sample.training), validation, settings, seed, runtime, name)
    return replace(q, weights=weights_of(objective.network))


class _Windows(Objective):
    """A batch of data sets shares one window of rows, which its first members' numbers decide."""

    # Long data add up gains that are too small for the validation set to show. So only a loss
    # that has clearly risen is a stall.
    progress = -0.003

    def __init__(self, q: RecurrentLikelihood, sample: Sample) -> None:
        self.reading, (rows, channels) = q.reading, q.reading.baseline.noise.shape
        self.features, self.y = self.reading.features(sample.u).astype(np.float32), sample.s
        super().__init__(q.network(), [np.empty((0, 1))])
        lines = 8 * self.reading.layout.width
        self.warm_up = max(WARM_UP, lines // 2) * bool(lines or self.reading.layout.has_memory)
        window = max(WINDOW, 2 * lines)
        self.window = rows if rows < 1.5 * window else window
        self.size = self.window * channels
        self.first_weights, self.first_losses = self.weights(), dict[bytes, Array]()

    def loss(self, weights: Array, rows: Array) -> float:
        """Its change since the start, trimmed: one odd data set must not end the training."""
        if (key := rows.tobytes()) not in self.first_losses:
            self.first_losses[key] = self._by_data_set(self.first_weights, rows)
        changes = self._by_data_set(weights, rows) - self.first_losses[key]
        return float(trim_mean(changes, TRIMMED, nan_policy="omit"))

    @torch.no_grad()
    def _by_data_set(self, weights: Array, rows: Array) -> Array:
        losses = self._losses(weights, rows).numpy().reshape(len(rows), -1)
        return np.array([self.robust_mean(each)[0] for each in losses])

    def _losses(self, weights: Array, rows: Array) -> Tensor:
        self.assign(weights)
        spare = len(self.reading.codes) - self.window
        start = np.random.default_rng(rows[:3]).integers(
            -self.window // 4, spare + self.window // 2
        )
        start = int(np.clip(start, 0, spare))
        inputs = self.reading.inputs(self.y[rows], slice(start, start + self.window))
        losses = self.network(torch.from_numpy(self.features[rows]), inputs, start)
        return losses[:, self.warm_up if start else 0 :].flatten()
