"""The network that gives each value's distribution from θ, the value's context and a memory.

It starts from the linear model of `linear.py`, and corrects it. What is worth remembering of a
series depends on θ, as a filter's gain or a learner's rate does, so an LSTM reads θ with the data.

Tensors are (features, S, n, values), for n draws of θ for each of S data sets.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from kaspe.method.likelihood.outcomes import (
    MIXTURE_OUTPUTS,
    Targets,
    log_mixture,
    log_rounded_normal,
    starting_mixture,
)
from kaspe.method.likelihood.reading import Context, Reading
from kaspe.networks.layers import lstm, soften, tensor
from kaspe.networks.mixture_density import Dense

STATE, WIDTH = 32, 32  # of the memory, and of the layers that read it
PARAMETER_WIDTH, PARAMETER_CODE = 24, 10  # of θ's encoding, and of what the memory is told of it
SUMS = 3  # of the row above, with learned weights
UNSEEN = -30.0  # the log probability of a category that no simulation had
LINEAR, NORMAL, MIXTURE = "least squares", "normal noise", "flexible noise"


class Prediction(NamedTuple):
    """The distributions of some values. Each tensor is (..., S, n, values)."""

    mean: Tensor
    log_noise: Tensor
    log_shares: Tensor | None = None  # of the other values, and then of each atom
    mixture: Tensor | None = None


class Network(nn.Module):
    means: Tensor
    slopes: Tensor
    log_noises: Tensor
    codes: Tensor
    marks: Tensor  # (columns, positions): 1 where a position is in a column
    is_count: Tensor
    is_categorical: Tensor
    levels: Tensor  # (1 + atoms, columns): the z of a categorical column's atoms
    linked: Tensor
    start: Tensor  # (outputs, columns)

    def __init__(self, reading: Reading, noise: str) -> None:
        super().__init__()
        columns, linear = reading.columns, reading.linear
        count, features, regressors = len(columns.each), len(linear.means), linear.slopes.shape[2]
        first = np.unique(columns.number, return_index=True)[1]
        rest = np.where(columns.is_categorical, 0, 1 - columns.shares.sum(0))
        log_shares = np.log(np.vstack([rest, columns.shares]) + np.exp(UNSEEN))
        levels = np.nan_to_num(columns.standardised(columns.atoms, first)) * columns.is_categorical
        has_mixture = noise == MIXTURE and not columns.is_categorical.all()
        self.sizes = [len(log_shares) * bool(columns.atoms.size), MIXTURE_OUTPUTS * has_mixture, 2]
        mixture = starting_mixture()[: self.sizes[1], None].expand(-1, count)
        constants = {
            **{name: tensor(x) for name, x in vars(linear).items()},
            "codes": tensor(reading.codes),
            "marks": tensor(np.arange(count)[:, None] == columns.number),
            "is_count": torch.from_numpy((columns.steps > 0) & ~columns.is_categorical),
            "is_categorical": torch.from_numpy(columns.is_categorical),
            "levels": pad(tensor(levels.clip(-3, 3)), (0, 0, 1, 0)),
            "start": torch.cat(
                [tensor(log_shares)[: self.sizes[0]], mixture, torch.zeros(2, count)]
            ),
        }
        for name, values in constants.items():
            self.register_buffer(name, values, persistent=False)
        self.is_linear, self.row, self.memory = noise == LINEAR, reading.row, None
        if self.is_linear:
            return
        known, encoded = regressors + len(reading.codes), PARAMETER_WIDTH + features - 1
        self.links = None
        if reading.neighbours.has_links:
            above, column = reading.neighbours.links
            self.links = nn.Parameter(
                torch.randn(SUMS * (column.max() + 1), 2 * above.shape[1]) / 100
            )
            self.register_buffer("linked", torch.from_numpy(column), persistent=False)
            known += SUMS
        self.encode = nn.ModuleList(
            [Dense(features - 1, 2 * WIDTH), Dense(2 * WIDTH, PARAMETER_WIDTH)]
        )
        if reading.neighbours.has_memory:
            self.given = reading.neighbours.count * (1 + reading.has_gaps)
            self.tell = Dense(encoded, PARAMETER_CODE)
            ahead = known - self.given + count * (self.row == 1 < count)
            self.memory = lstm(PARAMETER_CODE + 4 * self.row + ahead, STATE)
        self.first = Dense(known + count * (count > 1), WIDTH)
        self.moving = Dense(2 + STATE * bool(self.memory), WIDTH, 0.5)
        # θ scales and shifts the first hidden layer (Perez and others, 2018, "FiLM").
        self.modulate, self.second = Dense(encoded, 2 * WIDTH, 0.3), Dense(WIDTH, WIDTH)
        self.last = Dense(WIDTH, sum(self.sizes), 0.02)
        self.direct = Dense(encoded, sum(self.sizes) * count, 0.02)
        # A linear correction of the mean and the noise, whose coefficients depend on θ.
        self.correct = Dense(encoded, 2 * count * known, 0.02) if known else None

    def forward(self, g: Tensor, context: Context, targets: Targets | None = None) -> Prediction:
        """`g` is (S, n, features). A memory also needs the values themselves."""
        soft, position, x = soften(g), context.position, context.x
        marks = self.marks[:, position]
        mean = g @ self.means[:, position]
        if x.shape[1]:
            slopes = torch.tensordot(g[..., : len(self.slopes)], self.slopes, 1)
            mean = mean + _by_column(slopes, x, marks)
        log_noise = (soft @ self.log_noises[:, position]).clamp(-20, 20)
        if self.is_linear:
            return Prediction(mean, log_noise)

        theta = hidden = soft[..., 1:].permute(2, 0, 1)
        for layer in self.encode:
            hidden = silu(layer(hidden))
        theta = torch.cat([hidden, theta])
        known = torch.cat([soften(x), self.codes[:, position].expand(len(x), -1, -1)], 1)
        if self.links is not None:
            links = self.links.unflatten(0, (-1, SUMS))[self.linked[position]]
            sums = links @ context.above.permute(2, 1, 0)
            known = torch.cat([known, sums.permute(2, 1, 0) / 3], 1)
        seen = torch.cat([known, marks[: len(marks) * (len(marks) > 1)].expand(len(x), -1, -1)], 1)
        moving = [soften(mean)[None], (log_noise - self.log_noises[0, position])[None]]
        if self.memory:
            assert targets
            moving.append(self._remember(theta, seen, targets, mean, log_noise))
        hidden = self.first(seen.transpose(0, 1))[:, :, None] + self.moving(torch.cat(moving))
        scale, shift = self.modulate(theta)[..., None].chunk(2)
        hidden = silu(torch.addcmul(shift, hidden, 1 + scale))
        direct = self.direct(theta).unflatten(0, self.start.shape).permute(0, 2, 3, 1)
        direct = direct + self.start[:, None, None]
        outputs = self.last(silu(self.second(hidden)) + hidden)
        outputs = outputs + (direct @ marks if len(marks) > 1 else direct)
        log_shares, mixture, (moved, widened) = outputs.split(self.sizes)
        if self.correct:
            slopes = self.correct(theta).unflatten(0, (2, len(marks), -1)).permute(3, 4, 0, 1, 2)
            more = _by_column(slopes, known, marks)
            moved, widened = moved + more[:, :, 0], widened + more[:, :, 1]
        if len(log_shares):  # what would move the mean tilts the categories
            tilt = (self.levels @ marks)[:, None, None] * moved
            log_shares = (log_shares + tilt).log_softmax(0)
        return Prediction(
            mean + moved * log_noise.exp(),
            log_noise + widened.clamp(-9, 9),
            log_shares if len(log_shares) else None,
            mixture if len(mixture) else None,
        )

    def _remember(
        self, theta: Tensor, seen: Tensor, targets: Targets, mean: Tensor, log_noise: Tensor
    ) -> Tensor:
        """The LSTM's state before each value's row. It reads the last row, and what lies ahead."""
        assert self.memory
        sets, n, count = mean.shape
        residual = soften((targets.z - mean) * (-log_noise).exp()) * targets.is_present
        both = soften(targets.z), 1 - targets.is_present
        read = torch.stack(
            [*(x.expand_as(mean) for x in both), residual, residual.square().log1p()], 3
        )
        earlier = pad(read.view(sets, n, count // self.row, -1)[:, :, :-1], (0, 0, 1, 0))
        told = self.tell(theta).permute(1, 2, 0)[:, :, None].expand(-1, -1, earlier.shape[2], -1)
        size = self.memory.input_size - told.shape[3] - earlier.shape[3]
        ahead = seen[:, None, self.given : self.given + size, :: self.row].mT.expand(-1, n, -1, -1)
        state = self.memory(torch.cat([earlier, told, ahead], 3).flatten(0, 1))[0]
        state = state.permute(2, 0, 1).unflatten(1, (sets, n))
        return state.repeat_interleave(self.row, 3) if self.row > 1 else state

    def log_prob(
        self, prediction: Prediction, targets: Targets, which: Tensor | None = None
    ) -> Tensor:
        """(S, n, values): of each z, its cell or its atom. `which` gives each one's prediction."""

        def spread(x: Tensor, cells: Tensor | slice = slice(None)) -> Tensor:
            if which is not None:
                return x.gather(-1, which[:, None, cells].expand(*x.shape[:-1], -1))
            return x[..., cells] if x.shape[-1] > 1 else x

        mean, log_noise, log_shares, mixture = prediction
        shape = (*mean.shape[:2], len(targets.column))
        log_q = mean.new_zeros(shape)
        is_number = ~self.is_categorical[targets.column] | self.is_linear
        if is_number.any():
            cells = slice(None) if is_number.all() else is_number.nonzero()[:, 0]
            own = Targets(*(x[..., cells] for x in targets))
            normal = spread(mean, cells), spread(log_noise, cells), own, self.is_count[own.column]
            if mixture is None:
                log_q[..., cells] = log_rounded_normal(*normal)
            else:
                log_q[..., cells] = log_mixture(spread(mixture, cells), *normal)
        if log_shares is not None:
            shares = spread(log_shares).expand(-1, *shape).gather(0, targets.atom.expand(1, *shape))
            is_unseen = ~is_number & (targets.atom == 0)
            log_q = log_q * (targets.atom == 0) + shares[0].masked_fill(is_unseen, UNSEEN)
        return log_q * targets.is_present


def _by_column(slopes: Tensor, x: Tensor, marks: Tensor) -> Tensor:
    """Slopes (S, ..., columns, k) times x (S, k, values), for each value those of its column."""
    products = (slopes.flatten(1, -2) @ x).unflatten(1, slopes.shape[1:-1])
    return (products * marks).sum(-2) if len(marks) > 1 else products[..., 0, :]
