"""The pilot run: a scale for each summary, and the curve a(h) = mean K((sᵢ − s₀) / h)."""

from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import KaspeError
from kaspe.method.kernel.shapes import log_kernel
from kaspe.method.pilot.isolation import isolation
from kaspe.method.simulate.table import Blocks, first_valid
from kaspe.scaling import SAMPLE_VALUES, centre_and_scale

# Distances are counted in bins 0.2% wide, so that a table of any length fits in memory.
BINS_PER_E, LOG_RANGE = 500, 120
FARTHEST = 1e50


@dataclass(frozen=True)
class Metric:
    """The distance from the observed summary, over the columns that carry information."""

    observed: Array
    columns: Array
    scale: Array

    def __call__(self, summaries: Array) -> Array:
        with np.errstate(all="ignore"):
            deviations = (summaries[:, self.columns] - self.observed[self.columns]) / self.scale
            distance = np.minimum(np.sqrt(np.einsum("nk,nk->n", deviations, deviations)), FARTHEST)
        return np.where(np.isfinite(summaries).all(1), distance, np.inf)


@dataclass(frozen=True)
class Pilot:
    metric: Metric
    distances: Array  # of the occupied bins, ascending
    counts: Array
    invalid: int
    constant: Array  # for each summary: whether it never varies
    copy_of: Array  # the earlier column that it repeats, or −1
    rarity: Array  # the fraction of simulations at or beyond its observed value, on the rarer side
    isolation: float  # the fraction of simulations at least as isolated as the observation

    @property
    def valid(self) -> int:
        return int(self.counts.sum())

    def acceptance(self, bandwidth: float, shape: str) -> float:
        """a(h), as a fraction of the valid simulations."""
        heights = np.exp(log_kernel(shape, self.distances, bandwidth))
        return float(self.counts @ heights / self.valid)

    def curve(self, shape: str) -> Array:
        """Rows of (h, a(h)), from a few accepted simulations to nearly all."""
        rates = min(0.01, 5 / self.valid), 0.98
        low, high = (min(self.bandwidth(rate, shape), FARTHEST) for rate in rates)
        bandwidths = np.geomspace(low / 2, 2 * high, 100)
        return np.array([(h, self.acceptance(h, shape)) for h in bandwidths])

    def bandwidth(self, acceptance: float, shape: str) -> float:
        """The h with a(h) = acceptance. If exact ties exceed that, one that keeps just them."""
        positive = self.distances[self.distances > 0]
        if acceptance >= 1 or not len(positive):
            return np.inf
        low, high = positive[0] / 10, positive[-1] * 1e4
        while high > 1.0001 * low:
            middle = np.sqrt(low * high)
            low, high = (
                (middle, high) if self.acceptance(middle, shape) < acceptance else (low, middle)
            )
        return float(high * (1 + 1 / BINS_PER_E) if shape == "uniform" else high)


def run_pilot(blocks: Blocks, observed: Array, scale: str, unit: Metric | None = None) -> Pilot:
    """With `unit`, the summaries keep the scales that they have there."""
    sample = first_valid(blocks, min(100_000, SAMPLE_VALUES // len(observed))).summaries
    centre, spread = centre_and_scale(sample)
    copy_of = _copies((sample - centre) / spread)
    lowest, highest = np.full((2, len(observed)), [[np.inf], [-np.inf]])
    sides, invalid = np.zeros((2, len(observed))), 0
    for block in blocks():
        s = block.summaries[block.valid]
        invalid += len(block) - len(s)
        lowest = np.minimum(lowest, s.min(0, initial=np.inf))
        highest = np.maximum(highest, s.max(0, initial=-np.inf))
        sides += [(s <= observed).sum(0), (s >= observed).sum(0)]
        _confirm(copy_of, (s - centre) / spread)
    constant = highest - lowest <= 1e-15 * np.abs(highest)
    columns = np.flatnonzero(~constant & (copy_of < 0))
    if not len(columns):
        raise KaspeError(
            "Every summary has the same value in every simulation, so the data say nothing about "
            "the parameters. Check that the simulator uses theta, and that the summary uses y."
        )
    metric = Metric(observed, columns, spread[columns] if scale == "mad" else np.ones(len(columns)))
    if unit:
        scales = np.ones(len(observed))
        scales[columns], scales[unit.columns] = metric.scale, unit.scale
        metric = Metric(observed, columns, scales[columns])
    distances, counts = _histogram(blocks, metric)
    rarity, z = sides.min(0) / counts.sum(), (observed - centre) / spread
    rarity[constant & np.isclose(observed, highest, rtol=1e-9, atol=0)] = 1
    for j in np.flatnonzero(copy_of >= 0):  # an observed copy has to repeat its original too
        deviations = np.abs(z)[[j, copy_of[j]]]
        rarity[j] *= np.isclose(deviations[0], deviations[1], rtol=1e-3, atol=1e-3)
    p_value = isolation((sample[:, columns] - centre[columns]) / spread[columns], z[columns])
    return Pilot(metric, distances, counts, invalid, constant, copy_of, rarity, p_value)


def _copies(standardised: Array) -> Array:
    """Columns that repeat an earlier one, in any units."""
    signature = np.round(np.abs(standardised).mean(0), 8)
    _, first, group = np.unique(signature, return_index=True, return_inverse=True)
    copy_of = np.where((first[group] < np.arange(len(group))) & (signature > 0), first[group], -1)
    _confirm(copy_of, standardised)
    return copy_of


def _confirm(copy_of: Array, standardised: Array) -> None:
    for j in np.flatnonzero(copy_of >= 0):
        copy, original = standardised[:, j], standardised[:, copy_of[j]]
        if not any(np.allclose(copy, sign * original, rtol=1e-12, atol=1e-12) for sign in (1, -1)):
            copy_of[j] = -1


def _histogram(blocks: Blocks, metric: Metric) -> tuple[Array, Array]:
    middle = BINS_PER_E * LOG_RANGE
    counts = np.zeros(2 * middle + 1, int)
    for block in blocks():
        distance = metric(block.summaries)
        with np.errstate(divide="ignore"):
            bins = np.round(BINS_PER_E * np.log(distance[np.isfinite(distance)]))
        np.add.at(counts, bins.clip(-middle, middle).astype(int) + middle, 1)
    occupied = np.flatnonzero(counts)
    return np.exp((occupied - middle) / BINS_PER_E) * (occupied > 0), counts[occupied]
