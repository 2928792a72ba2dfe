"""A simulator's output at given parameters: new data from the posterior, or a scenario."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.data.axes import by_label
from kaspe.data.form import Parts
from kaspe.density.distribution import Distribution
from kaspe.diagnostics.model import Constants
from kaspe.errors import KaspeError, WorkerError
from kaspe.model.conditions import Given
from kaspe.model.contract import unpack
from kaspe.model.priors import Prior, all_names, constants_of
from kaspe.model.seeded import Seeded
from kaspe.model.simulator import Simulate
from kaspe.readers.data.sources import MOST_VALUES
from kaspe.workers import Worker

MOST_IN_MEMORY = 100 * MOST_VALUES  # values of the data sets that are simulated together


@dataclass(frozen=True)
class SimulatorInputs:
    """What a simulator is given besides the parameters, and what is done if it fails."""

    constants: Constants | None = None
    places: Array = field(default_factory=lambda: np.empty(0, int))  # theirs, among the columns
    observed_size: int | None = None
    # Draws of a subject's θ, for a population or a subject, whose parameters are not just those.
    theta: Array | None = None
    lacks_columns: bool = False  # a marginal's, if the constants or those draws were left behind
    on_error: str = "stop"
    timeout: float | None = None  # seconds, after which a draw is invalid

    @classmethod
    def of(
        cls, prior: Prior, observed_size: int | None, theta: Array | None = None
    ) -> "SimulatorInputs":
        constants = constants_of(prior)
        places = np.flatnonzero([name in constants for name in all_names(prior)])
        return cls(Constants.of(constants), places, observed_size, theta)

    def with_failures(self, settings: Mapping[str, Any]) -> "SimulatorInputs":
        """Treated as the config's `simulator` section says."""
        if settings["on_error"] == "stop":
            return self
        return replace(self, on_error=settings["on_error"], timeout=settings["timeout"])

    def of_marginal(self, keeps_every_column: bool) -> "SimulatorInputs":
        """The constants have their places only among all of the parameters, in their order."""
        if self.theta is None and (keeps_every_column or not self.constants):
            return self
        return SimulatorInputs(lacks_columns=True)

    def layout(self, names: list[str]) -> dict[str, float | None]:
        """The simulator's columns: the value of a constant, and None for a parameter."""
        columns: list[tuple[str, float | None]] = [(name, None) for name in names]
        if (known := self.constants) and self.theta is None:
            constants = zip(known.columns.split("\n"), known.values.tolist(), strict=True)
            for place, constant in zip(self.places, constants, strict=True):
                columns.insert(place, constant)
        return dict(columns)

    def sample(self, posterior: Distribution, n: int, rng: np.random.Generator) -> Array:
        if self.theta is None:
            return posterior.sample(n, rng)
        return rng.choice(self.theta, n, replace=n > len(self.theta))

    def complete(self, theta: Array) -> Array:
        if not self.constants:
            return theta
        before = self.places - np.arange(len(self.places))
        return np.insert(theta, before, self.constants.values, axis=1)


def count_rows(conditions: Any, trials: int | None = None) -> int:
    """Of a data set, without copying conditions that may prove too long."""
    columns = conditions.items() if hasattr(conditions, "items") else ()
    lists: list[Any] = [x for _, x in columns if np.iterable(x) and not isinstance(x, str)]
    return max([trials or 1, *map(len, lists)])


def require_room(datasets: int, values: int) -> None:
    """For this many data sets, which have at least this many values each."""
    if values > MOST_VALUES:
        raise KaspeError(
            f"A data set would have {values:,} values or more, and the limit is {MOST_VALUES:,}. "
            "Give fewer trials, or fewer rows of conditions."
        )
    if datasets * values > MOST_IN_MEMORY:
        raise KaspeError(
            f"{datasets:,} data sets would have {datasets * values:,} values or more, "
            f"and the limit is {MOST_IN_MEMORY:,} in all. Ask for fewer data sets, or shorter ones."
        )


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
    with closing(Worker(partial(_attempt, simulate, theta, keywords))) as worker:

        def attempt(some: slice) -> Parts | None:
            entropy = int(rng.integers(2**63))
            if inputs.timeout is None:
                return worker.function(some, entropy)
            worker.send(some, entropy)  # only a process of its own can be stopped
            return worker.receive(inputs.timeout)

        try:
            parts = attempt(slice(None))
        except WorkerError as error:
            if inputs.on_error == "stop":
                raise KaspeError(
                    f"The simulator failed.\n{error}\nMend it, or return NaN for a draw that is "
                    f"invalid. {_given(simulate, theta)}"
                ) from None
            parts = _one_by_one(attempt, len(theta))
    if parts is None:
        raise KaspeError("simulate returned None. End it with a return statement.")
    if not (per_trial and rows):
        return parts
    return {k: np.reshape(x, (n, rows, *np.shape(x)[1:])) for k, x in parts.items()}


def _attempt(
    simulate: Simulate, theta: Array, keywords: dict[str, Any], some: slice, entropy: int
) -> Parts | None:
    """One call, at some of the rows of θ."""
    theta = theta[some]
    if conditions := keywords.get("conditions"):
        keywords = keywords | {"conditions": Given({k: x[some] for k, x in conditions.items()})}

    def call(theta: Array, rng: np.random.Generator) -> Any:
        result = simulate(theta, rng, **keywords)
        return _with_nans(result) if getattr(simulate, "one_at_a_time", False) else result

    if (returned := Seeded(call, simulate, None).call(theta, entropy)) is None:
        return None
    for part in returned.parts.values():
        if not np.iterable(part) or len(part) != len(theta):
            count = len(part) if np.iterable(part) else "no"
            raise KaspeError(
                f"simulate returned {count} rows, not one for each θ. {_given(simulate, theta)}"
            )
    return returned.parts


def _one_by_one(attempt: Callable[[slice], Parts | None], n: int) -> Parts | None:
    """As in the fit, a draw that fails spoils no other. It holds NaN."""
    draws: list[Any] = [None] * n
    failures = []
    for i in range(n):
        try:
            if parts := attempt(slice(i, i + 1)):
                outputs = {name: part[0] for name, part in parts.items()}
                draws[i] = outputs.get("", outputs)
        except WorkerError as error:
            failures.append(str(error).strip())
    if len(failures) == n:
        raise KaspeError(f"The simulator failed at all {n:,} draws. Mend it.\n{failures[0]}")
    if failures:
        warnings.warn(
            f"kaspe: the simulator failed at {len(failures):,} of {n:,} draws. They count as "
            f"invalid, as in the fit, and hold NaN. The first: {failures[0].splitlines()[-1]}",
            stacklevel=5,
        )
    returned = unpack(_with_nans(draws))
    return returned.parts if returned else None


def _columns(conditions: Any, trials: int | None) -> dict[str, Array]:
    if conditions is not None and not hasattr(conditions, "items"):
        raise KaspeError(
            f"conditions is {conditions!r:.40}. Give a DataFrame, or a dict of their values such "
            'as {"dose": [0, 1, 2]}.'
        )
    given = {} if conditions is None else by_label(conditions)
    columns = {str(name): np.asarray(x) for name, x in given.items()}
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


def _given(simulate: Simulate, theta: Array) -> str:
    if getattr(simulate, "one_at_a_time", False):
        return f"It is called with one θ at a time, of shape {theta.shape[1:]}."
    return (
        f"It is called as simulate(theta, rng), and theta had shape {theta.shape}. If it is "
        "written for one θ, put @kaspe.one_at_a_time above it."
    )
