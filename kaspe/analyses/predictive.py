"""A simulator's output at given parameters: new data from the posterior, or a scenario."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.data.form import Parts
from kaspe.density.distribution import Distribution
from kaspe.diagnostics.model import Constants
from kaspe.errors import KaspeError, WorkerError
from kaspe.model.conditions import Given
from kaspe.model.priors import Prior, all_names, constants_of
from kaspe.model.seeded import Seeded
from kaspe.model.simulator import Simulate


@dataclass(frozen=True)
class SimulatorInputs:
    """What a simulator is given besides the parameters."""

    constants: Constants | None = None
    places: Array = field(default_factory=lambda: np.empty(0, int))  # theirs, among the columns
    observed_size: int | None = None
    # Draws of a subject's θ, for a population or a subject, whose parameters are not just those.
    theta: Array | None = None

    @classmethod
    def of(
        cls, prior: Prior, observed_size: int | None, theta: Array | None = None
    ) -> "SimulatorInputs":
        constants = constants_of(prior)
        places = np.flatnonzero([name in constants for name in all_names(prior)])
        return cls(Constants.of(constants), places, observed_size, theta)

    def layout(self, names: list[str]) -> dict[str, float | None]:
        """The simulator's columns: the value of a constant, and None for a parameter."""
        columns: list[tuple[str, float | None]] = [(name, None) for name in names]
        if (known := self.constants) and self.theta is None:
            constants = zip(known.columns.split("\n"), known.values.tolist(), strict=True)
            for place, constant in zip(self.places, constants, strict=True):
                columns.insert(place, constant)
        return dict(columns)

    def sample(self, posterior: Distribution, n: int, rng: np.random.Generator) -> Array:
        if not isinstance(n, int | np.integer) or n < 1:
            raise KaspeError(f"n is {n!r:.40}. Give the number of data sets, such as 1000.")
        if self.theta is None:
            return posterior.sample(n, rng)
        return rng.choice(self.theta, n, replace=n > len(self.theta))

    def complete(self, theta: Array) -> Array:
        if not self.constants:
            return theta
        before = self.places - np.arange(len(self.places))
        return np.insert(theta, before, self.constants.values, axis=1)


def simulate_at(
    simulate: Simulate,
    theta: Array,
    rng: np.random.Generator,
    inputs: SimulatorInputs,
    conditions: Mapping[str, Any] | None = None,
    trials: int | None = None,
) -> Parts:
    """One data set for each row of θ. A `per_trial` simulator makes one trial, or several."""
    if not callable(simulate):
        raise KaspeError(f"simulate must be a function of (theta, rng), and is {simulate!r:.60}.")
    n, theta, columns = len(theta), inputs.complete(theta), _columns(conditions, trials)
    rows = next((len(x) for x in columns.values() if x.ndim), trials)
    each = {name: np.tile(np.resize(x, rows or 1), (n, 1)) for name, x in columns.items()}
    if per_trial := getattr(simulate, "per_trial", False):
        theta, each = theta.repeat(rows or 1, axis=0), {k: x.ravel() for k, x in each.items()}
    keywords = _keywords(simulate, each, inputs.observed_size)

    def call(theta: Array, rng: np.random.Generator) -> Any:
        result = simulate(theta, rng, **keywords)
        return _with_nans(result) if getattr(simulate, "one_at_a_time", False) else result

    try:
        returned = Seeded(call, simulate, None).call(theta, int(rng.integers(2**63)))
    except WorkerError as error:
        raise KaspeError(f"The simulator failed.\n{error}\n{_given(theta)}") from None
    if returned is None:
        raise KaspeError("simulate returned None. End it with a return statement.")
    for part in returned.parts.values():
        if not np.iterable(part) or len(part) != len(theta):
            count = len(part) if np.iterable(part) else "no"
            raise KaspeError(f"simulate returned {count} rows, not one for each θ. {_given(theta)}")
    if not (per_trial and rows):
        return returned.parts
    return {k: np.reshape(x, (n, rows, *np.shape(x)[1:])) for k, x in returned.parts.items()}


def _columns(conditions: Any, trials: int | None) -> dict[str, Array]:
    if conditions is not None and not hasattr(conditions, "items"):
        raise KaspeError(
            f"conditions is {conditions!r:.40}. Give a DataFrame, or a dict of their values such "
            'as {"dose": [0, 1, 2]}.'
        )
    columns = {} if conditions is None else {str(k): np.asarray(x) for k, x in conditions.items()}
    shapes = {x.shape for x in columns.values() if x.ndim} | ({(trials,)} if trials else set())
    if len(shapes) > 1 or any(len(shape) > 1 or not shape[0] for shape in shapes):
        found = ", ".join(f"{name!r} has shape {x.shape}" for name, x in columns.items())
        raise KaspeError(
            f"conditions: {found}{f', for {trials} trials' * bool(trials)}. Give each of them one "
            "value, or one for each row of a data set."
        )
    return columns


def _keywords(simulate: Simulate, conditions: dict[str, Array], size: int | None) -> dict[str, Any]:
    arguments = inspect.signature(simulate).parameters
    required = {name for name, each in arguments.items() if each.default is each.empty}
    if conditions and "conditions" not in arguments:
        raise KaspeError(
            "There are conditions, but simulate takes none. Define it as "
            "simulate(theta, rng, conditions)."
        )
    if "conditions" in required and not conditions:
        raise KaspeError('simulate takes conditions. Give them, as in conditions={"dose": [0, 1]}.')
    keywords: dict[str, Any] = {"conditions": Given(conditions)} if conditions else {}
    if "observed_size" in required and not size:
        raise KaspeError(
            "simulate takes observed_size, which is not known here. Give that argument a default."
        )
    return keywords | ({"observed_size": size} if "observed_size" in required else {})


def _with_nans(draws: list[Any]) -> list[Any]:
    """A function of one θ may give None or a lone NaN for an invalid draw."""

    def is_invalid(draw: Any) -> bool:
        return draw is None or (isinstance(draw, float) and np.isnan(draw))

    def blank(draw: Any) -> Any:
        if isinstance(draw, Mapping):
            return {name: blank(part) for name, part in draw.items()}
        return np.full(np.shape(draw), np.nan)

    valid = [draw for draw in draws if not is_invalid(draw)]
    return [blank(valid[0]) if valid and is_invalid(draw) else draw for draw in draws]


def _given(theta: Array) -> str:
    return (
        f"It is called as simulate(theta, rng), and theta had shape {theta.shape}. If it is "
        "written for one θ, put @kaspe.one_at_a_time above it."
    )
