"""Call a user's simulator so that nothing it does can corrupt the table."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import KaspeError, user_traceback
from kaspe.seeds import draw_seed, global_generators, own_generators, stream
from kaspe.simulate.contract import Returned, check_arguments, in_order, unpack
from kaspe.simulate.priors import Prior
from kaspe.simulate.program import Program
from kaspe.simulate.region import Region
from kaspe.simulate.table import Table
from kaspe.workers import Worker, WorkerError

Simulate = Callable[..., Any]


def one_at_a_time(simulate: Simulate) -> Simulate:
    """Declare that `simulate(theta, rng)` takes one θ of shape (d,) and returns one data set."""

    @functools.wraps(simulate)
    def for_each(theta: Array, rng: np.random.Generator, **keywords: Any) -> list[Any]:
        return [simulate(row, rng, **keywords) for row in theta]

    for_each.one_at_a_time = True  # type: ignore[attr-defined]
    return for_each


class _NoneError(Exception):
    """A draw gave no data, where that counts as invalid."""


class Simulator:
    """A simulator with its own seed for each call, a checked output and a policy for failures.

    With a `timeout`, it runs in a process of its own, which `close` ends.
    """

    def __init__(
        self, simulate: Simulate, size: int, timeout: float | None = None, on_error: str = "stop"
    ) -> None:
        self.size, self.timeout, self.on_error = size, timeout, on_error
        self.row_by_row = getattr(simulate, "one_at_a_time", False)
        self.is_program = isinstance(simulate, Program)
        self.arguments = check_arguments(simulate)
        generators = own_generators(simulate)
        self.adapts = "observed_size" in self.arguments
        if self.adapts:
            simulate = functools.partial(simulate, observed_size=size)
        self.worker = Worker(functools.partial(_seeded, simulate, generators))
        self.shape: tuple[int, ...] | None = None  # of one data set, once it is known
        self.labels: list[str] = []  # of its last axis, if the simulator gives them

    def __call__(self, theta: Array, rng: np.random.Generator) -> Array:
        """(n, ...) data sets. A draw that fails, where that is allowed, gives a row of NaN."""
        seeds = np.random.default_rng(draw_seed(rng))
        failure = None
        if not self.row_by_row:
            try:
                return self._attempt(theta, rng)
            except WorkerError as error:
                failure = error
        rows: list[Array | None] = []
        for row in theta:
            try:
                rows.append(self._attempt(row[None], seeds)[0])
            except _NoneError:
                rows.append(None)
            except WorkerError as error:
                if self.on_error == "stop":
                    raise KaspeError(_failure(f"at θ = {row.tolist()}", error)) from None
                print(
                    f"Invalid simulation at θ = {row.tolist()}: "
                    f"{str(error).strip().splitlines()[-1]}"
                )
                rows.append(None)
        if failure and self.on_error == "stop":
            where = f"on a batch of {len(theta)} draws, the first at θ = {theta[0].tolist()}"
            raise KaspeError(_failure(f"{where}, though on none of them alone", failure))
        missing = np.full((self.size,) if self.shape is None else self.shape, np.nan)
        return np.array([missing if row is None else row for row in rows])

    def unchecked(self, theta: Array, entropy: int) -> Returned | None:
        """One call. None if a function of a single θ returned nothing."""
        if self.timeout is None:
            return self.worker.function(theta, entropy)
        self.worker.send(theta, entropy)
        return self.worker.receive(self.timeout)

    def _attempt(self, theta: Array, rng: np.random.Generator) -> Array:
        returned = self.unchecked(theta, int(rng.integers(2**63)))
        if returned is None:
            if self.on_error == "stop" and self.size > 1:
                raise KaspeError(
                    f"simulate returned None at θ = {theta[0].tolist()}. End it with a return "
                    "statement, and return NaN for a draw that is invalid."
                )
            print(f"Invalid simulation at θ = {theta[0].tolist()}: simulate returned None.")
            raise _NoneError
        self.labels = self.labels or returned.labels
        y = in_order(returned, self.labels)
        if y.shape[:1] != (len(theta),):
            raise KaspeError(
                f"simulate returned shape {y.shape} for {len(theta)} draws of θ. Return one row "
                "for each draw, or mark a function of a single θ with @kaspe.one_at_a_time."
            )
        y = squeezed(y)
        if self.shape not in (None, y.shape[1:]):
            raise KaspeError(
                f"simulate returned data sets of shape {self.shape}, then {y.shape[1:]}. The shape "
                "must not vary: check for a (n,) array broadcast against a (n, 1) one."
            )
        self.shape = y.shape[1:]
        return y

    def close(self) -> None:
        self.worker.close()


def squeezed(y: Array) -> Array:
    """(n, ...) without axes of length 1, so that (n,) and (n, 1) are the same data."""
    return y.reshape(len(y), *([side for side in y.shape[1:] if side != 1] or [1]))


def _seeded(
    simulate: Simulate, generators: list[np.random.Generator], theta: Array, entropy: int
) -> Returned | None:
    try:
        with global_generators(entropy, generators):
            result = simulate(theta.copy(), np.random.default_rng(entropy))
    except (KaspeError, WorkerError):
        raise
    except Exception as error:
        raise WorkerError(user_traceback(error)) from None
    return unpack(result)


def _failure(where: str, error: WorkerError) -> str:
    return (
        f"The simulator failed {where}.\n{error}\nMend it, or count such draws as invalid with "
        "simulator: {on_error: invalid}. simulator.timeout sets the time limit in seconds."
    )


def simulate_blocks(
    prior: Prior,
    region: Region,
    simulator: Simulator,
    seed: int,
    address: tuple[int, int],
    rows: range,
    lot: int = 0,
) -> Iterator[Table]:
    """The raw data for these rows of the table at (replicate, round), `rows.step` at a time.

    A block's numbers depend on its first row alone, so a longer table extends a shorter one.
    Setting up a region's sampler is costly, so it draws a `lot` at a time, or else all the rows.
    """
    origin, lot = (0, lot) if lot else (rows.start, rows.stop - rows.start)

    @functools.lru_cache(2)
    def drawn(number: int) -> Array:
        return region.sample(prior, lot, stream(seed, "cut", *address, origin + number * lot))

    for first in rows:
        rng, n = stream(seed, "simulate", *address, first), min(rows.step, rows.stop - first)
        if region.cuts:
            number, skip = divmod(first - origin, lot)
            lots = range(number, number + 1 + (skip + n - 1) // lot)
            theta = np.vstack([drawn(i) for i in lots])[skip : skip + n]
        else:
            theta = prior.sample(n, rng)
        yield Table(theta, simulator(theta, rng), first + np.arange(n))
