"""Gradient steps for the autoregressive likelihood, on batches of about the same cost."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.stats import trim_mean
from torch import Tensor

from kaspe.arrays import Array
from kaspe.method.likelihood.autoregressive import Autoregression
from kaspe.method.likelihood.layout import Values
from kaspe.method.likelihood.network import LINEAR, MIXTURE, NORMAL, Network
from kaspe.method.likelihood.ranking import beats
from kaspe.method.likelihood.reading import Reading
from kaspe.networks.layers import array, on_device, restored, weights_of
from kaspe.networks.objective import Objective, Vector
from kaspe.networks.training import reproducible, train
from kaspe.runtime import Runtime
from kaspe.settings import NetworkSettings

BATCH_VALUES, VALIDATION_VALUES, COMPARED_VALUES = 3000, 20_000, 200_000
LINEAR_VALUES = 2_000_000  # on which two linear models are compared, since they differ little
PARAMETER_COST, IID_SAVING = 3, 4  # encoding θ costs so many values; i.i.d. values cost this less
WINDOW, WARM_UP = 192, 32  # rows of a long series in one training example; those that fill memory
TRIMMED = 0.05  # of the validation set, at each end
NOTICEABLE = 0.002  # nats for each value, that a more flexible noise must gain


@dataclass(frozen=True)
class Simulations:
    u: Array
    values: Callable[[Array], Values]  # of those with these numbers
    training: Array  # numbers
    validation: Array

    def only(self, is_kept: Array) -> "Simulations":
        training, validation = (x[is_kept[x]] for x in (self.training, self.validation))
        return replace(self, training=training, validation=validation)


def untrained(reading: Reading, noise: str, seed: int) -> Autoregression:
    with reproducible(seed):
        return Autoregression(reading, noise, weights_of(Network(reading, noise)))


def trained(
    q: Autoregression,
    simulations: Simulations,
    steps: int,
    rate: float,
    seed: int,
    runtime: Runtime,
) -> Autoregression:
    if q.noise == LINEAR:
        return q
    objective = _Windows(q, simulations)
    cost = PARAMETER_COST + objective.size / (IID_SAVING if q.reading.is_iid else 1)
    settings = NetworkSettings(
        max_steps=steps, batch_size=max(4, int(BATCH_VALUES / cost)), learning_rate=rate
    )
    validation = simulations.validation[: max(20, int(VALIDATION_VALUES / cost))]
    name = f"likelihood with {q.noise}, {steps} steps, seed {seed}"
    with reproducible(seed):
        train(objective, simulations.training, validation, settings, seed, runtime, name)
    return replace(q, weights=weights_of(objective.network))


def with_best_noise(
    reading: Reading, simulations: Simulations, steps: int, rate: float, seed: int, runtime: Runtime
) -> Autoregression:
    """After a short training of each. Normal noise wins unless a mixture is clearly better.

    It has less to learn, and stays right on real data whose noise is not quite the simulator's.
    """
    noises = [NORMAL] * (not reading.columns.is_categorical.all()) + [MIXTURE]
    first, *others = (
        trained(untrained(reading, noise, seed), simulations, steps, rate, seed, runtime)
        for noise in noises
    )
    q = next((x for x in others if beats(_gains(x, first, simulations, NOTICEABLE))), first)
    # More training can make up a small loss on least squares.
    return unless_linear(q, simulations, 2 * NOTICEABLE)


def unless_linear(q: Autoregression, simulations: Simulations, margin: float = 0) -> Autoregression:
    """Its linear model alone, if that is better by the margin: training has only added noise."""
    if q.noise == LINEAR or q.reading.columns.atoms.size:
        return q
    linear = Autoregression(q.reading, LINEAR, {})
    return linear if beats(_gains(linear, q, simulations, margin), 0) else q


def more_likely(first: Reading, second: Reading, simulations: Simulations) -> Reading:
    """The one whose linear model is the better on held-out simulations."""
    q, other = (Autoregression(reading, LINEAR, {}) for reading in (first, second))
    return second if beats(_gains(other, q, simulations, 0, LINEAR_VALUES), 0) else first


def _gains(
    q: Autoregression,
    other: Autoregression,
    simulations: Simulations,
    margin: float,
    most: int = COMPARED_VALUES,
) -> Array:
    """On each of some held-out data sets, in nats, less the margin for each value."""
    size = simulations.values(simulations.validation[:20]).y[0].size
    rows = simulations.validation[: max(50, most // size)]
    values, g = (
        simulations.values(rows),
        on_device(q.reading.emulator(simulations.u[rows]))[:, None],
    )
    cells = q.reading.cells(values)
    own, others = (array(x.terms(g, *x.inputs(values, cells)).sum((1, 2))) for x in (q, other))
    gains = np.nan_to_num(own, nan=-1e30) - np.nan_to_num(others, nan=-1e30)
    return gains - margin * (~np.isnan(values.y)).sum(1)


class _Windows(Objective):
    """A batch of data sets shares one window of places, which its first members' numbers decide."""

    # Long data add up gains that are too small for the validation set to show. So only a loss
    # that has clearly risen is a stall.
    progress = -0.003
    network: Network

    def __init__(self, q: Autoregression, simulations: Simulations) -> None:
        super().__init__(
            restored(lambda: Network(q.reading, q.noise), q.weights), [np.empty((0, 1))]
        )
        self.q, self.read = q, simulations.values
        self.g = q.reading.emulator(simulations.u).astype(np.float32)
        some = simulations.training[:20]
        self.size = len(self._window(self.read(some), some)[0])
        self.first_weights, self.first_losses = self.weights(), dict[bytes, Array]()

    def _window(self, values: Values, rows: Array) -> tuple[Array, int]:
        """The places, and how many of the first only fill the memory."""
        reading, rng = self.q.reading, np.random.default_rng(rows[:3])
        cells, row = reading.cells(values), reading.row if reading.neighbours.has_memory else 1
        if (spare := len(cells) // row - WINDOW) < WINDOW // 2:
            return cells, 0
        if not reading.neighbours.has_memory:
            return rng.permutation(cells)[:WINDOW], 0
        start = int(np.clip(rng.integers(-WINDOW // 4, spare + WINDOW // 2), 0, spare))
        return cells[start * row : (start + WINDOW) * row], WARM_UP * row * bool(start)

    def _by_value(self, weights: Vector, rows: Array) -> tuple[Tensor, Tensor]:
        """(data sets, values): their losses, and which are present."""
        self.assign(weights)
        cells, warm_up = self._window(values := self.read(rows), rows)
        context, targets = self.q.inputs(values, cells)
        prediction = self.network(on_device(self.g[rows, None]), context, targets)
        losses = -self.network.log_prob(prediction, targets)
        return losses[:, 0, warm_up:], targets.is_present[:, 0, warm_up:]

    def _losses(self, weights: Vector, rows: Array) -> Tensor:
        return self._by_value(weights, rows)[0].flatten()

    def loss(self, weights: Vector, rows: Array) -> float:
        """Its change since the start, trimmed: one odd data set must not end the training."""
        if (key := rows.tobytes()) not in self.first_losses:
            self.first_losses[key] = self._by_data_set(self.first_weights, rows)
        changes = self._by_data_set(weights, rows) - self.first_losses[key]
        # A single trial's loss is too skewed to be trimmed.
        return float(trim_mean(changes, TRIMMED * (self.size > 1 / TRIMMED / 2), nan_policy="omit"))

    @torch.no_grad()
    def _by_data_set(self, weights: Vector, rows: Array) -> Array:
        return array(self.tamed(self._by_value(weights, rows)[0]).mean(1))
