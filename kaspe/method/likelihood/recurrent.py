"""The general likelihood of long data: q(y | θ) = Π q(yₜ | earlier values, θ), with a memory of θ.

What is worth remembering of the past depends on θ, as a filter's gain or a learner's rate does. So
an LSTM reads θ together with the data. A small network then gives each value's distribution
(`outcomes.py`) from that memory, from the value's neighbours (`layout.py`) and from its row's codes
(`row_codes.py`). It starts from the least-squares fit of `baseline.py`, and learns what is left.
The price is one pass over the data for each θ.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from kaspe.arrays import Array
from kaspe.method.likelihood.baseline import Baseline
from kaspe.method.likelihood.interface import data_set_of
from kaspe.method.likelihood.layout import Layout
from kaspe.method.likelihood.outcomes import FAR, Outcomes, log_densities, log_masses, log_normal
from kaspe.method.likelihood.preprocessing import DataTransform, Features
from kaspe.method.likelihood.tables import Tables
from kaspe.networks.layers import lstm, perceptron, restored, soften, tensor

STATE, WIDTH = 32, 32  # of the memory, and of the layers that read it
PARAMETER_WIDTH, PARAMETER_CODE = 16, 10  # of θ's encoding, and of what the memory is told of it
COMPONENTS = 12  # half of them follow the least-squares fit, and half do not
CHUNK_VALUES = 12_000


@dataclass(frozen=True)
class Reading:
    """All that is fitted before the network: how θ and the data become its inputs."""

    layout: Layout
    tables: Tables
    features: Features
    transform: DataTransform
    outcomes: Outcomes
    baseline: Baseline
    codes: Array  # (rows, channels, codes), of which the first is 1

    @property
    def is_iid(self) -> bool:
        """Then all the values of a data set have one distribution, which is computed once."""
        noise, is_list = self.baseline.noise, self.tables.rising is not None
        return (
            self.layout.is_exchangeable
            and noise.shape[1] == 1
            and bool(noise.all())
            and not is_list
        )

    @property
    def axis(self) -> int:
        """Along which a value depends on others: 0 for the rows, and 1 for the channels."""
        return int(not (self.layout.has_memory or self.layout.width))

    def reversed(self, y: Array) -> Array:
        return self.tables.reversed(y, self.axis)

    def inputs(self, y: Array, rows: slice = slice(None)) -> dict[str, Tensor]:
        """Of data sets as the method sees them. Each tensor is (n, rows, ...)."""
        (table, length), outcomes = self.tables(y), self.outcomes
        values, baseline = table[:, rows], replace(self.baseline, centre=self.baseline.centre[rows])

        def standardised(x: Array) -> Array:
            return baseline.standardise(self.transform.forward(x))

        found = {"z": standardised(values)}
        if outcomes.step.any():
            low, high = (standardised(values + x * outcomes.step) for x in (-0.5, 0.5))
            found["low"] = np.where(values <= outcomes.bounds[0], -FAR, low)
            found["high"] = np.where(values >= outcomes.bounds[1], FAR, high)
        if outcomes.atoms.size:
            found["atom"] = outcomes.atom(values)
        if length is not None:
            found["left"] = length[:, None] - np.arange(table.shape[1])[rows]
            found["progress"] = self.tables.progress(table)[:, rows]
        return {name: tensor(x) for name, x in found.items()}


@dataclass(frozen=True)
class RecurrentLikelihood:
    reading: Reading
    weights: dict[str, Array]
    # The data are as likely backwards. That reading errs differently, so the two are averaged.
    is_reversible: bool = False

    @property
    def name(self) -> str:
        return self.reading.layout.name + ", with normal noise" * self.reading.outcomes.is_normal

    def network(self) -> "Network":
        return restored(lambda: Network(self.reading), self.weights)

    def log_prob(self, u: Array, y: Array) -> Array:
        """Up to the Jacobian of the data's transform, which is free of θ and of the layout."""
        if not self.is_reversible:
            return self._forwards(u, y)
        return (self._forwards(u, y) + self._forwards(u, self.reading.reversed(y))) / 2

    __call__ = log_prob

    @torch.no_grad()
    def _forwards(self, u: Array, y: Array) -> Array:
        network, f = self.network(), tensor(self.reading.features(u))
        inputs, index = self.reading.inputs(y), torch.from_numpy(data_set_of(u, y))
        totals = [
            network(f[rows], {name: x[index[rows]] for name, x in inputs.items()}).sum(
                (1, 2), dtype=torch.float64
            )
            for rows in torch.arange(len(u)).split(max(16, CHUNK_VALUES // y[0].size))
        ]
        return -torch.cat(totals).numpy()


class Network(nn.Module):
    def __init__(self, reading: Reading) -> None:
        super().__init__()
        baseline, layout = reading.baseline, reading.layout
        features, rows, channels = baseline.slopes.shape
        self.lags, self.slopes = baseline.lags, tensor(baseline.slopes)
        self.coefficients, self.spread = tensor(baseline.memory), tensor(baseline.spread)
        self.varies = tensor(baseline.noise > 0)
        self.noise = tensor(np.where(baseline.noise > 0, baseline.noise, 1))
        self.is_iid = reading.is_iid
        self.neighbours = torch.from_numpy(layout.neighbours(rows, channels))
        self.is_discrete = torch.from_numpy(reading.outcomes.step > 0)[:, None]
        self.log_unit = tensor(np.log(baseline.unit))[:, None] * ~self.is_discrete
        edges = np.repeat(layout.edge_codes(rows)[:, None], channels, axis=1)
        self.codes = tensor(np.concatenate([reading.codes, edges], axis=2))
        codes, seen = self.codes.shape[2], self.neighbours.shape[2]
        progress = reading.tables.progress_columns

        self.encode = nn.Sequential(perceptron(features - 1, WIDTH, PARAMETER_WIDTH), nn.SiLU())
        encoded = PARAMETER_WIDTH + features
        self.memory = None
        if layout.has_memory:
            self.tell = nn.Linear(encoded, PARAMETER_CODE, bias=False)
            inputs = PARAMETER_CODE + 4 * channels + codes - 1 + progress
            self.memory = lstm(inputs, STATE)
        inputs = 2 * seen + codes + STATE * layout.has_memory + progress
        self.first, self.second = nn.Linear(inputs, WIDTH, bias=False), nn.Linear(WIDTH, WIDTH)
        # θ scales and shifts the first hidden layer (Perez and others, 2018, "FiLM").
        self.modulate = nn.Linear(encoded, 2 * WIDTH, bias=False)
        self.channel = nn.Parameter(torch.randn(channels, WIDTH) / 2 * (channels > 1))
        self.is_normal = reading.outcomes.is_normal
        components = 1 if self.is_normal else COMPONENTS
        self.sizes = [components] * 4 + [reading.outcomes.atoms.shape[1], int(progress > 0)]
        self.last = nn.Linear(WIDTH, sum(self.sizes), bias=False)
        self.direct = nn.Linear(encoded, channels * sum(self.sizes), bias=False)
        # A linear correction of the mean and the noise, whose coefficients depend on θ.
        self.linear = nn.Linear(encoded, channels * 2 * (seen + codes), bias=False)
        self.follows = tensor(np.arange(components) % 2 == 0)
        with torch.no_grad():
            for layer in (self.last, self.direct, self.linear, self.modulate):
                layer.weight *= 0.3 if layer is self.modulate else 0.03
            start = self.direct.weight[:, PARAMETER_WIDTH].view(channels, -1).split(self.sizes, 1)
            logits, location, log_scale, log_width, _, stop = start
            stop[:] = -np.log(rows)
            if not self.is_normal:  # the components start apart
                logits[:], location[:] = 2 * self.follows, torch.linspace(-0.7, 0.7, components)
                log_scale[:], log_width[:] = -1.0, 0.5

    def forward(self, f: Tensor, inputs: dict[str, Tensor], start: int = 0) -> Tensor:
        """−log q of each value: (n, rows, channels). The inputs' first row is number `start`."""
        z, soft = inputs["z"][:, : 1 if self.is_iid else None], soften(f)
        n, length, channels = z.shape
        rows = slice(start, start + length)
        mean = torch.tensordot(f, self.slopes[:, rows], 1)
        if self.lags:
            padded = torch.cat([z.new_zeros(n, self.lags, channels), z[:, :-1]], 1)
            past = padded.unfold(1, self.lags, 1).flatten(2)
            mean = mean + past @ torch.tensordot(f, self.coefficients, 1)
        noise = self.noise[rows] * (soft @ self.spread).clamp(-30, 30).exp()[:, None, None]
        both = soften(torch.stack([z, (z - mean) / noise])) * self.varies[rows]
        index = (self.neighbours[rows] - start * channels).clamp(min=-1)
        window = nn.functional.pad(both.flatten(2), (0, 1))[:, :, index]
        codes = self.codes[rows].expand(n, -1, -1, -1)

        theta = torch.cat([self.encode(soft[:, 1:]), soft], 1)
        by_row = [inputs["progress"]] if "progress" in inputs else []
        if self.memory:
            by_row.append(self._remember(theta, both, rows, by_row))
        seen = [*window, codes, *(x[:, :, None].expand(-1, -1, channels, -1) for x in by_row)]
        scale, shift = self.modulate(theta)[:, None, None].chunk(2, 3)
        hidden = silu(
            torch.addcmul(shift + self.channel, self.first(torch.cat(seen, 3)), 1 + scale)
        )
        outputs = self.last(silu(self.second(hidden)) + hidden)

        # From here on the rows lie along the last axis, where elementwise work is fastest.
        outputs = outputs.permute(0, 2, 3, 1).contiguous()
        outputs = outputs + self.direct(theta).view(n, channels, -1, 1)
        regressors = torch.cat([window[1], codes], 3).permute(0, 2, 3, 1)
        moved, widened = (self.linear(theta).view(n, channels, 2, -1) @ regressors).chunk(2, 2)
        logits, location, log_scale, log_width, atoms, stops = outputs.split(self.sizes, 2)
        mean, log_noise = mean.mT[:, :, None], noise.log().mT[:, :, None]
        log_unit = self.follows[:, None] * (log_noise + widened.clamp(-9, 9))
        centre = self.follows[:, None] * (mean + moved * noise.mT[:, :, None])
        location = centre + location * log_unit.exp()
        log_scale, log_width = (log_unit + x.clamp(-9, 6) for x in (log_scale, log_width))

        log_q = self._components(inputs, location, log_scale, log_width)
        log_q = (log_q + logits).logsumexp(2) - self.log_unit
        if "atom" in inputs:
            atom = inputs["atom"].long().mT[:, :, None]
            log_q = torch.cat(
                [log_q[:, :, None], atoms.expand(-1, -1, -1, atom.shape[3])], 2
            ).gather(2, atom)[:, :, 0]
            logits = torch.cat([logits, atoms], 2)
        log_q = (log_q - logits.logsumexp(2)).mT * self.varies[rows]
        if "left" in inputs:
            left, stop = inputs["left"][:, :, None], stops[:, :1, 0].mT
            goes_on = torch.where(left > 0, -stop, stop)
            log_q = log_q * (left > 0) + nn.functional.logsigmoid(goes_on) * (left >= 0) / channels
        return -log_q

    def _remember(self, theta: Tensor, both: Tensor, rows: slice, more: list[Tensor]) -> Tensor:
        """The LSTM's state before each row."""
        z, residual = both
        is_gap = (1 - self.varies[rows]).expand_as(z)
        read = torch.cat([z, residual, residual.square().log1p(), is_gap], 2)
        n, length, _ = read.shape
        told = self.tell(theta)[:, None].expand(-1, length, -1)
        codes = self.codes[rows, 0, 1:].expand(n, -1, -1)
        earlier = nn.functional.pad(read[:, :-1], (0, 0, 1, 0))
        assert self.memory
        return self.memory(torch.cat([earlier, told, codes, *more], 2))[0]

    def _components(
        self, inputs: dict[str, Tensor], location: Tensor, log_scale: Tensor, log_width: Tensor
    ) -> Tensor:
        """Each one's log mass or log density at the value."""
        if self.is_normal:
            return log_normal(inputs["z"].mT[:, :, None], location, log_scale)
        if not self.is_discrete.all():
            densities = log_densities(inputs["z"].mT[:, :, None], location, log_scale, log_width)
            if not self.is_discrete.any():
                return densities
        low, high = (inputs[edge].mT[:, :, None] for edge in ("low", "high"))
        masses = log_masses(low, high, location, log_scale)
        return (
            masses
            if self.is_discrete.all()
            else masses.where(self.is_discrete[..., None], densities)
        )
