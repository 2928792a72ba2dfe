"""Call a user's simulator so that nothing it does can corrupt the table."""

import copy
import functools
import time
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from kaspe.arrays import Array, ArrayFunction
from kaspe.data.axes import Axis, same_nodes
from kaspe.data.form import VARIES, Form, Parts, sides
from kaspe.errors import KaspeError, WorkerError
from kaspe.model.conditions import Design, Given, under
from kaspe.model.contract import (
    Returned,
    check_arguments,
    in_order,
    is_lone_nan,
    require_same_names,
)
from kaspe.model.program import Program
from kaspe.model.seeded import Seeded
from kaspe.model.speed import Speed
from kaspe.seeds import draw_seed
from kaspe.workers import Worker

Simulate = Callable[..., Any]
PIECE_SECONDS = 0.01


def one_at_a_time(simulate: Simulate) -> Simulate:
    """Declare that a simulator makes one data set in each call.

    Args:
        simulate: `simulate(theta, rng)` takes one θ of shape (d,), and returns one data set.

    Example:
        >>> @kaspe.one_at_a_time
        ... def simulate_one(theta, rng):
        ...     return rng.normal(theta[0], 1, size=4)
    """

    @functools.wraps(simulate)
    def for_each(theta: Array, rng: np.random.Generator, **keywords: Any) -> list[Any]:
        if conditions := keywords.pop("conditions", None):
            each = [
                Given({name: x[i] for name, x in conditions.items()}) for i in range(len(theta))
            ]
            return [
                simulate(row, rng, conditions=own) for row, own in zip(theta, each, strict=True)
            ]
        return [simulate(row, rng, **keywords) for row in theta]

    for_each.one_at_a_time = True  # type: ignore[attr-defined]
    return for_each


