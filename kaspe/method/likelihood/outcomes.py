"""The distribution of one value: atoms with masses of their own, and a normal or a mixture.

The mixture's components are logistics. A count's mass is a difference of their distribution
functions across its cell (Salimans and others, 2017, "PixelCNN++"). A continuous value's component
is the same difference across a learned width, which is the density of a uniform plus a logistic.
That can be a logistic, nearly a normal, or a box whose sharp edges move with θ.

Half of the components are of the linear model's residual, after an arcsinh warp that can give it a
sharp onset and a long tail. The others are of the value itself.

Tensors are (..., S, n, values), for n draws of θ for each of S data sets.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from kaspe.arrays import Array

COMPONENTS = 4  # in each half
MIXTURE_OUTPUTS = 8 * COMPONENTS + 2
LEAST_DENSITY = 1e-11  # of a wide tail under the mixture, so that no value is impossible


class Targets(NamedTuple):
    """Some values of S data sets. Each tensor but the first is (S, 1, values)."""

    column: Tensor  # (values,)
    z: Tensor
    low: Tensor  # the ends of a count's cell
    high: Tensor
    atom: Tensor  # from 1; or 0 for any other value
    is_present: Tensor


def log_normal(x: Tensor, location: Tensor, log_scale: Tensor) -> Tensor:
    z = (x - location) * torch.exp(-log_scale)
    return -(z.square() + math.log(2 * math.pi)) / 2 - log_scale


def log_rounded_normal(
    mean: Tensor, log_noise: Tensor, targets: Targets, is_count: Tensor
) -> Tensor:
    """The log density of each z, or the log mass of its cell. `is_count` is (values,)."""
    densities = log_normal(targets.z, mean, log_noise)
    if not is_count.any():
        return densities
    low, high = ((x - mean) * (-log_noise).exp() for x in (targets.low, targets.high))
    side = torch.where(low + high > 0, -1, 1)  # the lower tail has the precision
    masses = (torch.erfc(-side * high / 2**0.5) - torch.erfc(-side * low / 2**0.5)).abs() / 2
    is_plain = masses < 1e-30  # or too narrow for single precision. The density will do
    narrow = densities + (targets.high - targets.low).clamp(1e-30, 1).log()
    return torch.where(
        is_count, torch.where(is_plain, narrow, masses.clamp(min=1e-30).log()), densities
    )


def starting_mixture() -> Tensor:
    """Outputs at which the components lie apart, and the residual is about a standard normal."""
    logits, location, log_scale, log_width = outputs = torch.zeros(4, 2, COMPONENTS)
    logits[0], location[:] = 2, torch.linspace(-0.8, 0.8, COMPONENTS)
    log_scale[:], log_width[:] = -1, 0
    return torch.cat([outputs.ravel(), torch.tensor([-0.5, 1.0])])


def _parameters(outputs: Tensor) -> tuple[Tensor, ...]:
    """Weights, locations, precisions and half widths, each (2, COMPONENTS, ...); and the warp."""
    logits, location, log_scale, log_width = outputs[:-2].unflatten(0, (4, 2 * COMPONENTS))
    both = (
        logits.softmax(0),
        location,
        (-log_scale).clamp(-6, 9).exp(),
        log_width.clamp(-9, 6).exp(),
    )
    return *(x.unflatten(0, (2, -1)) for x in both), outputs[-2], outputs[-1].clamp(-9, 6).exp()


def _warped(residual: Tensor, onset: Tensor, width: Tensor) -> tuple[Tensor, Tensor]:
    """And its slope. A wide warp is a straight line, and a narrow one a logarithm."""
    stretch, x = (1 + width * width).sqrt(), residual.clamp(-1e9, 1e9) - onset
    return stretch * (_asinh(x / width) + _asinh(onset / width)), stretch / torch.hypot(x, width)


def _asinh(x: Tensor) -> Tensor:
    """Several times faster than torch's own."""
    sign = torch.ones_like(x).copysign(x.detach())
    return sign * (sign * x + (1 + x * x).sqrt()).log()


def log_mixture(
    outputs: Tensor, mean: Tensor, log_noise: Tensor, targets: Targets, is_count: Tensor
) -> Tensor:
    """The log density of each z, or the log mass of its cell. `is_count` is (values,)."""
    weights, location, precision, half, onset, width = _parameters(outputs)
    unit = (-log_noise).exp()

    def scaled(z: Tensor) -> tuple[Tensor, Tensor]:
        w, slope = _warped((z - mean) * unit, onset, width)
        return torch.stack([w, z.expand_as(w)])[:, None], slope

    low, slope = scaled(targets.low)
    if is_count.any():  # a count's cell has its own width
        high = scaled(targets.high)[0]
        if not is_count.all():
            weights = torch.where(is_count, weights, weights / (2 * half))
        half = half * ~is_count
        span = 2 * half + (high - low).clamp(min=1e-6)
    else:
        high, weights, span = low, weights / (2 * half), 2 * half
    # σ(b) − σ(a) = σ(b) σ(−a) (1 − exp(a − b)), which is accurate in both tails.
    upper, lower = (high - (location - half)) * precision, (low - (location + half)) * precision
    edges = upper.clamp(-30, 30).sigmoid() * (-lower).clamp(-30, 30).sigmoid()
    of_residual, of_value = (edges * (weights * (span * -precision).expm1())).sum(1).neg()
    of_residual = of_residual * torch.where(is_count, 1, slope * unit)
    return (of_residual + of_value + LEAST_DENSITY / (1 + low[0, 0].detach().square())).log()


def sample_mixture(
    outputs: Tensor, mean: Array, noise: Array, is_count: Array, rng: np.random.Generator
) -> Array:
    """A new z for each column of `outputs`."""
    *parts, onset, width = (x.double().numpy() for x in _parameters(outputs))
    weights, *parts = (x.reshape(2 * COMPONENTS, *mean.shape) for x in parts)
    pick = (weights.cumsum(0)[:-1] < rng.random(mean.shape)).sum(0, keepdims=True)
    location, precision, half = (np.take_along_axis(x, pick, 0)[0] for x in parts)
    w = rng.logistic(location, 1 / precision) + half * rng.uniform(-1, 1, mean.shape) * ~is_count
    angle = w / np.hypot(1, width) - np.arcsinh(onset / width)
    return np.where(
        pick[0] < COMPONENTS, mean + noise * (onset + width * np.sinh(angle.clip(-50, 50))), w
    )


def mixture_tail(
    outputs: Tensor, mean: Array, noise: Array, is_count: Array, z: Array, side: int
) -> Array:
    """The mass below each z, or with a `side` of −1 that above it."""
    weights, location, precision, half, onset, width = _parameters(outputs.double())
    w, _ = _warped(torch.from_numpy((z - mean) / noise), onset, width)
    x = side * precision * (torch.stack([w, torch.from_numpy(z).expand_as(w)])[:, None] - location)
    # The logistic distribution function is averaged over the uniform, and its integral is softplus.
    reach = (precision * half * torch.from_numpy(~is_count)).clamp(min=1e-3)
    masses = (softplus(x + reach, threshold=40) - softplus(x - reach, threshold=40)) / (2 * reach)
    return (weights * torch.where(x > reach + 40, 1, masses)).sum((0, 1)).numpy()
