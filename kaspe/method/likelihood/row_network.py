"""The network for one column of a table of rows: q(y | θ, the row's context, the earlier rows).

It starts from a linear regression whose slopes and whose log noise are linear in θ, and learns the
distribution of the residual. That is normal, or a mixture after an arcsinh warp, which gives a
reaction time its sharp onset and its long tail. The components are normal, or the logistics of
`outcomes.py`, which have true masses for counts and can be boxes with sharp edges.

Tensors hold n draws of θ for each of S data sets. Their rows lie end to end on the last axis.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from kaspe.arrays import Array
from kaspe.method.likelihood.columns import Column
from kaspe.method.likelihood.outcomes import log_densities, log_masses, log_normal
from kaspe.networks.layers import lstm, soften, tensor
from kaspe.networks.mixture_density import Dense

COMPONENTS, LAYERS, WIDTHS = 4, 3, (32, 64)
STATE, PARAMETER_CODE = 24, 8  # of the memory, and of what it is told of θ
NOISES = NORMAL, NORMALS, LOGISTICS = "normal", "mixture of normals", "mixture of logistics"


@dataclass(frozen=True)
class Regression:
    """z ≈ f(θ)ᵀ B (1, x) + noise of scale exp(γᵀ (f(θ), x)), in a row with the context x."""

    slopes: Array  # B: (features, 1 + context)
    spread: Array  # γ: (features + context,)


@dataclass(frozen=True)
class Batch:
    """One column of some data sets. Independent rows with the same context share one output."""

    owner: Tensor  # (contexts,): the data set of each
    context: Tensor  # (context, contexts)
    which: Tensor | slice  # (rows,): the context of each
    kind: Tensor  # (rows,): see `Column.kind`
    z: Tensor  # (1, rows), standardised; for counts (3, rows), with the ends of their cells
    # Only rows that depend on each other have these:
    previous: Tensor | None = None  # (inputs, rows): the row before
    lengths: Array | None = None  # of the data sets


class Network(nn.Module):
    def __init__(self, column: Column, start: Regression, noise: str, previous: int) -> None:
        """`previous` counts the inputs of a whole row, and is 0 if the rows are independent."""
        super().__init__()
        self.column, self.noise = column, noise
        self.slopes, self.spread = tensor(start.slopes), tensor(start.spread)
        features, context = start.slopes.shape[0], start.slopes.shape[1] - 1
        inputs, self.memory = features - 1 + context, None
        width = int(np.clip(2 * inputs, *WIDTHS))
        if previous:
            self.tell = nn.Linear(features, PARAMETER_CODE, bias=False)
            self.memory = lstm(PARAMETER_CODE + context + previous + 2, STATE)
            inputs, width = inputs + STATE + 1, max(width, 48)
        self.hidden = nn.ModuleList(map(Dense, [inputs] + [width] * LAYERS, [width] * LAYERS))
        # The last outputs are a location and a log scale, or the mixture and its warp.
        self.kinds = len(column.atoms) + (not column.is_categorical)
        rest = 0 if column.is_categorical else 2 if noise == NORMAL else 4 * COMPONENTS + 2
        self.head = Dense(width + inputs, self.kinds + rest, gain=0)
        if rest > 2:  # the components start apart
            with torch.no_grad():
                bias = self.head.weight[self.kinds :, -1]
                _, location, log_scale, log_width = bias[:-2].view(4, -1)
                location[:] = torch.linspace(-0.8, 0.8, COMPONENTS)
                log_scale[:], log_width[:], bias[-2] = -0.6 if noise == NORMALS else -1.2, 0, -1.5

    def forward(self, f: Tensor, batch: Batch) -> Tensor:
        """(n, rows): log q of each standardised value. `f` is (n, S, features)."""
        f = f[:, batch.owner]
        mean, log_noise = self.regression(f, batch.context)
        residual = (batch.z[:, None] - mean[:, batch.which]) / log_noise[:, batch.which].exp()
        is_atom, remembered = batch.kind < len(self.column.atoms), []
        if batch.previous is not None and batch.lengths is not None:
            remembered = self._remember(f, batch, soften(residual[0]) * ~is_atom)
        outputs = self.outputs(f, batch.context, remembered)
        log_kinds = outputs[: self.kinds].log_softmax(0)[..., batch.which]
        log_q = log_kinds.gather(0, batch.kind.clamp(max=self.kinds - 1).expand(1, len(f), -1))[0]
        if self.column.is_categorical:
            return log_q
        others = self._log_others(residual, outputs[self.kinds :], batch.which)
        return log_q + (others - log_noise[:, batch.which] * (not self.column.step)).where(
            ~is_atom, 0
        )

    def regression(self, f: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the log noise, each (n, rows). `f` is (n, rows, features)."""
        slopes, features = f @ self.slopes, f.shape[-1]
        log_noise = f @ self.spread[:features] + self.spread[features:] @ context
        return slopes[..., 0] + (slopes[..., 1:] * context.T).sum(-1), log_noise.clamp(-15, 15)

    def outputs(self, f: Tensor, context: Tensor, remembered: list[Tensor]) -> Tensor:
        """(outputs, n, rows)."""
        parts = [soften(f[..., 1:]), context.T.expand(len(f), -1, -1), *remembered]
        x = torch.cat(parts, 2).flatten(0, 1).T
        hidden = silu(self.hidden[0](x))
        for layer in self.hidden[1:]:
            hidden = silu(layer(hidden))
        return self.head(torch.cat([hidden, x])).unflatten(1, f.shape[:2])

    def read(self, f: Tensor, context: Tensor, previous: Tensor, residual: Tensor) -> Tensor:
        """(n, rows, inputs): what the memory reads before each row. `residual` is the last's."""
        known = torch.cat([context, previous]).T.expand(len(f), -1, -1)
        errors = torch.stack([residual, residual.square().log1p()], 2)
        return torch.cat([self.tell(soften(f)), known, errors], 2)

    def _remember(self, f: Tensor, batch: Batch, residual: Tensor) -> list[Tensor]:
        """The memory's state before each row, and the residual of the row before."""
        assert self.memory and batch.previous is not None and batch.lengths is not None
        lengths, (n, rows) = batch.lengths, residual.shape
        starts = lengths.cumsum() - lengths
        last = residual.roll(1, 1) * batch.previous[-1]  # which is 0 in a first row, or after a gap
        read, states, places = self.read(f, batch.context, batch.previous, last), [], []
        # Data sets of about one length are read together, so that few rows are padding.
        classes = np.log(lengths.max() / lengths) // np.log(3)
        for own in (classes == x for x in np.unique(classes)):
            steps = np.arange(lengths[own].max())
            index = np.minimum(starts[own, None] + steps, rows - 1)
            state = self.memory(read[:, index].flatten(0, 1))[0].reshape(n, index.size, STATE)
            is_row = (steps < lengths[own, None]).ravel()
            states.append(state if is_row.all() else state[:, is_row])
            places.append(index.ravel()[is_row])
        state = (
            states[0]
            if len(states) == 1
            else torch.cat(states, 1)[:, np.concatenate(places).argsort()]
        )
        return [state, last[..., None]]

    def _log_others(self, residual: Tensor, outputs: Tensor, which: Tensor | slice) -> Tensor:
        """The log density of each residual, or the log mass of its cell."""
        if self.noise == NORMAL:
            location, log_scale = outputs[..., which]
            return log_normal(residual[0], location, log_scale.clamp(-9, 9))
        log_weights, location, log_scale, log_width, warp = (
            x[..., which] for x in _mixture(outputs)
        )
        w, log_slope = _warped(residual, warp)
        if self.column.step:
            return (log_weights + log_masses(w[1], w[2], location, log_scale)).logsumexp(0)
        if self.noise == NORMALS:
            logs = log_normal(w[0], location, log_scale)
        else:
            logs = log_densities(w[0], location, log_scale, log_width)
        return (log_weights + logs).logsumexp(0) + log_slope[0]

    def sample(self, outputs: Tensor, rng: np.random.Generator) -> tuple[Array, Array]:
        """The kind and the residual of a new value, for each column of `outputs`."""
        n = outputs.shape[1]
        kind = (outputs[: self.kinds].numpy() + rng.gumbel(size=(self.kinds, n))).argmax(0)
        if self.column.is_categorical:
            return kind, np.zeros(n)
        if self.noise == NORMAL:
            location, log_scale = outputs[self.kinds :].double().numpy()
            return kind, rng.normal(location, np.exp(log_scale.clip(-9, 9)))
        log_weights, *parts, warp = (x.double().numpy() for x in _mixture(outputs[self.kinds :]))
        picks = (log_weights + rng.gumbel(size=log_weights.shape)).argmax(0), np.arange(n)
        location, log_scale, log_width = (x[picks] for x in parts)
        if self.noise == NORMALS:
            w = rng.normal(location, np.exp(log_scale))
        else:
            w = rng.logistic(location, np.exp(log_scale))
            w += np.exp(log_width) * rng.uniform(-0.5, 0.5, n) * (not self.column.step)
        onset, width, stretch, shift = warp
        return kind, onset + width * np.sinh(((w - shift) / stretch).clip(-50, 50))


def _mixture(outputs: Tensor) -> tuple[Tensor, ...]:
    """Each component's log weight, location, log scale and log width; and then the warp."""
    logits, location, log_scale, log_width = outputs[:-2].chunk(4)
    onset, width = outputs[-2], outputs[-1].clamp(-9, 6).exp()
    stretch = (1 + width**2).sqrt()
    warp = torch.stack([onset, width, stretch, stretch * (onset / width).asinh()])
    return logits.log_softmax(0), location, log_scale.clamp(-9, 6), log_width.clamp(-9, 6), warp


def _warped(residual: Tensor, warp: Tensor) -> tuple[Tensor, Tensor]:
    """And the log of its slope. A wide warp is a straight line, and a narrow one a logarithm."""
    onset, width, stretch, shift = warp
    x = residual.clamp(-1e9, 1e9) - onset
    return stretch * (x / width).asinh() + shift, (stretch / torch.hypot(x, width)).log()
