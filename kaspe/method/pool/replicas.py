"""Checks of a data set against the model, from simulations that have already been made.

The simulations that are nearest to the posterior in θ stand in for its predictive replicas.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.diagnostics.model import check_conflict, check_predictive
from kaspe.diagnostics.verdict import Check
from kaspe.method.pilot.curve import run_pilot
from kaspe.method.pool.conditioning import BAND_LEVELS, Predictive
from kaspe.method.pool.learning import Data
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Table, first_valid

MOST_ROWS, MOST_VALUES = 6000, 1_500_000
REPLICAS = 400  # for one data set


@dataclass(frozen=True)
class Replicas:
    table: Table  # its data are flattened
    is_truncated: bool  # they were drawn from a part of the prior

    @classmethod
    def of(cls, data: Data, region: Region) -> "Replicas":
        table = first_valid(data.fitted, min(MOST_ROWS, 300 + MOST_VALUES // data.observed.size))
        flat = replace(table, summaries=table.summaries.reshape(len(table), -1))
        return cls(flat, bool(region.truncations))

    def check(self, posterior: Density, observed: Array, labels: Sequence[str]) -> list[Check]:
        """For conflict with the prior, and then with the posterior predictive distribution."""
        table, observed = self.table, observed.ravel()
        labels = labels or [f"summary {j + 1}" for j in range(len(observed))]
        conflict = check_conflict(run_pilot(lambda: [table], observed, "mad"), labels)
        if (
            self.is_truncated and conflict.status == "failed"
        ):  # the rest of the prior might reach it
            conflict = replace(conflict, status="warning")
        return [conflict, check_predictive([(self.near(posterior).summaries, observed, labels)])]

    def near(self, posterior: Density) -> Table:
        order = np.argsort(-posterior.log_prob(self.table.u))
        return self.table[order[: min(REPLICAS, len(order) // 4)]]

    def bands(self, posterior: Density, observed: Array, rng: np.random.Generator) -> Predictive:
        """The replicas' θ are more scattered than the posterior's, which a regression corrects."""
        near = self.near(posterior)
        x = np.column_stack([np.ones(len(near)), near.u])
        slopes = np.linalg.lstsq(x, y := near.summaries, rcond=None)[0][1:]
        moved = (y + (posterior.sample(len(near), rng) - near.u) @ slopes).clip(y.min(0), y.max(0))
        bands = np.quantile(moved, BAND_LEVELS, axis=0)
        return Predictive(observed, bands.reshape(-1, *observed.shape))
