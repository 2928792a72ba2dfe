"""Small parts that the networks share, and the passage of their weights to and from arrays."""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

import torch
from torch import Tensor, nn

from kaspe.arrays import Array
from kaspe.scaling import LINEAR_RANGE

WIDTH = 32

Module = TypeVar("Module", bound=nn.Module)


def tensor(values: Array) -> Tensor:
    return torch.as_tensor(values, dtype=torch.float32)


def soften(x: Tensor) -> Tensor:
    """`scaling.soften`, for tensors."""
    inner = x.clamp(-LINEAR_RANGE, LINEAR_RANGE)
    return inner + (x - inner).asinh()


def perceptron(*widths: int) -> nn.Sequential:
    """A multilayer perceptron. The first width is its input's, and the last its output's."""
    layers = [layer for a, b in pairwise(widths) for layer in (nn.Linear(a, b), nn.SiLU())]
    return nn.Sequential(*layers[:-1])


def lstm(inputs: int, units: int) -> nn.LSTM:
    """A memory whose units start with time scales from one row to dozens."""
    memory = nn.LSTM(inputs, units, batch_first=True)
    with torch.no_grad():
        admit, forget, *_ = memory.get_parameter("bias_hh_l0").view(4, units)
        forget += torch.linspace(0, 3, units)
        admit -= torch.linspace(0, 1.5, units)
    return memory


def weights_of(network: nn.Module) -> dict[str, Array]:
    return {name: values.numpy() for name, values in network.state_dict().items()}


def restored(build: Callable[[], Module], weights: dict[str, Array]) -> Module:
    """A new network with these weights. Building it leaves torch's random state as it was."""
    with torch.random.fork_rng(devices=[]):
        network = build()
    network.load_state_dict({name: torch.from_numpy(a) for name, a in weights.items()})
    return network
