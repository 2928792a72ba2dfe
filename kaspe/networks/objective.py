"""What the training loop needs from a network: losses and a gradient, at a vector of weights."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import nn
from torch.nn.utils import parameters_to_vector

from kaspe.arrays import Array
from kaspe.errors import KaspeError


class Objective:
    """The mean of `network(*rows of data)`, differentiated by torch on any device.

    One outlier from a heavy tail must not decide a step, so a loss above the ceiling grows only
    as its logarithm. The matrices in `sparse` have a column for each input, and a group lasso on
    those columns drops the inputs that hold only noise.
    """

    progress = 3e-4  # nats; a smaller gain in the validation loss is a stall

    def __init__(
        self,
        network: nn.Module,
        data: Sequence[Array],
        device: str = "cpu",
        sparse: Sequence[torch.Tensor] = (),
    ) -> None:
        self.sparse = [i for i, p in enumerate(network.parameters()) if any(p is q for q in sparse)]
        self.network, self.data, self.device = network.to(_usable(device)), data, device
        self.ceiling = 20.0 + 2 * data[-1].shape[-1]
        self.parameters = list(network.parameters())
        self.shapes = [(len(p), p.numel() // len(p)) for p in network.parameters()]

    def matrices(self, vector: Array) -> list[Array]:
        """Views of a vector of weights, one for each of the network's parameters."""
        views, start = [], 0
        for shape in self.shapes:
            views.append(vector[start : start + math.prod(shape)].reshape(shape))
            start += math.prod(shape)
        return views

    def weights(self) -> Array:
        return parameters_to_vector(self.network.parameters()).numpy(force=True)

    @torch.no_grad()
    def assign(self, weights: Array) -> None:
        for parameter, part in zip(self.parameters, self.matrices(weights), strict=True):
            parameter.copy_(torch.from_numpy(part).view_as(parameter))

    def robust_mean(self, losses: Array) -> tuple[float, Array]:
        """The mean loss, and its derivative with respect to each row's."""
        slopes = 1 / (len(losses) * np.maximum(losses / self.ceiling, 1))
        return float(self.tamed(losses).mean()), slopes

    def tamed(self, losses: Array) -> Array:
        excess = np.maximum(losses / self.ceiling, 1)
        return np.minimum(losses, self.ceiling) + self.ceiling * np.log(excess)

    def add_lasso(self, weights: Array, gradient: Array, strength: float) -> None:
        """Add the gradient of strength · Σ ‖column‖."""
        for i in self.sparse:
            matrix, part = self.matrices(weights)[i], self.matrices(gradient)[i]
            part += strength * matrix / (np.linalg.norm(matrix, axis=0) + 1e-5)

    def _losses(self, weights: Array, rows: Array) -> torch.Tensor:
        self.assign(weights)
        return self.network(*(torch.from_numpy(x[rows]).to(self.device) for x in self.data))

    @torch.no_grad()
    def loss(self, weights: Array, rows: Array) -> float:
        return self.robust_mean(self._losses(weights, rows).numpy(force=True))[0]

    def gradient(self, weights: Array, rows: Array) -> tuple[float, Array]:
        losses = self._losses(weights, rows)
        mean, by_losses = self.robust_mean(losses.numpy(force=True))
        # Passing these weights as `grad_outputs` would make torch import sympy, for a second.
        total = (losses * torch.from_numpy(by_losses).to(losses)).sum()
        parts = torch.autograd.grad(total, self.parameters)
        return mean, torch.cat([part.reshape(-1) for part in parts]).numpy(force=True)


def _usable(device: str) -> torch.device:
    try:
        return torch.zeros(1, device=device).device
    except (RuntimeError, AssertionError) as error:
        raise KaspeError(
            f"torch cannot use the device {device!r} here. Set network.device to cpu."
        ) from error
