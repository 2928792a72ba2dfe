"""A quick autoregressive likelihood of long data: q(y | θ) = Π q(yₜ | earlier values, θ).

Each factor is a Gaussian mixture for the residual of the linear model in `baseline.py`. Its
parameters are W(θ) cₜ, where a network gives W, and the context cₜ describes the value's position
and its past. Unlike the memory in `recurrent.py`, the context does not depend on θ, so it is
computed once for many θ. That makes it cheap enough to place the rounds and to give the summary.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from kaspe.arrays import Array, map_rows
from kaspe.method.likelihood.baseline import Baseline, fit_baseline, with_wider_slopes
from kaspe.method.likelihood.interface import data_set_of, groups
from kaspe.method.likelihood.preprocessing import DataTransform, Features
from kaspe.method.likelihood.regimes import Regimes
from kaspe.method.likelihood.row_codes import curve_codes
from kaspe.method.likelihood.tables import as_rows
from kaspe.method.simulate.table import Sample
from kaspe.networks import layers
from kaspe.networks.layers import WIDTH, perceptron, restored, tensor, weights_of
from kaspe.networks.objective import Objective
from kaspe.networks.training import reproducible, train
from kaspe.runtime import Runtime
from kaspe.settings import NetworkSettings

STATE, CONTEXT = 16, 10
MOST_LAGS = 8
WINDOW, WARM_UP = 48, 8  # rows of a data set in one training example; those that only fill memory
BATCH_VALUES, CHUNK_VALUES = 2400, 30_000
SHARED_DATA_SETS, SHAPED_VALUES = 12_000, 4_000_000


@dataclass(frozen=True)
class StepKind:
    name: str
    components: int
    # Whether each row has a distribution of its own, and whether it depends on earlier rows.
    by_row: bool
    autoregressive: bool
    regimes: bool = False  # the components are the states of a hidden chain: see `regimes.py`
    rigid: bool = False  # θ moves each regime's distribution, but does not change its shape

    @property
    def is_flexible(self) -> bool:
        """Its noise is not normal. Then it seldom rivals the recurrent likelihood."""
        return self.components > 1 or self.regimes

    def network(self, baseline: Baseline, codes: Array) -> Any:
        if self.regimes:
            return Regimes(self.components, self.rigid, baseline)
        return Network(self, baseline, codes)


@dataclass(frozen=True)
class StepwiseLikelihood:
    """Plain arrays, so that it can be stored."""

    kind: StepKind
    features: Features
    transform: DataTransform
    baseline: Baseline
    codes: Array  # (rows, channels, code)
    weights: dict[str, Array]

    @property
    def name(self) -> str:
        return self.kind.name

    @torch.no_grad()
    def log_prob(self, u: Array, y: Array) -> Array:
        network, chunk, terms = self.network(), 1 + CHUNK_VALUES // y[0].size, []
        for f, data in groups(self.features(u), self._standardised(y), chunk):
            z = torch.from_numpy(data)
            context = network.context(z, network.every_row)
            terms += [network.total(some, z, context) for some in tensor(f).split(2 * chunk)]
        jacobians = self.transform.log_jacobian(as_rows(y))[:, self.baseline.noise > 0].sum(1)
        return torch.cat(terms).numpy() + self.baseline.log_jacobian + jacobians[data_set_of(u, y)]

    __call__ = log_prob

    def scores(self, points: Array, axes: Array, y: Array, alternatives: Array) -> Array:
        """log q at the points and the alternatives, and the score ∇ log q at the points.

        The result is (n, points + alternatives, 1 + axes), with the score taken along `axes`.
        """
        network, step = self.network().requires_grad_(False), 1e-3
        z = torch.from_numpy(self._standardised(y))
        found = np.zeros((len(y), len(points) + len(alternatives), 1 + len(axes)))
        jacobians = [
            (self.features(u + step * axes) - self.features(u - step * axes)).T / (2 * step)
            for u in points
        ]
        features, others = (tensor(self.features(u)) for u in (points, alternatives))
        for rows in torch.arange(len(y)).split(1 + CHUNK_VALUES // y[0].size):
            context = network.context(z[rows], network.every_row)
            for j, (point, jacobian) in enumerate(zip(features, jacobians, strict=True)):
                f = point.repeat(len(rows), 1).requires_grad_()
                total = network.total(f, z[rows], context)
                score = torch.autograd.grad(total.sum(), f)[0].numpy() @ jacobian
                found[rows.numpy(), j] = np.column_stack([total.detach().numpy(), score])
            for j, point in enumerate(others, start=len(points)):
                found[rows.numpy(), j, 0] = network.total(point[None], z[rows], context).numpy()
        return found

    def _standardised(self, y: Array) -> Array:
        return self.baseline.standardise(self.transform.forward(as_rows(y)))

    def network(self) -> Any:
        return restored(lambda: self.kind.network(self.baseline, self.codes), self.weights)


Context = tuple[Tensor, Tensor]  # cₜ: (n, channels, code, rows), and the lags: (n, lags, rows)


class Network(nn.Module):
    """Tensors hold the rows on their last axis, along which elementwise work is fastest."""

    def __init__(self, kind: StepKind, baseline: Baseline, codes: Array) -> None:
        super().__init__()
        features, rows, channels = baseline.slopes.shape
        self.kind, self.lags, self.every_row = kind, baseline.lags, torch.arange(rows)
        self.consecutive = kind.autoregressive
        self.slopes, self.memory = tensor(baseline.slopes).mT, tensor(baseline.memory).mT
        self.noise, self.spread = tensor(baseline.noise).T, tensor(baseline.spread)
        self.codes = tensor(codes).permute(1, 2, 0)
        self.earlier = torch.ones(channels, channels).tril(-1)  # the channels that each one sees
        self.past = nn.LSTM(3 * channels, STATE, batch_first=True) if kind.autoregressive else None
        inputs = (STATE + channels) * kind.autoregressive + 2 * channels * (channels > 1)
        self.describe = perceptron(inputs, WIDTH, CONTEXT) if inputs else None
        code = codes.shape[2] + (CONTEXT if inputs else 0)
        self.shape = (channels, 3 * kind.components, code)
        self.hidden = nn.Sequential(perceptron(features - 1, WIDTH, WIDTH), nn.SiLU())
        self.head = nn.Linear(WIDTH + features, math.prod(self.shape), bias=False)
        with torch.no_grad():  # it starts as the baseline, with its components apart
            self.head.weight *= 0.01
            starts = self.head.weight[:, WIDTH].view(channels, 3, kind.components, code)[..., 0]
            if kind.components > 1:
                starts[:, 1] = torch.linspace(-1, 1, kind.components)
                starts[:, 2] = -0.4

    def context(self, z: Tensor, rows: Tensor) -> Context:
        """`z` holds these consecutive rows."""
        n, length, channels = z.shape
        lags = z.new_zeros(n, 0, length)
        codes, inputs, soft = self.codes[None, :, :, rows], [], layers.soften(z)
        if self.past is not None:
            padded = torch.cat([z.new_zeros(n, self.lags, channels), z], 1).mT
            lags = padded.unfold(2, length, 1)[:, :, :-1].flatten(1, 2)
            last = torch.cat([z.new_zeros(n, 1, channels), soft[:, :-1]], 1)
            gaps = (self.noise.T[rows - 1] == 0).expand(n, -1, -1)
            state = self.past(torch.cat([last, layers.soften(last**2) / 2, gaps], 2))[0]
            inputs += [torch.cat([state, last], 2)[:, None].expand(-1, channels, -1, -1)]
        if channels > 1:
            inputs += [soft[:, None] * self.earlier[:, None]]
            inputs += [torch.eye(channels)[:, None].expand(n, -1, length, -1)]
        if self.describe is None:
            return codes, lags
        described = self.describe(torch.cat(inputs, 3)).mT
        return torch.cat([codes.expand(n, -1, -1, -1), described], 2), lags

    def terms(self, f: Tensor, z: Tensor, rows: Tensor, context: Context) -> Tensor:
        """Each value's log density, without the baseline's Jacobian: (n, channels, rows)."""
        (code, lags), noise, soft = context, self.noise[:, rows], layers.soften(f)
        mean = torch.tensordot(f, self.slopes[:, :, rows], 1)
        if self.lags:
            mean = mean + torch.tensordot(f, self.memory, 1) @ lags
        log_scale = (soft @ self.spread)[:, None, None]
        residual = (z.mT - mean) * ((noise > 0) / noise.clamp(min=1e-9) * (-log_scale).exp())
        w = self.head(torch.cat([self.hidden(soft[:, 1:]), soft], 1)).view(-1, *self.shape)
        outputs = w @ code if len(code) > 1 else torch.einsum("nckr,crt->nckt", w, code[0])
        logits, means, log_sd = outputs.chunk(3, 2)
        log_sd = log_sd.clamp(-9, 9)
        each = -0.5 * ((residual[:, :, None] - means) * (-log_sd).exp()).square() - log_sd
        if self.kind.components > 1:
            each = (each + logits).logsumexp(2, True) - logits.logsumexp(2, True)
        return (each[:, :, 0] - (log_scale + math.log(2 * math.pi) / 2)) * (noise > 0)

    def total(self, f: Tensor, z: Tensor, context: Context) -> Tensor:
        return self.terms(f, z, self.every_row, context).sum((1, 2), dtype=torch.float64)

    def forward(self, f: Tensor, z: Tensor, rows: Tensor) -> Tensor:
        """The loss of each value in these rows."""
        terms = self.terms(f, z, rows, self.context(z, rows))
        return -terms[..., WARM_UP if self.lags and rows[0] else 0 :].flatten()


class _Windows(Objective):
    """A batch of data sets shares one window of rows, which its first member's number decides."""

    progress = 0.0  # the loss is of one value, and long data add up the least gain

    def _losses(self, weights: Array, rows: Array) -> Tensor:
        self.assign(weights)
        f, z = self.data
        rng, length = np.random.default_rng(rows[:3]), z.shape[1]
        if self.network.consecutive:
            first = np.clip(rng.integers(-WINDOW // 4, length), 0, max(0, length - WINDOW))
            window = np.arange(first, min(first + WINDOW, length))
        else:
            window = rng.permutation(length)[: WINDOW // 2]
        tensors = f[rows], z[rows[:, None], window], window
        return self.network(*map(torch.from_numpy, tensors))


@dataclass(frozen=True)
class Prepared:
    """What is fitted before the network, and is shared by several kinds."""

    sample: Sample
    features: Features
    transform: DataTransform
    baseline: Baseline
    codes: Array


def prepare(
    kind: StepKind,
    sample: Sample,
    features: Features,
    transform: DataTransform,
    outside: Sample | None,
) -> Prepared:
    """`sample.s` is (n, rows, channels), dequantised. `outside` is beyond its region."""
    training, (rows, channels) = np.flatnonzero(sample.training), sample.s.shape[1:]
    lags = min(MOST_LAGS // channels + (channels > 1), 1 + rows // 10) * kind.autoregressive
    if kind.autoregressive or not kind.by_row:  # all rows share a few coefficients
        training = training[:SHARED_DATA_SETS]
    if kind.regimes:
        features, transform = (
            Features.of(sample.u, features.support, True),
            transform.as_logs(sample.s),
        )
    f, values = (
        features(sample.u[training]),
        map_rows(lambda r: transform.forward(sample.s[r]), training, 200),
    )
    baseline = fit_baseline(f, values, kind.by_row, lags)
    if outside and kind.by_row and not kind.autoregressive:
        validation = sample.validation & (sample.validation.cumsum() <= 2000)
        wider, held_out = (
            (features(x.u), transform.forward(x.s)) for x in (outside, sample[validation])
        )
        baseline = with_wider_slopes(baseline, *wider, *held_out)
    some = np.s_[: max(500, SHAPED_VALUES // values[0].size)]
    codes = _codes(kind, baseline, f[some], values[some])
    return Prepared(sample, features, transform, baseline, codes)


def fit_stepwise(
    kind: StepKind, data: Prepared, steps: int, seed: int, runtime: Runtime
) -> StepwiseLikelihood:
    baseline, (rows, channels) = data.baseline, data.baseline.noise.shape
    window = min(rows, WINDOW if baseline.lags or kind.regimes else WINDOW // 2)
    # A short training must be quick.
    # In a long training it is the number of values seen that counts.
    batch = BATCH_VALUES * max(1, steps // 800) // (window * channels)
    sample = data.sample[
        np.arange(len(data.sample.u)) < max(2000, runtime.scaled(steps) * batch // 4)
    ]
    z = map_rows(lambda y: baseline.standardise(data.transform.forward(y)), sample.s)
    settings = NetworkSettings(max_steps=steps, batch_size=batch, learning_rate=0.01)
    training, validation = np.flatnonzero(sample.training), np.flatnonzero(sample.validation)
    with reproducible(seed):
        network = kind.network(baseline, data.codes)
        objective = _Windows(network, (data.features(sample.u).astype(np.float32), z))
        name = f"likelihood of {kind.name}, {steps} steps, seed {seed}"
        train(objective, training, validation[:1000], settings, seed, runtime, name)
    weights = weights_of(network)
    return StepwiseLikelihood(kind, data.features, data.transform, baseline, data.codes, weights)


def _codes(kind: StepKind, baseline: Baseline, f: Array, values: Array) -> Array:
    """A constant, marks for a series' first rows, and the shapes that the rows' values follow."""
    rows, channels = baseline.noise.shape
    t = np.repeat(np.arange(rows), channels)
    codes: list[Array] = [np.ones(len(t))]
    if kind.autoregressive:
        codes += [1.0 * (t == 0), 1.0 * (t < baseline.lags)]
    if kind.by_row:
        codes += [*curve_codes(baseline, f, baseline.residuals(f, baseline.standardise(values))[0])]
    return np.stack(codes, axis=1).reshape(rows, channels, -1)
