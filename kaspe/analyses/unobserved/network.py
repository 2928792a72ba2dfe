"""q(hⱼ | θ, y) for each value j of an unobserved output: a mixture of normals.

An LSTM reads each series of the data in both directions, together with θ. A small network then
gives the distribution of each row of the output, from the LSTM's states where that row lies, from
its states at the ends and on average, and from the least-squares fit, which it starts from.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid, pad, silu
from torch.special import log_ndtr, ndtr

from kaspe.analyses.unobserved.alignment import Alignment
from kaspe.analyses.unobserved.features import Inputs
from kaspe.arrays import Array
from kaspe.method.likelihood.outcomes import log_normal
from kaspe.networks.layers import on_device, perceptron, soften, tensor

STATE, WIDTH, PARAMETER_CODE = 24, 48, 8
COMPONENTS = 6  # two thirds of them follow the least-squares fit
KNOTS = 24  # of the piecewise linear functions by which the output's rows may differ


class Mixtures(NamedTuple):
    """Each is (n, components, rows, columns)."""

    log_weights: Tensor
    location: Tensor
    log_scale: Tensor
    undefined: Tensor  # the log odds of NaN, with no axis for components

    def loss(self, low: Tensor, high: Tensor) -> Tensor:
        """−log q of each cell: its mass, or its density if it has no width. NaN is undefined."""
        is_undefined, low, high = low.isnan(), low.nan_to_num()[:, None], high.nan_to_num()[:, None]
        log_q = log_normal(low, self.location, self.log_scale)
        if (is_wide := high > low).any():
            precision = torch.exp(-self.log_scale)
            masses = _log_masses(*((edge - self.location) * precision for edge in (low, high)))
            log_q = masses.where(is_wide, log_q)
        log_q = (log_q + self.log_weights).logsumexp(1)
        return -torch.where(
            is_undefined, logsigmoid(self.undefined), logsigmoid(-self.undefined) + log_q
        )

    @property
    def mean(self) -> Array:
        return (self.log_weights.exp() * self.location).sum(1).numpy()

    def cdf(self, z: Array) -> Array:
        """(n, rows, columns), at one z for each or at one for all."""
        standardised = (tensor(z).unsqueeze(-3) - self.location) * torch.exp(-self.log_scale)
        return (self.log_weights.exp() * ndtr(standardised)).sum(1).numpy()

    def sample(self, rng: np.random.Generator) -> Array:
        """(n, rows, columns): one draw of z from each."""
        levels = tensor(rng.random(self.undefined.shape))[:, None]
        chosen = (self.log_weights.exp().cumsum(1)[:, :-1] < levels).sum(1, keepdim=True)
        location, log_scale = (x.gather(1, chosen)[:, 0].numpy() for x in self[1:3])
        return location + np.exp(log_scale) * rng.standard_normal(location.shape)


def _log_masses(low: Tensor, high: Tensor) -> Tensor:
    """log(Φ(high) − Φ(low)), from the lower tail, where that is accurate."""
    low, high = torch.minimum(low, -high), torch.minimum(high, -low)
    upper, lower = (log_ndtr(edge.double().clamp(-1e4, 1e4)) for edge in (high, low))
    return (upper + torch.log(-torch.expm1((lower - upper).clamp(max=-1e-12)))).float()


class _Reader(nn.Module):
    """Of one series."""

    def __init__(self, series: Array, alignment: Alignment) -> None:
        super().__init__()
        self.read, is_gap = alignment.read, alignment.is_gap[alignment.read]
        self.nearest = on_device(alignment.nearest - self.read.start)
        self.is_gap, some = on_device(1.0 * is_gap), series[:500, self.read]
        # Steps between rows can be far smaller than the values, and still say the most.
        has_step = ~np.tile(is_gap[1:] | is_gap[:-1], 2)
        sizes = np.sqrt(((np.diff(some, axis=1) * has_step) ** 2).mean((0, 1)))
        self.step_units = on_device(has_step / (sizes + 1e-6))
        self.local = 5 * is_gap.shape[1]
        self.mix = nn.Linear(self.local + PARAMETER_CODE, STATE)
        self.lstm = nn.LSTM(self.local + STATE, STATE, batch_first=True, bidirectional=True)
        with torch.no_grad():  # its units start with time scales from one row to dozens
            for name in ("bias_hh_l0", "bias_hh_l0_reverse"):
                admit, forget, *_ = self.lstm.get_parameter(name).view(4, STATE)
                forget += torch.linspace(-1, 3, STATE)
                admit -= torch.linspace(0, 1.5, STATE)

    def forward(self, series: Tensor, theta: Tensor) -> tuple[Tensor, Tensor]:
        """What it says of each row of the output, and of them all."""
        x = series[:, self.read]
        steps = pad(soften(x.diff(dim=1) * self.step_units), (0, 0, 1, 0))
        x = torch.cat([x, steps, self.is_gap.expand(len(x), -1, -1)], 2)
        mixed = silu(self.mix(torch.cat([x, theta[:, None].expand(-1, x.shape[1], -1)], 2)))
        states, (ends, _) = self.lstm(torch.cat([x, mixed], 2))
        by_row = torch.cat([states, x], 2).index_select(1, self.nearest)
        return by_row, torch.cat([*ends, states.mean(1)], 1)


class Network(nn.Module):
    def __init__(
        self, example: Inputs, alignments: Sequence[Alignment], noise: Array, undefined: Array
    ) -> None:
        """`noise` and the share that is `undefined` are (rows, columns)."""
        super().__init__()
        (rows, columns), features = noise.shape, example.static.shape[1]
        readers = [_Reader(*each) for each in zip(example.series, alignments, strict=True)]
        self.readers, self.codes = nn.ModuleList(readers), on_device(_codes(rows, alignments))
        self.log_noise, self.odds = on_device(np.log(noise)), on_device(undefined).logit(1e-9)
        # Those that a pass takes for each simulation, to which its cost is proportional.
        self.rows = max(rows, sum(len(own.is_gap) for own in readers))
        self.follows = on_device(1.0 * (np.arange(COMPONENTS) % 3 < 2))[:, None, None]

        self.encode = perceptron(features, WIDTH, PARAMETER_CODE)
        by_row = sum(2 * STATE + own.local for own in readers) + self.codes.shape[1] + 2 * columns
        self.first, self.second = nn.Linear(by_row, WIDTH), perceptron(WIDTH, WIDTH, WIDTH)
        # What holds for all the rows scales and shifts the first hidden layer.
        overall = features + PARAMETER_CODE + 4 * STATE * len(readers)
        self.modulate = perceptron(overall, WIDTH, 2 * WIDTH)
        self.last = nn.Linear(WIDTH, (3 * COMPONENTS + 1) * columns)
        with torch.no_grad():
            self.last.weight *= 0.03
            start = self.last.bias.zero_().view(-1, columns)[:-1].view(3, COMPONENTS, columns)
            start[0], start[2] = 3 * self.follows[:, 0].cpu(), -0.2
            start[1] = torch.linspace(-0.7, 0.7, COMPONENTS)[:, None]

    def forward(self, inputs: Inputs, start: Array) -> Mixtures:
        """`start` is the least-squares fit."""
        static, fitted, n = (
            on_device(torch.tensor(inputs.static)),
            soften(on_device(start)),
            len(inputs),
        )
        theta = self.encode(static)
        pairs = zip(self.readers, inputs.series, strict=True)
        read = [reader(on_device(torch.tensor(series)), theta) for reader, series in pairs]
        fixed = torch.cat([self.codes, self.log_noise - self.log_noise.mean(0)], 1)
        by_row = torch.cat([fitted, fixed.expand(n, -1, -1), *(own for own, _ in read)], 2)
        overall = torch.cat([static, theta, *(own for _, own in read)], 1)
        scale, shift = self.modulate(overall)[:, None].chunk(2, 2)
        hidden = silu(torch.addcmul(shift, self.first(by_row), 1 + scale))
        outputs = self.last(silu(self.second(hidden)) + hidden)

        outputs = outputs.view(n, len(fixed), 3 * COMPONENTS + 1, -1).transpose(1, 2).contiguous()
        logits, location, log_scale, odds = outputs.split(COMPONENTS, 1)
        log_unit = self.follows * self.log_noise
        return Mixtures(
            logits.log_softmax(1),
            self.follows * on_device(start)[:, None] + location * log_unit.exp(),
            log_unit + log_scale.clamp(-7, 5),
            self.odds + odds[:, 0],
        )


def _codes(rows: int, alignments: Sequence[Alignment]) -> Array:
    """(rows, codes): each row's place in the output, and how far it is from its row of the data."""
    knots = min(rows, KNOTS)
    places = np.linspace(0, knots - 1, rows)[:, None]
    codes = [np.maximum(1 - np.abs(places - np.arange(knots)), 0)]
    for alignment in alignments:
        offsets = (alignment.positions - alignment.nearest)[:, None] / [0.25, 1, 4, 16]
        codes += [np.tanh(offsets), np.exp(-np.abs(offsets))]
    return np.hstack(codes)
