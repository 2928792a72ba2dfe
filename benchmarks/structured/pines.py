"""A Strauss process: p(points) ∝ intensity^(their number) interaction^(pairs within 7).

The data are 71 pine saplings in a window of 96 by 100 decimetres (Strand 1972; Ripley 1981).
Nothing outside the window acts on them.
"""

from functools import partial
from pathlib import Path

import numba
import numpy as np
from scipy import stats
from scipy.spatial.distance import pdist

from benchmarks.intractable.problem import Array, Problem, Rng, read_columns, simulated
from benchmarks.structured.bits import next_uniform, random_states
from benchmarks.structured.exponential_family import BridgeSampler

WIDTH, HEIGHT, RADIUS = 96.0, 100.0, 7.0
SWEEPS = 16  # a sweep has a step for each point that there would be without interaction
PRIOR = {"intensity": stats.uniform(0.002, 0.058), "interaction": stats.uniform(0, 1)}
TYPICAL = [0.02, 0.2]


def statistics(patterns: list[Array]) -> Array:
    return np.array([(len(points), np.sum(pdist(points) <= RADIUS)) for points in patterns])


def simulate(theta: Array, rng: Rng, area: float = 1, sweeps: int = SWEEPS) -> list[Array]:
    width, height = np.sqrt(area) * WIDTH, np.sqrt(area) * HEIGHT
    states = random_states(len(theta), rng)
    return [
        rng.permutation(_births_and_deaths(intensity, interaction, width, height, sweeps, state))
        for (intensity, interaction), state in zip(theta, states, strict=True)
    ]


@numba.njit(cache=True, fastmath=True)
def _births_and_deaths(
    intensity: float, interaction: float, width: float, height: float, sweeps: int, state: np.uint64
) -> Array:
    """Metropolis–Hastings from an empty window (Geyer and Møller 1994)."""
    rate = intensity * width * height
    steps = sweeps * int(rate + 20)
    x, y, n = np.empty(steps, np.float32), np.empty(steps, np.float32), 0
    for _ in range(steps):
        state, move = next_uniform(state)
        state, u = next_uniform(state)
        if move < 0.5:
            state, up = next_uniform(state)
            x[n], y[n] = 2 * move * width, up * height
            if u * (n + 1) < rate * interaction ** _near(x, y, n, n):
                n += 1
        elif n > 0:
            i = int((2 * move - 1) * n)
            if u * rate < n or u * rate * interaction ** (_near(x, y, n, i) - 1) < n:
                n -= 1
                x[i], y[i] = x[n], y[n]
    return np.column_stack((x[:n], y[:n])).astype(np.float64)


@numba.njit(cache=True, fastmath=True, inline="always")
def _near(x: Array, y: Array, n: int, i: int) -> int:
    """How many of the first n points are within the radius of point i."""
    count = np.float32(0)
    for j in range(n):
        dx, dy = x[j] - x[i], y[j] - y[i]
        count += np.float32(dx * dx + dy * dy < np.float32(RADIUS**2))
    return int(count)


def _like_simulated(points: Array) -> Array:
    """Undo the file's sorting and rounding to decimetres, but keep the sufficient statistics."""
    rng = np.random.default_rng(1)
    while True:
        moved = rng.permutation(points) + rng.uniform(-0.5, 0.5, points.shape)
        if np.array_equal(*statistics([points, moved])):
            return moved


def problem(data: Path | None = None, area: float = 1) -> Problem:
    """Without `data`, the points are simulated, in a window of `area` times the real one's area."""
    simulator = partial(simulate, area=area)
    if data is None:
        y = simulated(simulator, TYPICAL)
    elif area == 1:
        y = _like_simulated(read_columns(data / "swedish_pines.csv", "x", "y"))
    else:
        raise ValueError("The real pines have an area of 1. Leave out the data to simulate some.")
    return Problem(PRIOR, simulator, y, None, TYPICAL, sampler=BridgeSampler(statistics, np.log))
