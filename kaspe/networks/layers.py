"""Small parts that the networks share, and the passage between arrays and the device."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from kaspe.arrays import Array
from kaspe.device import current_device
from kaspe.errors import KaspeError
from kaspe.scaling import LINEAR_RANGE

WIDTH = 32

Module = TypeVar("Module", bound=nn.Module)


def tensor(values: Array) -> Tensor:
    return torch.as_tensor(values, dtype=torch.float32)


def on_device(values: Array | Tensor) -> Tensor:
    """Double precision becomes single, which is all that some devices have."""
    given = torch.as_tensor(values)
    return given.to(device(), torch.float32 if given.dtype == torch.float64 else None)


def array(values: Array | Tensor) -> Array:
    """From any device."""
    return values.numpy(force=True) if isinstance(values, Tensor) else values


def namespace(values: Array | Tensor) -> Any:
    """The library whose functions suit them."""
    return torch if isinstance(values, Tensor) else np


def device() -> torch.device:
    return _usable(current_device())


@cache
def _usable(name: str) -> torch.device:
    try:
        return torch.zeros(1, device=name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        raise KaspeError(
            f"torch cannot use the device {name!r} here. Set network.device to cpu."
        ) from error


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
    return {name: array(values) for name, values in network.state_dict().items()}


def restored(build: Callable[[], Module], weights: dict[str, Array]) -> Module:
    """A new network with these weights. Building it leaves torch's random state as it was."""
    with torch.random.fork_rng(devices=[]):
        network = build()
    network.load_state_dict({name: torch.from_numpy(a) for name, a in weights.items()})
    return network.to(device())