class Simulator:
    """A simulator with its own seed for each call, a checked output and a policy for failures.

    With a `timeout`, it runs in a process of its own, which `close` ends. `Seeded` explains
    `fixed_generators`, which the model's probe finds.
    """

    def __init__(
        self,
        simulate: Simulate,
        size: int,
        timeout: float | None = None,
        on_error: str = "stop",
        design: Design | None = None,
        fixed_generators: Collection[str] | None = (),
    ) -> None:
        self.size, self.timeout, self.on_error = size, timeout, on_error
        self.row_by_row = getattr(simulate, "one_at_a_time", False)
        self.is_program = isinstance(simulate, Program)
        self.arguments = check_arguments(simulate)
        original = simulate
        self.per_trial = getattr(simulate, "per_trial", False)
        simulate = under(design or Design.of([{}]), simulate)
        self.has_conditions = not self.per_trial and simulate is not original
        self.adapts = "observed_size" in self.arguments and simulate is original
        if self.adapts:
            simulate = functools.partial(simulate, observed_size=size)
        self.worker = Worker(Seeded(simulate, original, fixed_generators))
        self.complete: ArrayFunction = np.asarray  # adds the prior's constants to θ
        self.form: Form | None = None  # of one data set, once it is known
        self.exploring = True  # whether the form may still turn out to vary in length
        self.listed = False  # whether it gives its data sets one by one
        self.labels: list[str] = []  # of its last axis, if the simulator gives them
        self.axes: dict[str, list[Axis]] = {}  # of each output, as it first gave them
        self.timings: list[tuple[int, float]] = []  # the rows and the seconds of each call

    def __call__(self, theta: Array, rng: np.random.Generator) -> Array:
        """A record for each draw. One that fails, where that is allowed, holds NaN."""
        [(_, records)] = self.in_pieces(theta, rng, np.arange(len(theta)), np.inf)
        return records

    def in_pieces(
        self, theta: Array, rng: np.random.Generator, wanted: Array, seconds: float = PIECE_SECONDS
    ) -> Iterator[tuple[Array, Array]]:
        """The `wanted` rows and their records. A function of one θ gives them as it goes.

        Each of its draws has a seed of its own, so it gives the same whichever others are wanted.
        """
        if not len(wanted):
            return
        theta, seeds = self.complete(theta), np.random.default_rng(draw_seed(rng))
        failure, started = None, time.monotonic()
        if not self.row_by_row:
            try:
                # A call that is made in two goes must not draw the same noise in both.
                parts = self._attempt(theta[wanted], int(rng.integers(2**63)) ^ int(wanted[0]))
            except WorkerError as error:
                parts, failure = None, error
            if parts and self.form:
                self.timings.append((len(wanted), time.monotonic() - started))
                yield wanted, self.form.pack(parts)
                return
        entropies, draws = seeds.integers(2**63, size=len(theta)).tolist(), []
        for done, row in enumerate(wanted, start=1):
            draws.append(self._alone(theta[row], entropies[row]))
            spent = time.monotonic() - started
            if done == len(wanted) and failure and self.on_error == "stop":
                where = f"on a batch of {done} draws, the first at θ = {theta[wanted[0]].tolist()}"
                raise KaspeError(_failure(f"{where}, though on none of them alone", failure))
            if done == len(wanted) or (self.row_by_row and spent > seconds):
                self.timings.append((len(draws), spent))
                yield wanted[done - len(draws) : done], self._packed(draws)
                draws, started = [], time.monotonic()

    @property
    def speed(self) -> Speed | None:
        """The first call may have had code to compile or to import, so it counts only if alone."""
        return Speed.of(self.timings[1:] or self.timings, self.row_by_row) if self.timings else None

    def _packed(self, draws: list[Parts | None]) -> Array:
        form = self.form or Form({"": (self.size,)})
        return form.pack(
            {
                name: [draw[name][0] if draw else invalid for draw in draws]
                for name, invalid in form.failure().items()
            }
        )

    def unchecked(self, theta: Array, entropy: int) -> Returned | None:
        """One call. None if a function of a single θ returned nothing."""
        return self.ask("simulated", theta, entropy)

    def ask(self, method: str, *arguments: Any) -> Any:
        """Call a method of `Seeded`, in the process where the simulator runs."""
        if self.timeout is None:
            return self.worker.function(method, *arguments)
        self.worker.send(method, *arguments)
        return self.worker.receive(self.timeout)

    def records(self, returned: Returned | None) -> Array:
        """Of an `unchecked` call, once the form is known."""
        if returned is None or (self.row_by_row and is_lone_nan(returned.parts)):
            return self._packed([None])
        assert self.form
        require_same_names(list(self.form.shapes), list(returned.parts))
        return self.form.pack(self._ordered(returned))

    def in_new_process(self) -> "Simulator":
        """As another job would have it: loaded anew, and not yet called. Close it after use."""
        other = copy.copy(self)
        other.worker = Worker(self.worker.function)
        other.worker.rebuild, other.worker.may_fork = self.worker.rebuild, False
        return other

    def _alone(self, row: Array, entropy: int) -> Parts | None:
        try:
            return self._attempt(row[None], entropy)
        except WorkerError as error:
            if self.on_error == "stop":
                raise KaspeError(_failure(f"at θ = {row.tolist()}", error)) from None
            print(
                f"Invalid simulation at θ = {row.tolist()}: {str(error).strip().splitlines()[-1]}"
            )
        return None

    def _attempt(self, theta: Array, entropy: int) -> Parts | None:
        """None for a single draw that is invalid."""
        returned = self.unchecked(theta, entropy)
        if returned is None:
            if self.on_error == "stop" and self.size > 1:
                raise KaspeError(
                    f"simulate returned None at θ = {theta[0].tolist()}. End it with a return "
                    "statement, and return NaN for a draw that is invalid."
                )
            print(f"Invalid simulation at θ = {theta[0].tolist()}: simulate returned None.")
            return None
        parts, self.labels = returned.parts, self.labels or returned.labels
        self.axes = self.axes or returned.axes
        for name, axes in self.axes.items():
            same_nodes(axes, returned.axes.get(name, []))
        for name, part in parts.items():
            shape = part.shape if isinstance(part, np.ndarray) else (len(part),)
            if shape[:1] != (len(theta),):
                hint = " It looks transposed." * (shape[-1:] == (len(theta),))
                raise KaspeError(
                    f"simulate returned shape {shape}{f' as {name!r}' * bool(name)} for "
                    f"{len(theta)} draws of θ.{hint} Return one row for each draw, or mark a "
                    "function of a single θ with @kaspe.one_at_a_time."
                )
        if self.row_by_row and is_lone_nan(parts):
            return None
        parts = self._ordered(returned)
        form = (
            Form({"": (VARIES, parts[""][0].shape[1])}) if self.has_conditions else Form.of(parts)
        )
        self._note_form(form, returned.listed)
        return parts

    def _ordered(self, returned: Returned) -> Parts:
        if returned.labels and returned.labels != self.labels:
            return {"": [in_order(y, returned.labels, self.labels) for y in returned.parts[""]]}
        return returned.parts

    def _note_form(self, form: Form, listed: bool) -> None:
        self.form, self.listed = self.form or form, listed
        require_same_names(list(self.form.shapes), list(form.shapes))
        wider = self.form.widened(form) if listed else self.form
        if self.exploring:
            self.form = wider
        for name, shape in self.form.shapes.items():
            if not listed and VARIES not in shape and sides(shape) != sides(form.shapes[name]):
                raise KaspeError(
                    f"simulate returned data sets of shape {sides(shape)}, then "
                    f"{sides(form.shapes[name])}. Check for a (n,) array broadcast against a "
                    "(n, 1) one. For whole data sets of varying length, return a list of arrays."
                )

    def close(self) -> None:
        self.worker.close()


def _failure(where: str, error: WorkerError) -> str:
    limit = " simulator.timeout sets the time limit in seconds." * ("time limit" in str(error))
    return (
        f"The simulator failed {where}.\n{error}\nMend it. If it fails only for some θ, you can "
        f"count those draws as invalid with simulator: {{on_error: invalid}}.{limit}"
    )
