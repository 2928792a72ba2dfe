"""The variables that a simulator keeps between calls: globals, closures and attributes.

A generator among them gets its seed by its place in the search, and is stored under its name. So a
change to the search's order or names changes the numbers of simulations that are already cached.
"""

import copy
import inspect
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from operator import getitem, setitem
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from kaspe.libraries import is_own
from kaspe.seeds import is_generator

MOST_VARIABLES, MOST_ITEMS = 5000, 200  # in all, and of one container
MOST_COPIED = 10**7  # numbers of an array
MACHINERY = {"logging", "threading", "multiprocessing", "concurrent", "tqdm", "numba", "kaspe"}


@dataclass(frozen=True)
class Variable:
    name: str  # as the user would write it, such as self.state['x']
    get: Callable[[], Any]
    set: Callable[[Any], None]


class Variables:
    """All that can be reached from a function, the nearest first. Libraries are not entered."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.found: list[Variable] = []
        self.mentioned = {"__call__"}  # the identifiers in the user's code that was met so far
        seen, waiting = dict[int, Any](), deque([("self", function)])
        while waiting and len(self.found) < MOST_VARIABLES:
            name, value = waiting.popleft()
            if id(value) in seen:
                continue
            seen[id(value)] = value
            # Any object may be met here, and looking into it may raise anything.
            with suppress(Exception):
                waiting += [(name, part) for part in _parts(value)]
                for variable in self._inside(name, value):
                    waiting.append((variable.name, variable.get()))
                    self.found.append(variable)

    def generators(self) -> dict[str, Any]:
        """Each one once, under a name that is the same in every process."""
        owners = ((v.name, _generator_of(v.get())) for v in self.found)
        distinct = {id(each): (name, each) for name, each in owners if each is not None}
        return {f"{name} {i}": each for i, (name, each) in enumerate(distinct.values())}

    def _inside(self, name: str, value: Any) -> Iterator[Variable]:
        if isinstance(value, FunctionType):
            yield from self._of_function(value)
        elif isinstance(value, dict | list | tuple):
            keys = value if isinstance(value, dict) else range(len(value))
            for key in list(keys) if len(value) <= MOST_ITEMS else ():
                yield _item(f"{name}[{key!r}]", value, key)
        elif isinstance(value, ModuleType | type):
            if _is_users(value):
                for key, item in list(vars(value).items()):
                    if (
                        key in self.mentioned
                        or is_generator(item)
                        or isinstance(item, FunctionType)
                    ):
                        yield _attribute(f"{value.__name__}.{key}", value, key)
        elif not is_generator(value) and _library(value) not in MACHINERY:
            slots = [key for key in getattr(value, "__slots__", ()) if hasattr(value, key)]
            yield from (_attribute(f"{name}.{key}", value, key) for key in slots)
            own = getattr(value, "__dict__", {})
            yield from (_item(f"{name}.{key}", own, key) for key in list(own))

    def _of_function(self, function: FunctionType) -> Iterator[Variable]:
        code = function.__code__
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not bound yet
                cell.cell_contents  # noqa: B018
                yield _attribute(name, cell, "cell_contents")
        if not is_own(code.co_filename):
            return
        self.mentioned.update(_identifiers(code))
        for name in dict.fromkeys(_identifiers(code)):
            for namespace in (function.__globals__, vars(function), sys.modules):
                if name in namespace:  # sys.modules has what the function itself imports
                    yield _item(name, namespace, name)
                    break
        defaults, keywords = function.__defaults__ or (), function.__kwdefaults__ or {}
        names = code.co_varnames[code.co_argcount - len(defaults) : code.co_argcount]
        yield from (_item(name, defaults, i) for i, name in enumerate(names))
        yield from (_item(name, keywords, name) for name in keywords)


class Snapshot:
    """The numbers and arrays among some variables, as they are now. None may become one."""

    def __init__(self, variables: list[Variable]) -> None:
        self.saved = []
        for variable in variables:
            with suppress(LookupError, AttributeError):  # a call has removed it
                if (numbers := _numbers(value := variable.get())) is not None or value is None:
                    self.saved.append((variable, value, copy.copy(numbers)))

    def changed(self) -> list[Variable]:
        """A plain integer is left out: a count of the calls can be a sound source of seeds."""
        found = []
        for variable, _, then in self.saved:
            with suppress(LookupError, AttributeError):
                now = _numbers(value := variable.get())
                unset = then is None or now is None
                same = then is now if unset else np.array_equal(then, now, equal_nan=True)
                found += [variable] * (not same and not isinstance(value, int))
        return found

    def restore(self, variables: list[Variable]) -> None:
        for variable, value, numbers in self.saved:
            if variable in variables:
                with suppress(TypeError, ValueError, LookupError):  # a tuple's item, or read-only
                    if not (value is None or np.isscalar(value)):
                        _numbers(value)[...] = numbers
                    variable.set(value)


def _generator_of(value: Any) -> Any:
    """The generator that this is, or is a method of. Otherwise None."""
    owner = value.__self__ if inspect.isroutine(value) and hasattr(value, "__self__") else value
    return owner if is_generator(owner) else None


def _numbers(value: Any) -> Any:
    """As an array that shares its memory, if it is a number or an array of them."""
    if _library(value) == "torch" and hasattr(value, "detach") and value.device.type == "cpu":
        with suppress(TypeError, RuntimeError):  # of a type that numpy lacks
            value = value.detach().numpy()
    if isinstance(value, int | float | np.number | np.ndarray):
        array = np.asarray(value)
        return array if array.dtype.kind in "biuf" and array.size <= MOST_COPIED else None
    return None


def _parts(value: Any) -> list[Any]:
    """What an object calls or inherits, and holds under no name."""
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget]
    return [kind for kind in type(value).__mro__[:-1] if _is_users(kind)]


def _is_users(value: ModuleType | type) -> bool:
    name = value.__name__ if isinstance(value, ModuleType) else value.__module__
    file = getattr(value if isinstance(value, ModuleType) else sys.modules.get(name), "__file__", 0)
    return is_own(file) if file else name.partition(".")[0] not in sys.stdlib_module_names


def _library(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def _identifiers(code: CodeType) -> Iterator[str]:
    """The globals and attributes that it names, and that the functions inside it name."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _identifiers(constant)


def _item(name: str, container: Any, key: Any) -> Variable:
    return Variable(name, partial(getitem, container, key), partial(setitem, container, key))


def _attribute(name: str, owner: Any, key: str) -> Variable:
    return Variable(name, partial(getattr, owner, key), partial(setattr, owner, key))
