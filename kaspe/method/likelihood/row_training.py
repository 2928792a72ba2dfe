"""Fit the likelihood of `rows.py` to simulated trials, or to simulated tables with conditions."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.method.likelihood.columns import FEW_VALUES
from kaspe.method.likelihood.layout import Grid, Values
from kaspe.method.likelihood.neighbours import Neighbours
from kaspe.method.likelihood.network import LINEAR
from kaspe.method.likelihood.preprocessing import Features
from kaspe.method.likelihood.reading import Reading, read
from kaspe.method.likelihood.rows import Covariate, RowLayout, RowLikelihood, Rows
from kaspe.method.likelihood.steps import (
    Simulations,
    trained,
    unless_linear,
    untrained,
    with_best_noise,
)
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Blocks, Table, concatenated, split
from kaspe.model.conditions import Design
from kaspe.model.priors import Prior, support_of
from kaspe.runtime import Runtime
from kaspe.seeds import stream

FEWEST_SIMULATIONS, HELD_OUT = 80, 0.14
DESCRIBED_ROWS, READ_ROWS = 50_000, 400_000
RATE = 0.012


@dataclass(frozen=True)
class RowTrainingSet:
    simulations: Simulations
    rows: Rows
    layout: RowLayout
    features: Features
    has_gaps: bool

    @classmethod
    def of(
        cls,
        blocks: Blocks,
        design: Design,
        prior: Prior,
        region: Region,
        most_rows: int,
        gaps: float = 0.0,
    ) -> "RowTrainingSet | None":
        """The valid simulations in the region and its margin, unless they are too few.

        A share of their values is hidden, if the observed data have `gaps`.
        """
        found = _gathered(blocks, region.with_margin(), most_rows)
        if len(found) < FEWEST_SIMULATIONS:
            return None
        rows = _rows(found.summaries)
        k = rows.values.shape[1] - len(design.names)
        is_many = [len(np.unique(y)) > FEW_VALUES for y in rows.values[:DESCRIBED_ROWS, :k].T]
        given = rows.covariates(k, design.has_memory)[:DESCRIBED_ROWS].T
        factors = [*design.factors, rows.lengths.max() <= FEW_VALUES] + [False] * len(given)
        covariates = list(map(Covariate.of, given, factors))
        layout = RowLayout(np.argsort(is_many, kind="stable"), covariates, design.has_memory)
        if gaps:
            rows.values[:, :k][stream(0, "gaps").random((len(rows.values), k)) < gaps] = np.nan
        table = layout.table(rows)

        def values(data_sets: Array) -> Values:
            index, is_own = rows.padded(data_sets)
            return layout.values(table[index], is_own)

        is_training = split(found.row, HELD_OUT)[0]
        simulations = Simulations(
            found.u, values, *map(np.flatnonzero, (is_training, ~is_training))
        )
        return cls(
            simulations, rows, layout, Features.of(found.u[:20_000], support_of(prior)), gaps > 0
        )

    def only(self, is_kept: Array) -> "RowTrainingSet":
        """To learn from some of the training set."""
        training = self.simulations.training
        return replace(
            self, simulations=replace(self.simulations, training=training[is_kept[training]])
        )

    def best_noise(self, steps: int, seed: int, runtime: Runtime) -> str:
        return with_best_noise(
            self._reading(runtime), self.simulations, steps, RATE, seed, runtime
        ).noise

    def fit(self, noise: str, steps: int, seed: int, runtime: Runtime) -> RowLikelihood:
        q = untrained(self._reading(runtime), noise, seed)
        q = trained(q, self.simulations, steps, RATE, seed, runtime)
        return RowLikelihood(self.layout, unless_linear(q, self.simulations))

    def fit_in_stages(
        self, noise: str, steps: int, seed: int, runtime: Runtime
    ) -> tuple[RowLikelihood, RowLikelihood]:
        """After a quarter of the steps, and after all. Least squares is the same at both."""
        q, simulations = untrained(self._reading(runtime), noise, seed), self.simulations
        early = trained(q, simulations, math.ceil(steps / 4), RATE, seed, runtime)
        final = trained(early, simulations, math.ceil(3 * steps / 4), RATE, seed + 50, runtime)
        if (final := unless_linear(final, simulations)).noise == LINEAR:
            early = final
        return RowLikelihood(self.layout, early), RowLikelihood(self.layout, final)

    def _reading(self, runtime: Runtime) -> Reading:
        """A value sees the earlier ones of its row and, unless it is a trial's, the last row."""
        k, has_memory = len(self.layout.order), self.layout.has_memory
        grid = Grid(1 + has_memory, k, is_matrix=False, is_alike=True, is_ordered=has_memory)
        nearest, _ = Neighbours.nearest([grid])
        nearest = replace(
            nearest, back=nearest.back[-k:], own=nearest.own[-k:], has_memory=has_memory
        )
        neighbours = nearest.without_means()
        some = self.simulations.training[: 200 + READ_ROWS // self.rows.lengths.max()]
        u, values = self.simulations.u[some], self.simulations.values(some)
        grids = [replace(grid, rows=1)]
        return read(
            u, values, grids, self.features, neighbours, self.has_gaps, 0, False, 0, runtime
        )


def _gathered(blocks: Blocks, region: Region, most: int) -> Table:
    """The first valid simulations in the region, as far as `most` rows."""
    kept, total = list[Table](), 0
    for block in blocks():
        block = block[block.valid & region.contains(block.u)]
        ends = total + _lengths(block.summaries).cumsum()
        kept.append(block[ends <= most])
        if (total := ends.max(initial=total)) >= most:
            break
    return concatenated(kept)


def _lengths(records: Array) -> Array:
    """A trial is one row. Any other record begins with its number of rows."""
    if records.dtype == object:
        return np.array([record[0] for record in records], int)
    return np.ones(len(records), int)


def _rows(records: Array) -> Rows:
    lengths = _lengths(records)
    values = np.concatenate([x[1:] for x in records]) if records.dtype == object else records
    return Rows(values.reshape(lengths.sum(), -1), lengths)
