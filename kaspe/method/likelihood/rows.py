"""The likelihood of a table whose rows have conditions: trials, or the visits of one subject.

    q(y | θ, c) = Πₜ Πⱼ q(yₜⱼ | earlier columns of row t, earlier rows, θ, c)

Each column has a small network of its own (`row_network.py`), so a table may have any number of
rows. Trials are independent given θ, and their networks have no memory of the earlier rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from kaspe.arrays import Array, ArrayFunction, map_rows
from kaspe.method.likelihood.columns import Column, Covariate
from kaspe.method.likelihood.preprocessing import Features
from kaspe.method.likelihood.row_network import Batch, Network, Regression
from kaspe.networks.layers import restored, soften, tensor

CHUNK_VALUES = 12_000
UNSEEN = -30.0  # the log probability of a category that no simulation had, whatever θ


@dataclass(frozen=True)
class Rows:
    """Data sets, end to end. A row has its outcomes, with NaN in gaps, then its conditions."""

    values: Array
    lengths: Array

    @classmethod
    def of(cls, data_sets: Sequence[Array]) -> "Rows":
        return cls(np.vstack(data_sets), np.array([len(rows) for rows in data_sets]))

    @cached_property
    def starts(self) -> Array:
        return self.lengths.cumsum() - self.lengths

    @cached_property
    def owner(self) -> Array:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    def index(self, data_sets: Array) -> Array:
        """Of the rows of these data sets."""
        lengths = self.lengths[data_sets]
        offsets = self.starts[data_sets] - (lengths.cumsum() - lengths)
        return np.repeat(offsets, lengths) + np.arange(lengths.sum())

    def __getitem__(self, data_sets: Array) -> "Rows":
        return Rows(self.values[self.index(data_sets)], self.lengths[data_sets])

    def totals(self, terms: Array) -> Array:
        """(..., data sets), from a term for each row."""
        return np.add.reduceat(terms, self.starts, axis=-1)

    def covariates(self, outcomes: int, has_memory: bool) -> Array:
        """The conditions. A simulator of whole data sets may also use a row's place among them."""
        conditions = self.values[:, outcomes:]
        if not has_memory:
            return conditions
        place = np.arange(len(conditions)) - self.starts[self.owner]
        means = self.totals(conditions.T) / self.lengths
        return np.column_stack([conditions, place, self.lengths[self.owner], means.T[self.owner]])


@dataclass(frozen=True)
class Reader:
    """Turns θ and a table into the networks' inputs."""

    features: Features
    columns: list[Column]  # in the order in which they are modelled: choices before times
    covariates: list[Covariate]
    has_memory: bool

    def context(self, rows: Rows, j: int) -> Array:
        """(rows, inputs): the conditions, and the columns before number j."""
        values = rows.covariates(len(self.columns), self.has_memory).T
        parts = [covariate.inputs(x) for covariate, x in zip(self.covariates, values, strict=True)]
        parts += [column.inputs(rows.values[:, column.place]) for column in self.columns[:j]]
        return np.hstack([np.zeros((len(rows.values), 0)), *parts]).astype(np.float32)

    def told(self, values: Array, j: int) -> Array:
        """(rows, inputs): what the next row is told of each. The last says if column j is known."""
        parts = [column.inputs(values[:, column.place]) for column in self.columns]
        known = ~np.isnan(values[:, self.columns[j].place])
        return np.column_stack([*parts, known]).astype(np.float32)

    def batches(self, rows: Rows, j: int) -> Callable[[Array], Batch]:
        """Column j of any of these data sets."""
        column, context = self.columns[j], self.context(rows, j)
        y = rows.values[:, column.place]
        is_count = column.step and not column.is_categorical
        z = np.array([column.standardised(y), *(column.cells(y) if is_count else ())], np.float32)
        kind, previous = column.kind(y), None
        if self.has_memory:
            previous = np.roll(self.told(rows.values, j), 1, axis=0)
            previous[rows.starts] = 0

        def batch(data_sets: Array) -> Batch:
            index, lengths = rows.index(data_sets), rows.lengths[data_sets]
            owner, x = np.repeat(np.arange(len(lengths)), lengths), context[index]
            values = torch.from_numpy(kind[index]), tensor(z[:, index])
            if previous is not None:
                memory = tensor(previous[index].T), lengths
                return Batch(torch.from_numpy(owner), tensor(x.T), slice(None), *values, *memory)
            which: torch.Tensor | slice = slice(None)
            if len(index) > len(lengths):
                distinct, places = np.unique(np.c_[owner, x], axis=0, return_inverse=True)
                owner, x, which = distinct[:, 0].astype(int), distinct[:, 1:], torch.tensor(places)
            return Batch(torch.from_numpy(owner), tensor(x.T), which, *values)

        return batch


