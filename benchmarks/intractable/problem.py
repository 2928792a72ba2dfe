"""What a fit is given, and the likelihood that only the reference may see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Rng = np.random.Generator
DataSet = Any  # an array, or a dict of named arrays
Simulate = Callable[[Array, Rng], Any]  # gives an array or a list of data sets, or a dict of arrays
LogLikelihood = Callable[[Array, DataSet, Rng], Array]


@dataclass(frozen=True)
class Problem:
    prior: dict[str, Any]  # independent, continuous scipy distributions
    simulate: Simulate
    observed: DataSet
    # (θ of shape (n, d), one data set, rng) → (n,), up to a constant that is free of θ.
    # Only a particle filter uses rng: it returns the log of an unbiased estimate.
    log_likelihood: LogLikelihood | None  # None needs a `sampler`
    typical: Sequence[float]  # the θ that made the data or, for real data, one that fits them
    effective_size: int = 20_000  # of each of the reference's two runs; less where that is costly
    # Where tempering from the prior would fail: how far from `typical` to look first.
    search_radius: float | Array | None = None
    # In place of importance sampling: (problem, rng) → posterior draws, and their effective number.
    sampler: Callable[["Problem", Rng], tuple[Array, float]] | None = None


def simulated(simulate: Simulate, theta: Sequence[float], seed: int = 1) -> DataSet:
    """One data set."""
    y = simulate(np.array([theta], float), np.random.default_rng(seed))
    return {name: output[0] for name, output in y.items()} if isinstance(y, dict) else y[0]


def read_columns(file: Path, *names: str) -> Array:
    table = np.genfromtxt(file, delimiter=",", names=True)
    return np.column_stack([table[name] for name in names]).squeeze()
