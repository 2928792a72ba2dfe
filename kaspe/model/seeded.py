"""A simulator in the process where it runs, with every generator that it can reach seeded."""

import copy
import multiprocessing
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pickle import dumps
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.data.axes import simulated_axes
from kaspe.errors import KaspeError, WorkerError, user_traceback
from kaspe.global_settings import users_settings
from kaspe.model.contract import Returned, unpack
from kaspe.model.variables import Snapshot, Variables
from kaspe.seeds import get_state, global_generators, is_global, own_generators, set_state


@dataclass(frozen=True)
class Call:
    theta: Array
    entropy: int
    returned: Returned


@dataclass(frozen=True)
class Replay:
    """The first call, made again after others."""

    first: Call
    again: Returned | None
    changed: list[str]  # the variables that calls have changed
    forks: bool  # so which process draws what may be a matter of chance
    has_workers: bool  # processes that outlive a call, and that no seed reaches


class Seeded:
    """`simulate` is what is called, and `original` the user's function inside it.

    The generators that `original` holds are seeded for each call too, or every job would start them
    from the same state. The `fixed` ones are not, because they only set the simulator up. While it
    is not known which those are, none is seeded, and the first call is kept for a `replay`.
    """

    def __init__(
        self,
        simulate: Callable[..., Any],
        original: Callable[..., Any],
        fixed: Collection[str] | None,
    ) -> None:
        self.simulate, self.fixed, self.variables = simulate, fixed, Variables(original)
        self.top_level = own_generators(original)
        self.held = {
            name: each
            for name, each in self.variables.generators().items()
            if not is_global(each) and not any(each is other for other in self.top_level)
        }
        self.first: Call | None = None
        self.forks = False

    def __call__(self, method: str, *arguments: Any) -> Any:
        """A worker process serves one function."""
        return getattr(self, method)(*arguments)

    def simulated(self, theta: Array, entropy: int) -> Returned | None:
        if self.fixed is not None or self.first:
            return self.call(theta, entropy)
        self.snapshot, self.initial_states = Snapshot(self.variables.found), self._states()
        if returned := self.call(theta, entropy):
            # A simulator may return its own buffer, which its next call overwrites.
            self.first = Call(theta, entropy, copy.deepcopy(returned))
            self.later_states = self._states()
        return returned

    def call(self, theta: Array, entropy: int) -> Returned | None:
        names = () if self.fixed is None else self.held
        held = [self.held[name] for name in names if name not in (self.fixed or ())]
        try:
            with global_generators(entropy, self.top_level + held) as forks, users_settings():
                result = self.simulate(theta.copy(), np.random.default_rng(entropy))
        except (KaspeError, WorkerError):
            raise
        except Exception as error:
            raise WorkerError(user_traceback(error)) from None
        self.forks |= bool(forks)
        returned = unpack(result)
        return returned and replace(returned, axes=simulated_axes(result))

    def fixed_generators(self) -> list[str]:
        """Those that only the first call drew from, as for a design that it then keeps."""
        if not self.first:
            return []
        first, later, now = self.initial_states, self.later_states, self._states()
        return [
            name for name in now if dumps(first[name]) != dumps(later[name]) == dumps(now[name])
        ]

    def replay(self, restoring: bool) -> Replay | None:
        """With `restoring`, the changed variables first get back the values that they had."""
        if not self.first:
            return None
        changed, present = self.snapshot.changed(), Snapshot(self.variables.found)
        states = self._states()
        self._set_states(self.initial_states)
        self.snapshot.restore(changed if restoring else [])
        try:
            again = copy.deepcopy(self.call(self.first.theta, self.first.entropy))
        finally:
            present.restore(changed if restoring else [])
            self._set_states(states)
        names = [variable.name for variable in changed]
        return Replay(self.first, again, names, self.forks, bool(multiprocessing.active_children()))

    def settle(self, fixed: Collection[str]) -> None:
        self.fixed = fixed

    def _states(self) -> dict[str, Any]:
        return {name: get_state(each) for name, each in self.held.items()}

    def _set_states(self, states: dict[str, Any]) -> None:
        for name, state in states.items():
            set_state(self.held[name], state)
