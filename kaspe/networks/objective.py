"""What the training loop needs from a network: losses and a gradient, at a vector of weights."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Tensor, nn

from kaspe.arrays import Array
from kaspe.networks.layers import device, namespace, on_device

Vector = Any  # a tensor on a device; on the CPU an array, since numpy is quicker on so few numbers


def as_vector(values: Array | Tensor) -> Vector:
    there = on_device(values).detach()
    return there.numpy() if there.is_cpu else there


class Objective:
    """The mean of `network(*rows of data)`, differentiated by torch on the job's device.

    One outlier from a heavy tail must not decide a step, so a loss above the ceiling grows only
    as its logarithm. The matrices in `sparse` have a column for each input, and a group lasso on
    those columns drops the inputs that hold only noise.
    """

    progress = 3e-4  # nats; a smaller gain in the validation loss is a stall
    side_by_side = 2  # batches that are worked on at once, so that two cores can share a training

    def __init__(
        self, network: nn.Module, data: Sequence[Array], sparse: Sequence[Tensor] = ()
    ) -> None:
        self.sparse = [i for i, p in enumerate(network.parameters()) if any(p is q for q in sparse)]
        self.network, self.data = network.to(device()), data
        self.ceiling = 20.0 + 2 * data[-1].shape[-1]
        self.parameters = list(network.parameters())
        self.shapes = [(len(p), p.numel() // len(p)) for p in network.parameters()]

    def matrices(self, vector: Vector) -> list[Vector]:
        """Views of a vector of weights, one for each of the network's parameters."""
        views, start = [], 0
        for shape in self.shapes:
            views.append(vector[start : start + math.prod(shape)].reshape(shape))
            start += math.prod(shape)
        return views

    def weights(self) -> Vector:
        return _joined(self.parameters)

    @torch.no_grad()
    def assign(self, weights: Vector) -> None:
        for parameter, part in zip(self.parameters, self.matrices(weights), strict=True):
            parameter.copy_(torch.as_tensor(part).view_as(parameter))

    def tamed(self, losses: Vector) -> Vector:
        excess = (losses / self.ceiling).clip(min=1)
        return losses.clip(max=self.ceiling) + self.ceiling * namespace(losses).log(excess)

    def add_lasso(self, weights: Vector, gradient: Vector, strength: float) -> None:
        """Add the gradient of strength · Σ ‖column‖."""
        for i in self.sparse:
            matrix, part = self.matrices(weights)[i], self.matrices(gradient)[i]
            part += strength * matrix / ((matrix**2).sum(0) ** 0.5 + 1e-5)

    @cached_property
    def _tensors(self) -> list[Tensor]:
        return list(map(on_device, self.data))

    def _losses(self, weights: Vector, rows: Array) -> Tensor:
        self.assign(weights)
        chosen = on_device(rows)
        return self.network(*(x.index_select(0, chosen) for x in self._tensors))

    @torch.no_grad()
    def loss(self, weights: Vector, rows: Array) -> float:
        return float(self.tamed(self._losses(weights, rows)).mean())

    def gradient(self, weights: Vector, rows: Array) -> tuple[float, Vector]:
        mean = self.tamed(self._losses(weights, rows)).mean()
        gradient = _joined(torch.autograd.grad(mean, self.parameters))
        return mean.item(), gradient


def _joined(parts: Sequence[Tensor]) -> Vector:
    return as_vector(torch.cat([part.reshape(-1) for part in parts]))
