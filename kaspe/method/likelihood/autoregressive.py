"""The likelihood of long data, of trials and of rows with conditions:

    q(y | θ) = Π q(yₜ | the earlier values that tell most about it, a memory, θ)

`reading.py` finds those values and fits a linear model. `network.py` learns the rest, and
`outcomes.py` has each value's distribution.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from kaspe.arrays import Array
from kaspe.device import current_device
from kaspe.method.likelihood.interface import Likelihood
from kaspe.method.likelihood.layout import Layout, Values
from kaspe.method.likelihood.network import LINEAR, Network, Prediction
from kaspe.method.likelihood.outcomes import Targets
from kaspe.method.likelihood.predicted import Predicted
from kaspe.method.likelihood.reading import Context, Reading
from kaspe.networks.layers import array, on_device, restored
from kaspe.parallel import in_threads

CHUNK_VALUES = 5000  # whose hidden layers fit in the processor's cache


@dataclass(frozen=True)
class Autoregression:
    """Of `Values`. Plain arrays, so that it can be stored."""

    reading: Reading
    noise: str
    weights: dict[str, Array]

    @cached_property
    def network(self) -> Network:
        network = restored(lambda: Network(self.reading, self.noise), self.weights)
        return network.requires_grad_(False)

    @property
    def sees_other_rows(self) -> bool:
        neighbours = self.reading.neighbours
        has_matrix = any(grid.is_matrix for grid in neighbours.grids)
        return bool(neighbours.has_memory or len(neighbours.means) or has_matrix)

    def inputs(self, values: Values, cells: Array) -> tuple[Context, Targets]:
        first = cells[:1] if self.reading.is_iid else cells
        targets = self.reading.targets(values, cells)
        if self.noise == LINEAR:  # it knows no atoms, and so no end of a list
            targets = targets._replace(
                is_present=on_device(1.0 * np.isfinite(values.y[:, None, cells]))
            )
        return self.reading.context(values, first), targets

    def chunk(self, size: int) -> int:
        """How many data sets to take at once. A memory is slow on few, since it reads in turn."""
        count = max(16 * self.reading.neighbours.has_memory, CHUNK_VALUES // size, 1)
        return 10 * count if self.noise == LINEAR or current_device() != "cpu" else count

    def terms(
        self, g: Tensor, context: Context, targets: Targets, which: Tensor | None = None
    ) -> Tensor:
        """(S, n, values): log q of each standardised value. `g` is (S, n, features)."""
        sets, n, _ = g.shape
        size = context.x.shape[2] + targets.z.shape[2] // 4
        network, chunk = self.network, self.chunk(size)
        if sets > 1 and sets * n > chunk:
            halves = (np.s_[: sets // 2], np.s_[sets // 2 :])
            own = ((g[x], *_of_sets(context, targets, which, x)) for x in halves)
            return torch.cat(in_threads(lambda inputs: self.terms(*inputs), list(own)))

        def log_prob(some: Tensor) -> Tensor:
            return network.log_prob(network(some, context, targets), targets, which)

        return torch.cat(in_threads(log_prob, g.split(chunk, 1)), 1)

    def log_jacobians(self, values: Values) -> Array:
        """(n, values): from z back to the values. A mass needs none."""
        columns, y = self.reading.columns, values.y
        position = np.arange(y.shape[1]) % len(columns.number)
        step, is_number = columns.steps[columns.number[position]], np.isfinite(y)
        logs = columns.scale(position).log_jacobian(np.where(is_number, y, 0))
        is_categorical = columns.is_categorical[columns.number[position]]
        if self.noise == LINEAR:  # it takes every value for a number
            return logs * (is_number & ((step == 0) | is_categorical))
        is_continuous = (step == 0) & ~is_categorical
        return logs * (is_number & is_continuous & (columns.atom(y, position) == 0))

    def predicted(self, g: Tensor, values: Values, cells: Array) -> Predicted:
        """At these places, for one θ in each data set. A memory reads the earlier values."""
        reading = self.reading
        read = np.arange(values.y.shape[1]) if reading.neighbours.has_memory else cells
        prediction = self.network(
            g[:, None], reading.context(values, read), reading.targets(values, read)
        )
        at = torch.from_numpy(read.searchsorted(cells))
        own: list[Any] = [x if x is None else x.cpu()[..., 0, at] for x in prediction]
        return Predicted(reading.columns, cells % len(reading.is_present), Prediction(*own))


def _of_sets(
    context: Context, targets: Targets, which: Tensor | None, sets: slice
) -> tuple[Context, Targets, Tensor | None]:
    own = Targets(targets.column, *(x[sets] for x in targets[1:]))
    return (
        Context(context.position, context.x[sets], context.above[sets]),
        own,
        None if which is None else which[sets],
    )


@dataclass(frozen=True)
class AutoregressiveLikelihood:
    """Of whole data sets, as the method sees them."""

    layout: Layout
    autoregression: Autoregression

    @property
    def name(self) -> str:
        q = self.autoregression
        neighbours = q.reading.neighbours
        kind = "dependent values" if neighbours.count else "independent values"
        kind = "a series" if neighbours.has_memory else kind
        return f"{kind}, by {q.noise}" if q.noise == LINEAR else kind

    def log_prob(self, u: Array, y: Array) -> Array:
        q = self.autoregression
        g = on_device(q.reading.emulator(u)).view(len(y), len(u) // len(y), -1)
        found = []
        for sets in np.array_split(np.arange(len(y)), 1 + y.size // (40 * CHUNK_VALUES)):
            if len(sets):
                values = self._values(y[sets])
                inputs = q.inputs(values, q.reading.cells(values))
                totals = [
                    array(q.terms(some, *inputs)).sum(2, dtype=float)
                    for some in g[sets].split(1 + 100 * CHUNK_VALUES // values.y.size, 1)
                ]
                found.append(np.hstack(totals) + q.log_jacobians(values).sum(1)[:, None])
        return np.concatenate(found).ravel()

    __call__ = log_prob

    def score(self, u: Array, axes: Array, y: Array) -> Array:
        """(data sets, axes): the gradient of log q at the one point u, along each of the axes."""
        q, step = self.autoregression, 0.01
        emulator, found = q.reading.emulator, []
        jacobian = (emulator(u + step * axes) - emulator(u - step * axes)).T / (2 * step)
        point = on_device(emulator(u[None]))
        for sets in np.array_split(y, math.ceil(len(y) / q.chunk(y[0].size))):
            values, g = self._values(sets), point.repeat(len(sets), 1, 1).requires_grad_()
            context, targets = q.inputs(values, q.reading.cells(values))
            total = q.network.log_prob(q.network(g, context, targets), targets).sum()
            found.append(array(torch.autograd.grad(total, g)[0][:, 0]) @ jacobian)
        return np.vstack(found)

    def _values(self, y: Array) -> Values:
        """Where rows with no order depend on each other, a sorted order would mislead."""
        y = y.reshape(len(y), -1)
        is_shuffled = self.autoregression.sees_other_rows
        return self.layout(self.layout.structure.shuffled(y) if is_shuffled else y)


def is_least_squares(q: Likelihood) -> bool:
    return isinstance(q, AutoregressiveLikelihood) and q.autoregression.noise == LINEAR