@dataclass(frozen=True)
class ColumnLikelihood:
    """One column's network, as arrays."""

    column: Column
    start: Regression
    noise: str
    previous: int
    weights: dict[str, Array]

    def untrained(self) -> Network:
        return Network(self.column, self.start, self.noise, self.previous)

    @cached_property
    def network(self) -> Network:
        return restored(self.untrained, self.weights).requires_grad_(False)

    def bind(self, batch: Batch, y: Array) -> ArrayFunction:
        """From (n, data sets, features) to the (n, rows) log densities of the values y."""
        column = self.column
        is_other = column.kind(y) == len(column.atoms)
        is_fixed = np.isnan(y) | (is_other & column.is_categorical)
        constants = np.where(np.isnan(y), 0, UNSEEN)
        has_density = is_other & ~is_fixed & (not column.step)
        log_jacobian = np.where(has_density, column.standardiser.log_jacobian(y[:, None])[:, 0], 0)

        def log_prob(f: Array) -> Array:
            logs = self.network(tensor(f), batch).numpy()
            return np.where(is_fixed, constants, logs + log_jacobian)

        return lambda f: map_rows(log_prob, f, 1 + CHUNK_VALUES // len(y))


@dataclass(frozen=True)
class RowLikelihood:
    reader: Reader
    factors: list[ColumnLikelihood]

    def each(self, rows: Rows) -> ArrayFunction:
        """From u, (n, data sets, d), to each row's term of the log likelihood: (n, rows)."""
        everyone = np.arange(len(rows.lengths))
        bound = [
            factor.bind(self.reader.batches(rows, j)(everyone), rows.values[:, factor.column.place])
            for j, factor in enumerate(self.factors)
        ]

        def terms(u: Array) -> Array:
            f = self.reader.features(u.reshape(-1, u.shape[2])).reshape(*u.shape[:2], -1)
            return np.sum([log_prob(f) for log_prob in bound], axis=0)

        return terms

    def of(self, data_sets: Sequence[Array]) -> ArrayFunction:
        """From u, (n, data sets, d), to the log likelihood of each: (n, data sets)."""
        each = self.each(rows := Rows.of(data_sets))
        run = 1 + 10**6 // len(rows.values)
        return lambda u: map_rows(lambda some: rows.totals(each(some)), u, run)

    def sample(self, u: Array, table: Array, rng: np.random.Generator) -> Array:
        """(n, rows, columns): for each u, a new data set with the table's conditions and gaps."""
        reader, (n, length) = self.reader, (len(u), len(table))
        made, f = np.tile(table, (n, 1, 1)), tensor(reader.features(u))
        conditions = reader.context(Rows.of([table]), 0)
        states: list[tuple[torch.Tensor, torch.Tensor] | None] = [None] * len(self.factors)
        residuals = torch.zeros(len(self.factors), 1, n)
        # Independent rows are drawn all at once, and others one after another.
        for step in np.split(np.arange(length), length if reader.has_memory else 1):
            x, own = np.tile(conditions[step], (n, 1)), f.repeat_interleave(len(step), 0)[None]
            for j, factor in enumerate(self.factors):
                network, column, context, remembered = (
                    factor.network,
                    factor.column,
                    tensor(x.T),
                    [],
                )
                if network.memory:
                    previous = tensor(reader.told(made[:, step[0] - 1], j).T * (step[0] > 0))
                    last = residuals[j] * previous[-1]
                    read = network.read(own, context, previous, last).transpose(0, 1)
                    state, states[j] = network.memory(read, states[j])
                    remembered = [state.transpose(0, 1), last[..., None]]
                kind, residual = network.sample(
                    network.outputs(own, context, remembered)[:, 0], rng
                )
                mean, log_noise = (part[0].numpy() for part in network.regression(own, context))
                y = np.append(column.atoms, np.nan)[kind]
                y = np.where(np.isnan(y), column.restored(mean + np.exp(log_noise) * residual), y)
                y[np.tile(np.isnan(table[step, column.place]), n)] = np.nan
                made[:, step, column.place] = y.reshape(n, -1)
                x = np.hstack([x, column.inputs(y)])
                if network.memory:
                    z = (column.standardised(y) - mean) / np.exp(log_noise)
                    residuals[j] = soften(tensor(z * (kind == len(column.atoms))))
        return made
