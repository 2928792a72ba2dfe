"""Backpropagation through `MixtureNetwork`, written out in numpy for speed on a CPU.

The network is so small that torch's cost for each operation exceeds the arithmetic: with torch's
gradient, a whole fit takes about twice the CPU time. The model is defined in `mixture_density.py`,
and a test holds the two gradients equal. `by_x` is the derivative of the loss with respect to x.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from torch import Tensor

from kaspe.arrays import Array
from kaspe.device import current_device
from kaspe.networks.mixture_density import LOG_LIMIT, MixtureNetwork, split_outputs
from kaspe.networks.objective import Objective

# Takes the derivative by each row's loss and an array for the derivative by the outputs.
Pullback = Callable[[Array, Array], Array]


class FastObjective(Objective):
    network: MixtureNetwork
    side_by_side = 1  # a step is too short to be worth sending to another process

    def loss(self, weights: Array, rows: Array) -> float:
        outputs = _layers(self.matrices(weights), self.data[0][rows])[0]
        return float(self.tamed(self._head(outputs, rows)[0]).mean())

    def gradient(self, weights: Array, rows: Array) -> tuple[float, Array]:
        matrices, gradient = self.matrices(weights), np.empty_like(weights)
        outputs, inputs, gates = _layers(matrices, self.data[0][rows])
        losses, pull_back = self._head(outputs, rows)
        by_losses = 1 / (len(losses) * np.maximum(losses / self.ceiling, 1))
        by_outputs = np.empty_like(outputs)
        pull_back(by_losses, by_outputs)
        for i, by_matrix in reversed(list(enumerate(self.matrices(gradient)))):
            np.matmul(by_outputs, inputs[i].T, out=by_matrix)
            if i > 0:
                derivative = 1 - gates[i - 1]  # silu′ = σ + silu · (1 − σ)
                derivative *= inputs[i][:-1]
                derivative += gates[i - 1]
                by_outputs = matrices[i][:, :-1].T @ by_outputs
                by_outputs *= derivative
        return float(self.tamed(losses).mean()), gradient

    def _head(self, outputs: Array, rows: Array) -> tuple[Array, Pullback]:
        z, components = np.ascontiguousarray(self.data[1][rows].T), self.network.components
        return (_warped_mixture if self.network.warped else _mixture)(outputs, z, components)


def objective_for(
    network: MixtureNetwork, data: Sequence[Array], sparse: Sequence[Tensor] = ()
) -> Objective:
    return (FastObjective if current_device() == "cpu" else Objective)(network, data, sparse)


def _layers(matrices: list[Array], x: Array) -> tuple[Array, list[Array], list[Array]]:
    """The outputs, each layer's input with its row of ones, and each activation's sigmoid."""
    inputs = [np.empty((matrix.shape[1], len(x)), np.float32) for matrix in matrices]
    inputs[0][:-1] = x.T
    for layer in inputs:
        layer[-1] = 1
    gates = []
    for matrix, before, after in zip(matrices, inputs, inputs[1:], strict=False):
        hidden = np.matmul(matrix, before, out=after[:-1])
        gate = np.negative(hidden)
        np.exp(gate, out=gate)
        gate += 1
        np.divide(1, gate, out=gate)
        hidden *= gate
        gates.append(gate)
    return matrices[-1] @ inputs[-1], inputs, gates


def _softmax(terms: Array) -> tuple[Array, Array]:
    """Over the components, with the log of the sum. The floor avoids slow subnormal numbers."""
    largest = terms.max(0)
    weights = np.exp(np.maximum(terms - largest, -40))
    total = weights.sum(0)
    weights /= total
    return weights, largest + np.log(total)


def _mixture(outputs: Array, z: Array, components: int) -> tuple[Array, Pullback]:
    d, shape = len(z), (-1, components, z.shape[1])
    logits, means, log_diagonal, bands = split_outputs(outputs.reshape(shape), d)
    log_diagonal = np.minimum(log_diagonal, LOG_LIMIT)
    diagonal, residual = np.exp(log_diagonal), z[:, None] - means
    whitened = diagonal * residual
    for offset, band in enumerate(bands, start=1):
        whitened[:-offset] += band * residual[offset:]
    weights, log_total = _softmax(logits)
    responsibilities, log_density = _softmax(logits + (log_diagonal - 0.5 * whitened**2).sum(0))

    def pull_back(upstream: Array, by_outputs: Array) -> Array:
        by_logits, by_means, by_diagonal, by_bands = split_outputs(by_outputs.reshape(shape), d)
        weighted = responsibilities * upstream
        by_whitened = whitened * weighted
        by_residual = by_whitened * diagonal
        np.subtract(weights * upstream, weighted, out=by_logits)
        by_each = by_residual * residual - weighted
        by_diagonal[:] = by_each if len(by_diagonal) == d else by_each.sum(0)
        for offset, (band, by_band) in enumerate(zip(bands, by_bands, strict=True), start=1):
            np.multiply(by_whitened[:-offset], residual[offset:], out=by_band)
            by_residual[offset:] += band * by_whitened[:-offset]
        np.negative(by_residual, out=by_means)
        return by_residual.sum(1)

    return log_total - log_density + d / 2 * math.log(2 * math.pi), pull_back


def _warped_mixture(outputs: Array, z: Array, components: int) -> tuple[Array, Pullback]:
    cut, shape = -4 * len(z), (4, *z.shape)
    centre, log_scale, skew, raw_tail = outputs[cut:].reshape(shape)
    log_scale = np.minimum(np.maximum(log_scale, -LOG_LIMIT), LOG_LIMIT)
    skew, raw_tail = np.tanh(skew), np.tanh(raw_tail)
    scale, tail = np.exp(log_scale), np.exp(0.5 * raw_tail)
    scaled = (z - centre) / scale
    root = np.sqrt(1 + scaled**2)
    arc = np.copysign(np.log(np.abs(scaled) + root), scaled)  # numpy's own arcsinh is far slower
    angle = np.minimum(np.maximum(tail * arc - skew, -LOG_LIMIT), LOG_LIMIT)
    up = np.exp(angle) / 2
    sinh, cosh = up - 0.25 / up, up + 0.25 / up
    losses, pull_back_mixture = _mixture(outputs[:cut], sinh, components)

    def pull_back(upstream: Array, by_outputs: Array) -> Array:
        by_centre, by_log_scale, by_skew, by_raw_tail = by_outputs[cut:].reshape(shape)
        by_angle = pull_back_mixture(upstream, by_outputs[:cut]) * cosh - upstream * sinh / cosh
        by_scaled = (by_angle * tail + upstream * scaled / root) / root
        by_centre[:] = -by_scaled / scale
        by_log_scale[:] = upstream - by_scaled * scaled
        by_skew[:] = by_angle * (skew**2 - 1)
        by_raw_tail[:] = (by_angle * tail * arc - upstream) * (0.5 - 0.5 * raw_tail**2)
        return -by_centre

    return losses - (np.log(cosh / root) + 0.5 * raw_tail - log_scale).sum(0), pull_back
