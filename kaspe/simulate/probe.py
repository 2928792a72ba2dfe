"""A few trial simulations, to find a model's faults before any long job starts."""

from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import KaspeError
from kaspe.simulate.priors import Prior
from kaspe.simulate.simulator import Simulator

MOST_TRIALS = 20


@dataclass(frozen=True)
class Trial:
    example: Array  # a few data sets
    frozen: bool  # the same θ gave the same data under another seed
    calls: int


def probe(prior: Prior, simulator: Simulator, rng: np.random.Generator) -> Trial:
    check_prior(prior, rng)
    calls = 0
    for _ in range(MOST_TRIALS):  # a simulator that is allowed to fail may need several tries
        theta = prior.sample(3, rng)
        example, calls = simulator(theta, rng), calls + 3
        if simulator.shape is not None:
            break
    else:
        raise KaspeError(f"The simulator failed on each of {calls} draws. The lines above say why.")
    simulator(theta[:2], rng)  # another batch size exposes a shape that depends on it
    calls += 2
    # Discrete data can repeat by chance, so sameness has to survive a larger trial.
    frozen = np.array_equal(example, simulator(theta, rng), equal_nan=True)
    calls += 3
    if frozen:
        theta = prior.sample(40, rng)
        first, second = simulator(theta, rng), simulator(theta, rng)
        frozen = (
            np.array_equal(first, second, equal_nan=True)
            and len(np.unique(first[np.isfinite(first)])) > 1
        )
        calls += 80
    return Trial(example, bool(frozen), calls)


def check_prior(prior: Prior, rng: np.random.Generator) -> None:
    theta = prior.sample(20, rng)
    if np.any(prior.log_prob(theta) == -np.inf):
        raise KaspeError(
            "The prior's log_prob is −inf or NaN at its own draws. Make it agree with sample."
        )
    for name, values in zip(prior.names, theta.T, strict=True):
        if np.ptp(values) == 0 or np.all((values == np.round(values)) & (np.abs(values) < 1e12)):
            raise KaspeError(
                f"The prior of {name!r} is discrete or constant, and kaspe fits continuous "
                "parameters only. Give it a continuous prior and round it inside the simulator, "
                "or fix it there."
            )
