"""A few trial simulations, to find a model's faults before any long job starts."""

import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.data.form import Form, as_records, padded
from kaspe.errors import KaspeError, WorkerError
from kaspe.model.conditions import MissingConditionError
from kaspe.model.contract import Returned
from kaspe.model.prior_checks import check_prior
from kaspe.model.priors import Prior, all_names, with_constants
from kaspe.model.simulator import Simulator
from kaspe.seeds import draw_seed

MOST_TRIALS, SURVEY = 20, 10  # batches of three
GENERATOR = re.compile(r"(?i)rn[gd]|rand|gen|^_|^r?s?$|^args$")


@dataclass(frozen=True)
class Call:
    """One call of a simulator, with all that it takes to make it again."""

    theta: Array
    generator: str  # its state before the call, as JSON
    y: Array

    def replayed(self, simulator: Simulator) -> Array:
        rng = np.random.default_rng()
        rng.bit_generator.state = json.loads(self.generator)
        return padded(simulator(self.theta, rng))


@dataclass(frozen=True)
class Probe:
    example: Array  # a few data sets
    frozen: bool  # the same θ gave the same data under another seed
    calls: int
    labels: list[str] = field(default_factory=list)  # of the last axis, if the data have any
    adapts: bool = False  # to the size of the observed data
    flat: bool = False  # lines of numbers, which take the shape of the observed data
    form: str | None = None  # as text, unless the data are one array of one shape
    size: int | None = None  # of the observed data
    per_trial: bool = False
    axes: str | None = None  # as text, if the simulator names or labels any
    has_conditions: bool = False  # it makes whole data sets, under conditions for each row
    first_call: Call | None = None  # which a later run replays, to see a change

    @property
    def is_by_row(self) -> bool:
        """Whether the data are tables of any length, whose likelihood is learned row by row."""
        return self.per_trial or self.has_conditions

    @property
    def records(self) -> Array:
        ragged = self.form and Form.parse(self.form).ragged
        return as_records(list(self.example)) if ragged else self.example


def probe(prior: Prior, simulator: Simulator, rng: np.random.Generator) -> Probe:
    check_prior(prior, rng)
    try:
        return _trial(prior, simulator, rng)
    except MissingConditionError:
        raise
    except KaspeError as error:
        raise KaspeError(f"{_likely_cause(prior, simulator, rng)}{error}") from None


def _likely_cause(prior: Prior, simulator: Simulator, rng: np.random.Generator) -> str:
    """A mistake in how the simulator is declared, which its own traceback would not show."""
    if simulator.form is None and not GENERATOR.search(second := simulator.arguments[1]):
        return (
            f"simulate is called as simulate(theta, rng), so its argument {second!r} got a random "
            "generator. If it expects something else, put rng before it.\n"
        )
    if simulator.has_conditions and simulator.form is None and not simulator.row_by_row:
        return (
            "simulate is given θ of shape (n, d), and conditions of shape (n, rows). If it is "
            "written for one θ, put @kaspe.one_at_a_time above it.\n"
        )
    if (
        not simulator.row_by_row
        and not simulator.is_program
        and _takes_one_theta(prior, simulator, rng)
    ):
        d = len(all_names(prior))
        return (
            f"simulate runs on one θ of shape ({d},), but is given a batch of shape (n, {d}). If "
            "it is written for one θ, put @kaspe.one_at_a_time above it.\n"
        )
    return ""


def _takes_one_theta(prior: Prior, simulator: Simulator, rng: np.random.Generator) -> bool:
    """Whether it fails on a batch whose every draw it can simulate alone."""

    def result(theta: Array) -> Returned | None:
        with suppress(KaspeError, WorkerError):
            return simulator.unchecked(theta, draw_seed(rng))
        return None

    batch = with_constants(prior, prior.sample(len(all_names(prior)) + 2, rng))
    if not all(map(result, batch)):
        return False
    together = result(batch)
    return together is None or any(
        not np.iterable(part) or len(part) != len(batch) for part in together.parts.values()
    )


def _trial(prior: Prior, simulator: Simulator, rng: np.random.Generator) -> Probe:
    for _ in range(MOST_TRIALS):  # a simulator that is allowed to fail may need several tries
        theta = prior.sample(3, rng)
        state = json.dumps(rng.bit_generator.state)
        example = simulator(theta, rng)
        if simulator.form:
            break
    else:
        raise KaspeError(
            f"The simulator failed or returned None on each of {3 * MOST_TRIALS} draws. Its output "
            "says which."
        )
    first = Call(theta, state, padded(example))
    simulator(theta[:2], rng)  # another batch size exposes a shape that depends on it
    for _ in range(SURVEY):  # lengths that vary can agree by chance
        if (
            not simulator.listed
            or simulator.form.ragged
            or math.prod(simulator.form.shape) == simulator.size
        ):
            break
        simulator(prior.sample(3, rng), rng)
    simulator.exploring = False
    if simulator.form.ragged:  # which the example may not have known
        example = simulator(theta, rng)
    example = padded(example)
    # Discrete data can repeat by chance, so sameness has to survive a larger trial.
    frozen = np.array_equal(example, padded(simulator(theta, rng)), equal_nan=True)
    if frozen:
        theta = prior.sample(40, rng)
        once, again = (padded(simulator(theta, rng)) for _ in range(2))
        varies = len(np.unique(once[np.isfinite(once)])) > 1
        frozen = np.array_equal(once, again, equal_nan=True) and varies
    calls = sum(rows for rows, _ in simulator.timings)
    form, facts = simulator.form, (simulator.labels, simulator.adapts, simulator.is_program)
    text = None if form.plain else form.text
    found = Probe(example, bool(frozen), calls, *facts, text, simulator.size, simulator.per_trial)
    return replace(found, has_conditions=simulator.has_conditions, first_call=first)
