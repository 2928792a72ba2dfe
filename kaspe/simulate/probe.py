"""A few trial simulations, to find a model's faults before any long job starts."""

import re
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import KaspeError
from kaspe.seeds import draw_seed
from kaspe.simulate.contract import Returned
from kaspe.simulate.priors import Prior
from kaspe.simulate.simulator import Simulator
from kaspe.workers import WorkerError

MOST_TRIALS = 20
GENERATOR = re.compile(r"(?i)rn[gd]|rand|gen|^_|^r?s?$|^args$")


@dataclass(frozen=True)
class Trial:
    example: Array  # a few data sets
    frozen: bool  # the same θ gave the same data under another seed
    calls: int
    labels: list[str] = field(default_factory=list)  # of the last axis, if the data have any
    adapts: bool = False  # to the size of the observed data
    flat: bool = False  # lines of numbers, which take the shape of the observed data


def probe(prior: Prior, simulator: Simulator, rng: np.random.Generator) -> Trial:
    check_prior(prior, rng)
    try:
        return _trial(prior, simulator, rng)
    except KaspeError as error:
        raise KaspeError(f"{_likely_cause(prior, simulator, rng)}{error}") from None


def _likely_cause(prior: Prior, simulator: Simulator, rng: np.random.Generator) -> str:
    """A mistake in how the simulator is declared, which its own traceback would not show."""
    if simulator.shape is None and not GENERATOR.search(second := simulator.arguments[1]):
        return (
            f"simulate is called as simulate(theta, rng), so its argument {second!r} got a random "
            "generator. If it expects something else, put rng before it.\n"
        )
    if (
        not simulator.row_by_row
        and not simulator.is_program
        and _takes_one_theta(prior, simulator, rng)
    ):
        return (
            f"simulate runs on one θ of shape ({len(prior.names)},), but is given a batch of shape "
            f"(n, {len(prior.names)}). If it is written for one θ, put @kaspe.one_at_a_time above "
            "it.\n"
        )
    return ""


def _takes_one_theta(prior: Prior, simulator: Simulator, rng: np.random.Generator) -> bool:
    """Whether it fails on a batch whose every draw it can simulate alone."""

    def result(theta: Array) -> Returned | None:
        with suppress(KaspeError, WorkerError):
            return simulator.unchecked(theta, draw_seed(rng))
        return None

    batch = prior.sample(len(prior.names) + 2, rng)
    if not all(map(result, batch)):
        return False
    together = result(batch)
    return together is None or together.y.shape[:1] != (len(batch),)


def _trial(prior: Prior, simulator: Simulator, rng: np.random.Generator) -> Trial:
    calls = 0
    for _ in range(MOST_TRIALS):  # a simulator that is allowed to fail may need several tries
        theta = prior.sample(3, rng)
        example, calls = simulator(theta, rng), calls + 3
        if simulator.shape is not None:
            break
    else:
        raise KaspeError(
            f"The simulator failed or returned None on each of {calls} draws. Its output says "
            "which."
        )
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
    return Trial(
        example, bool(frozen), calls, simulator.labels, simulator.adapts, simulator.is_program
    )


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
