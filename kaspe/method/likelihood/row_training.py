"""Fit the likelihood of `rows.py`: least squares, a choice of each column's noise, training."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from torch import Tensor

from kaspe.arrays import Array
from kaspe.method.likelihood.baseline import regression
from kaspe.method.likelihood.columns import FEW_VALUES, Column, Covariate
from kaspe.method.likelihood.preprocessing import Features
from kaspe.method.likelihood.row_network import LOGISTICS, NOISES, NORMALS, Regression
from kaspe.method.likelihood.rows import ColumnLikelihood, Reader, RowLikelihood, Rows
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Blocks, Table, split
from kaspe.model.conditions import Design
from kaspe.model.priors import Prior, support_of
from kaspe.networks.layers import tensor, weights_of
from kaspe.networks.objective import Objective
from kaspe.networks.training import reproducible, train
from kaspe.runtime import Runtime
from kaspe.seeds import stream
from kaspe.settings import NetworkSettings

FEWEST_SIMULATIONS, HELD_OUT = 80, 0.14
BATCH_TRIALS, BATCH_ROWS, VALIDATION_ROWS = 512, 1500, 20_000
SCREENING_STEPS = 400
NOTICEABLE = 0.01  # nats for each value, that a more flexible noise must gain
MOST_REGRESSORS, REGRESSION_VALUES, REWEIGHTINGS = 300, 6_000_000, 5


@dataclass(frozen=True)
class RowTrainingSet:
    u: Array
    rows: Rows
    validation: Array  # of each simulation
    reader: Reader
    noises: list[str]  # of each column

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
        table = _gathered(blocks, region.with_margin(), most_rows)
        if len(table) < FEWEST_SIMULATIONS:
            return None
        u, rows = table.u, _rows(table.summaries)
        features, k = (
            Features.of(u[:20_000], support_of(prior)),
            rows.values.shape[1] - len(design.names),
        )
        chosen = np.arange(len(rows.values)) < 50_000
        for y in rows.values.T:  # a rare category may first appear much later
            chosen[np.unique(y, return_index=True)[1][: 2 * FEW_VALUES]] = True
        f = features(u[rows.owner[chosen]])
        columns = [Column.of(j, rows.values[chosen, j], f, gaps > 0) for j in range(k)]
        columns.sort(key=lambda column: not column.is_categorical)

        given = rows.covariates(k, design.has_memory)[chosen].T
        factors = [*design.factors, rows.lengths.max() <= FEW_VALUES] + [False] * len(given)
        covariates = list(map(Covariate.of, given, factors))
        if gaps:
            rows.values[:, :k][stream(0, "gaps").random((len(rows.values), k)) < gaps] = np.nan
        noises = [LOGISTICS if column.step else NORMALS for column in columns]
        reader = Reader(features, columns, covariates, design.has_memory)
        return cls(u, rows, ~split(table.row, HELD_OUT)[0], reader, noises)

    @cached_property
    def f(self) -> Array:
        return self.reader.features(self.u).astype(np.float32)

    def screened(self, steps: int, seed: int, runtime: Runtime) -> "RowTrainingSet":
        """With the transform and the noise of each column that do best after a short training.

        Normal noise has less to learn, and stays right on real data that the simulator only
        resembles. So a mixture must clearly beat it.
        """
        best = self
        for j, column in enumerate(self.reader.columns):
            if column.is_categorical:
                continue
            plain = [column.untransformed(self.rows.values[:50_000, column.place])]
            options = [
                best._with(j, own, noise)
                for own in plain * bool(column.transform.floor.any()) + [column]
                for noise in ([LOGISTICS] if column.step else NOISES)
            ]
            if len(options) > 1:
                losses = [
                    option._factor(
                        j, ~self.validation, min(steps, SCREENING_STEPS), seed + i, runtime
                    )[1]
                    + NOTICEABLE * NOISES.index(option.noises[j])
                    for i, option in enumerate(options)
                ]
                runtime.log(f"Column {column.place + 1}'s losses: {np.round(losses, 3)}.")
                best = options[int(np.argmin(np.nan_to_num(losses, nan=np.inf)))]
        return best

    def _with(self, j: int, column: Column, noise: str) -> "RowTrainingSet":
        columns, noises = list(self.reader.columns), list(self.noises)
        columns[j], noises[j] = column, noise
        return replace(self, reader=replace(self.reader, columns=columns), noises=noises)

    def fit(self, training: Array, steps: int, seed: int, runtime: Runtime) -> RowLikelihood:
        """From the simulations that `training` marks."""
        columns = range(len(self.reader.columns))
        factors = [self._factor(j, training, steps, seed, runtime)[0] for j in columns]
        return RowLikelihood(self.reader, factors)

    def _factor(
        self, j: int, training: Array, steps: int, seed: int, runtime: Runtime
    ) -> tuple[ColumnLikelihood, float]:
        """And its loss on the validation set, in the data's units."""
        reader, column, length = self.reader, self.reader.columns[j], self.rows.lengths.mean()
        previous = reader.told(self.rows.values[:1], j).shape[1] * reader.has_memory
        start = self._least_squares(j, np.flatnonzero(training))
        factor = ColumnLikelihood(column, start, self.noises[j], previous, {})
        settings = NetworkSettings(
            max_steps=max(1, steps // 3 if column.is_categorical and not previous else steps),
            batch_size=max(8, int(BATCH_ROWS / length)) if previous else BATCH_TRIALS,
            learning_rate=0.012,
        )
        held_out = np.flatnonzero(self.validation)[: max(20, int(VALIDATION_ROWS / length))]
        name = f"likelihood of column {column.place + 1}, {steps} steps, seed {seed}"
        with reproducible(seed):
            objective = _Objective(factor, self, j)
            first = {name: x.copy() for name, x in weights_of(objective.network).items()}
            train(objective, np.flatnonzero(training), held_out, settings, seed, runtime, name)

        # Where least squares is already right, training has only added noise.
        batch, y = objective.batches(held_out), self.rows[held_out].values[:, column.place]
        options = [replace(factor, weights=x) for x in (weights_of(objective.network), first)]
        terms = np.array([x.bind(batch, y)(self.f[None, held_out])[0] for x in options])
        losses = -np.fmax(terms, np.nanmedian(terms) - objective.ceiling).mean(1)
        return options[losses.argmin()], float(losses.min())

    def _least_squares(self, j: int, training: Array) -> Regression:
        """Iteratively reweighted. The log noise is fitted by Fisher scoring."""
        column, features = self.reader.columns[j], self.f.shape[1]
        width = 1 + self.reader.context(self.rows[training[:1]], j).shape[1]
        used = np.zeros((features, width), bool)
        used[0] = used[:, : max(1, MOST_REGRESSORS // features)] = True
        some = training[: max(50, int(REGRESSION_VALUES / used.sum() / self.rows.lengths.mean()))]
        rows, slopes = self.rows[some], np.zeros(used.shape)
        y = rows.values[:, column.place]
        usable = (column.kind(y) == len(column.atoms)) & ~np.isnan(y)
        if usable.sum() < 5 * used.sum():
            used[:, 1:] = False
        if usable.sum() < 5 * used.sum():
            return Regression(slopes, np.zeros(features + width - 1))
        f, x = self.f[some[rows.owner[usable]]], self.reader.context(rows, j)[usable]
        a, b = np.nonzero(used)
        regressors, scales = f[:, a] * np.c_[np.ones(len(x)), x][:, b], np.c_[f, x].astype(float)
        z = column.standardised(y + column.step * stream(0, "cells").uniform(-0.5, 0.5, len(y)))[
            usable
        ]
        weights, log_noise = 1 / (1 + z**2 + (f**2).mean(1)), None
        for _ in range(REWEIGHTINGS):
            slopes[used] = regression(regressors, z[:, None], weights / weights.mean())[:, 0]
            size = np.abs(z - regressors @ slopes[used]) + 1e-6
            if log_noise is None:
                response = np.log(size) + 0.635  # the mean of −log |ε| for normal noise
            else:
                response = log_noise + (np.minimum(size / np.exp(log_noise), 4) ** 2 - 1) / 2
            spread = regression(scales, response[:, None], np.ones(len(z)))[:, 0]
            log_noise = (scales @ spread).clip(-15, 15)
            weights = 1 / np.maximum(np.exp(log_noise), size / 4) ** 2
        return Regression(slopes, spread)


class _Objective(Objective):
    # Many rows add up gains that are too small for the validation set to show. So only a loss
    # that has clearly risen is a stall.
    progress = -0.003

    def __init__(self, factor: ColumnLikelihood, training_set: RowTrainingSet, j: int) -> None:
        super().__init__(factor.untrained(), [np.empty((0, 1))])
        self.f, self.rows = training_set.f, training_set.rows
        self.batches = training_set.reader.batches(self.rows, j)
        self.is_known = ~np.isnan(self.rows.values[:, factor.column.place])

    def _losses(self, weights: Array, rows: Array) -> Tensor:
        self.assign(weights)
        losses = -self.network(tensor(self.f[None, rows]), self.batches(rows))[0]
        return losses[self.is_known[self.rows.index(rows)]]


def _gathered(blocks: Blocks, region: Region, most: int) -> Table:
    """The first valid simulations in the region, as far as `most` rows."""
    kept, total = list[Table](), 0
    for block in blocks():
        block = block[block.valid & region.contains(block.u)]
        ends = total + _lengths(block.summaries).cumsum()
        kept.append(block[ends <= most])
        if (total := ends.max(initial=total)) >= most:
            break
    return Table(*map(np.concatenate, zip(*(vars(x).values() for x in kept), strict=True)))


def _lengths(records: Array) -> Array:
    """A trial is one row. Any other record begins with its number of rows."""
    if records.dtype == object:
        return np.array([record[0] for record in records], int)
    return np.ones(len(records), int)


def _rows(records: Array) -> Rows:
    lengths = _lengths(records)
    values = np.concatenate([x[1:] for x in records]) if records.dtype == object else records
    return Rows(values.reshape(lengths.sum(), -1), lengths)
