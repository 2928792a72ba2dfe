"""Bernoulli weights: wᵢ = 1 with probability K((sᵢ − s₀) / h), for one bandwidth or several."""

from dataclasses import dataclass, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import KaspeError
from kaspe.method.kernel.shapes import log_kernel
from kaspe.method.pilot.curve import Metric, Pilot
from kaspe.method.simulate.table import Blocks, chosen, gather
from kaspe.settings import KernelSettings

FEWEST_ACCEPTED = 50
ENOUGH_ACCEPTED = 2000
ACCEPTANCE_RATIO = 5  # each automatic kernel accepts a fifth as many as the one before
MOST_ROWS, MOST_VALUES = 250_000, 125_000_000  # what the widest automatic kernel may accept


@dataclass(frozen=True)
class Weights:
    """One uniform number serves all of a simulation's weights, so the accepted sets are nested."""

    bandwidths: Array  # descending
    position: Array  # of each simulation that the widest kernel accepts
    depth: Array  # how many of the kernels accept it
    distance: Array  # of its summary from the observed one

    @property
    def effective_sample_sizes(self) -> Array:
        """Σ wᵢ for each bandwidth."""
        return np.array([np.sum(self.depth > i) for i in range(len(self.bandwidths))])


def _most_rows(pilot: Pilot) -> int:
    return min(MOST_ROWS, MOST_VALUES // len(pilot.metric.observed))


def choose_bandwidths(pilot: Pilot, kernel: KernelSettings) -> Array:
    if kernel.bandwidth is not None:
        return np.array([kernel.bandwidth])
    if kernel.acceptance != "auto":
        return np.array([pilot.bandwidth(kernel.acceptance, kernel.form)])
    rates = [min(1, _most_rows(pilot) / pilot.valid)]
    while rates[-1] / ACCEPTANCE_RATIO * pilot.valid >= ENOUGH_ACCEPTED and len(rates) < 3:
        rates.append(rates[-1] / ACCEPTANCE_RATIO)
    return np.unique([pilot.bandwidth(rate, kernel.form) for rate in rates])[::-1]


def draw_weights(
    blocks: Blocks, pilot: Pilot, kernel: KernelSettings, rng: np.random.Generator
) -> Weights:
    bandwidths = choose_bandwidths(pilot, kernel)
    positions, depths, distances, start = [], [], [], 0
    for block in blocks():
        distance = pilot.metric(block.summaries)
        probability = np.exp(log_kernel(kernel.form, distance, bandwidths[:, None]))
        depth = (rng.random(len(block)) < probability).sum(0, dtype=np.uint8)
        positions.append(start + np.flatnonzero(depth))
        depths.append(depth[depth > 0])
        distances.append(distance[depth > 0])
        start += len(block)
    weights = Weights(bandwidths, *map(np.concatenate, (positions, depths, distances)))
    if len(weights.position) < FEWEST_ACCEPTED:
        raise KaspeError(_too_few(len(weights.position), pilot, kernel))
    return weights


def flat_weights(blocks: Blocks, pilot: Pilot) -> Weights:
    """K ≡ 1 on the valid simulations, so that a fit owes nothing to any one data set."""
    valid = np.flatnonzero(np.concatenate([block.valid for block in blocks()]))
    valid = valid[: _most_rows(pilot)]
    if len(valid) < FEWEST_ACCEPTED:
        raise KaspeError(_too_few(len(valid), pilot, KernelSettings()))
    return Weights(np.array([np.inf]), valid, np.ones(len(valid), np.uint8), np.zeros(len(valid)))


def _too_few(accepted: int, pilot: Pilot, kernel: KernelSettings) -> str:
    problem = (
        f"The kernel accepts {accepted} of {pilot.valid} valid simulations, and training needs at "
        f"least {FEWEST_ACCEPTED}."
    )
    if pilot.valid < 2 * FEWEST_ACCEPTED:
        return f"{problem} Raise simulations."
    rate = min(0.75, ENOUGH_ACCEPTED / pilot.valid)
    return (
        f"{problem} A bandwidth of {pilot.bandwidth(rate, kernel.form):.3g} would accept about "
        f"{rate * pilot.valid:.0f}. Set that, or kernel: {{acceptance: auto}}."
    )


def accepted(blocks: Blocks, weights: Weights, metric: Metric) -> tuple[Array, Array, Array, Array]:
    """u, the informative summaries, the row number and the distance of each accepted simulation."""
    rows = chosen(blocks, weights.position)
    informative = (replace(b, summaries=b.summaries[:, metric.columns]) for b in rows)
    table = gather(informative, len(weights.position))
    return table.u, table.summaries, table.row, weights.distance
