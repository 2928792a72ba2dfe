"""A brief autoregressive likelihood, which gives each observed value a distribution of its own.

An outlier can drag the rounds far from where the other values point. So this likelihood learns
from every round, the whole prior's too. It is rough, and held-out simulations show how rough.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaspe.analyses.misfit.residuals import Residuals
from kaspe.arrays import Array, ArrayFunction, map_rows
from kaspe.data.parts import Part
from kaspe.method.likelihood.autoregressive import (
    CHUNK_VALUES,
    Autoregression,
    AutoregressiveLikelihood,
)
from kaspe.method.likelihood.finite import nearby
from kaspe.method.likelihood.layout import Layout, Values, columns_of
from kaspe.method.likelihood.long_data import LongTrainingSet
from kaspe.method.likelihood.predicted import Predicted
from kaspe.method.likelihood.row_training import RowTrainingSet
from kaspe.method.likelihood.rows import RowLayout, RowLikelihood, Rows
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Blocks
from kaspe.method.structure.structure import Structure
from kaspe.model.conditions import Design
from kaspe.model.priors import Prior, support_of
from kaspe.networks.layers import array, on_device
from kaspe.runtime import Runtime
from kaspe.scaling import centre_and_scale

STEPS, ROW_STEPS = 300, 600  # rows have no emulator, and their steps cost less
MOST_TRIALS, MOST_ROWS = 40_000, 300_000
HELD_OUT_VALUES, FEWEST_HELD_OUT = 300_000, 90
NEAREST = 1 / 3  # of the held-out simulations, that stand for those at a posterior
MOST_STARTS = 2000


@dataclass(frozen=True)
class ColumnCells:
    """Some values of one kind, in which a pattern is looked for."""

    cells: Array  # in the sequence
    has_order: bool  # they come one after another, as in time


@dataclass(frozen=True)
class ValueLikelihood:
    layout: Layout | RowLayout
    q: Autoregression
    u: Array  # of some of the simulations that it learned from
    held_out_u: Array
    held_out: Residuals  # each at its own u

    @classmethod
    def of(
        cls, learned: AutoregressiveLikelihood | RowLikelihood, u: Array, held: Array, y: Values
    ) -> "ValueLikelihood":
        """`y` are held-out simulations, whose parameters are `held`."""
        q, chunks = learned.autoregression, 1 + y.y.size // (4 * CHUNK_VALUES)
        each = [
            Residuals.of(predicted(q, held[some], y[some]), y.y[some])
            for some in np.array_split(np.arange(len(held)), min(chunks, len(held)))
        ]
        return cls(learned.layout, q, u[:MOST_STARTS], held, Residuals.joined(each))

    @property
    def is_of_trials(self) -> bool:
        return isinstance(self.layout, RowLayout) and not self.layout.has_memory

    @property
    def has_alike_rows(self) -> bool:
        """Then the data may have been sorted."""
        if isinstance(self.layout, RowLayout):
            return self.is_of_trials
        return any(block.is_unordered[0] for block in self.layout.structure.blocks)

    def sequence(self, y: Array) -> tuple[Values, Array]:
        """One data set's values as q reads them, and the place of each in the data; or −1.

        For rows, those are the places among their outcomes.
        """
        if isinstance(layout := self.layout, RowLayout):
            places = len(layout.order) * np.arange(len(y))[:, None] + layout.order
            return layout.values(layout.table(Rows.of([y]))[None]), places.ravel()
        y, order = y.reshape(1, -1), np.arange(y.size)
        if self.q.sees_other_rows:
            [order] = layout.structure.shuffle(y)
        return layout(y[:, order]), np.append(order, -1)[layout.places]

    def columns(self, size: int) -> list[ColumnCells]:
        """Of a sequence with this many values."""
        if isinstance(layout := self.layout, RowLayout):
            k = len(layout.order)
            return [ColumnCells(np.arange(j, size, k), has_order=True) for j in range(k)]
        number, found = columns_of(layout.grids), []
        owner = np.repeat(np.arange(len(layout.grids)), [grid.size for grid in layout.grids])
        for cells in (np.flatnonzero(number == j) for j in range(number.max() + 1)):
            block = layout.structure.blocks[owner[cells[0]]]
            is_shuffled = self.q.sees_other_rows and block.is_unordered.any()
            found.append(ColumnCells(cells, has_order=not (block.is_matrix or is_shuffled)))
        return found

    def terms(self, values: Values) -> ArrayFunction:
        """From u, (n, data sets, d), to each standardised value's log q: (n, data sets, values)."""
        inputs = self.q.inputs(values, np.arange(values.y.shape[1]))

        def terms(u: Array) -> Array:
            g = self.q.reading.emulator(u.reshape(-1, u.shape[2])).reshape(*u.shape[:2], -1)
            return array(self.q.terms(on_device(g.swapaxes(0, 1)), *inputs)).swapaxes(0, 1)

        return lambda u: map_rows(terms, u, 1 + 100 * CHUNK_VALUES // values.y.size)

    def near(self, draws: Array) -> Residuals:
        """Of the held-out simulations whose parameters are nearest to these draws."""
        apart = (self.held_out_u - np.median(draws, axis=0)) / centre_and_scale(self.u)[1]
        count = int(np.ceil(NEAREST * len(apart)))
        return self.held_out[np.argsort(np.linalg.norm(apart, axis=1), kind="stable")[:count]]


def predicted(q: Autoregression, u: Array, values: Values) -> Predicted:
    """Of every value, in a data set for each u."""
    return q.predicted(on_device(q.reading.emulator(u)), values, np.arange(values.y.shape[1]))


def learn_data_sets(
    blocks: Blocks,
    most: int,
    typical: Array,
    parts: Sequence[Part] | Structure,
    prior: Prior,
    seed: int,
    runtime: Runtime,
) -> ValueLikelihood | None:
    """None if too few simulations are valid and anywhere near the `typical` data set."""
    found, support = nearby(blocks, typical, Region([]), most), support_of(prior)
    if not found.suffices:
        return None
    if isinstance(parts, Structure):
        training_set = LongTrainingSet(found.finite, parts, support, seed, runtime)
    else:
        training_set = LongTrainingSet.of(found.finite, parts, support, seed, runtime)
    likelihood, sample = training_set.brief(STEPS), training_set.sample
    held = np.flatnonzero(~sample.training)[: _room(typical.size)]
    return ValueLikelihood.of(
        likelihood, sample.u, sample.u[held], likelihood.layout(sample.s[held])
    )


def most_simulations(design: Design) -> int:
    """Of rows, that are learned from."""
    return MOST_TRIALS if design.lengths is None else int(MOST_ROWS / design.lengths.mean())


def learn_rows(
    blocks: Blocks, design: Design, gaps: float, prior: Prior, seed: int, runtime: Runtime
) -> ValueLikelihood | None:
    training_set = RowTrainingSet.of(blocks, design, prior, Region([]), 2 * MOST_ROWS, gaps)
    if training_set is None:
        return None
    noise = training_set.best_noise(ROW_STEPS // 4, seed, runtime)
    likelihood, simulations = (
        training_set.fit(noise, ROW_STEPS, seed, runtime),
        training_set.simulations,
    )
    size = simulations.values(simulations.validation[:20]).y[0].size
    held = simulations.validation[: _room(size)]
    return ValueLikelihood.of(
        likelihood, simulations.u, simulations.u[held], simulations.values(held)
    )


def _room(size: int) -> int:
    """For held-out simulations with this many values each."""
    return max(FEWEST_HELD_OUT, HELD_OUT_VALUES // size)
