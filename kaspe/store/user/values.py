"""Digests of objects in memory: a function's code, and all that its closure and globals hold.

There is one digest for each variable or entry, so that a simulator's own tallies and scratch space
can be told from its inputs. What cannot be looked into gets a digest that never comes again.
"""

import copyreg
import dis
import functools
import gc
import importlib.util
import pickle
import re
import sys
import uuid
import warnings
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from kaspe.density.distribution import Distribution
from kaspe.libraries import is_own
from kaspe.store.digests import bytes_digest, digest
from kaspe.store.user.sources import variables
from kaspe.store.user.syntax import REFLECTION

PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...), np.generic)
MOST_ENTRIES = 100  # of a container, each with a digest of its own
BOOKKEEPING = {  # of a class
    "__dict__", "__weakref__", "__doc__", "__slotnames__", "__firstlineno__", "__annotations__",
    "__dataclass_fields__", "_abc_impl",
}  # fmt: skip
UNKNOWN, ARRAY = "<unknown>", "<array>"
Digests = Iterator[tuple[str, str]]


def fingerprint(objects: dict[str, Any]) -> dict[str, str]:
    return dict(_Walk().entries("", objects))


def unchanged(before: dict[str, str], after: dict[str, str]) -> dict[str, str]:
    """Without what a call changed: a tally, say. An array changed in place may be an input too."""
    kept = (UNKNOWN, ARRAY)
    return {k: then for k, then in before.items() if after.get(k) == then or then.startswith(kept)}


def _together(found: list[tuple[str, str]]) -> str:
    return UNKNOWN * any(each.startswith(UNKNOWN) for _, each in found) + digest(found)


class _Walk:
    def __init__(self) -> None:
        self.visited: dict[int, tuple[str, Any]] = {}  # holds the objects, so that ids stay unique
        self.words = set[str]()  # every name that the code seen so far mentions

    def entries(self, place: str, entries: dict[Any, Any]) -> Digests:
        names = [key if isinstance(key, str) else self.whole(place, key) for key in entries]
        found = [(f"{place}/", _together([(place, name) for name in names]))]
        for name, value in zip(names, list(entries.values()), strict=True):
            found += self.visit(f"{place}/{name}", value)
        yield from found if len(names) <= MOST_ENTRIES else [(place, _together(found))]

    def whole(self, place: str, value: Any) -> str:
        return _together(list(self.visit(place, value)))

    def visit(self, place: str, value: Any) -> Digests:
        if isinstance(value, PLAIN):
            yield place, digest([type(value).__name__, repr(value)])
        elif isinstance(value, ModuleType):
            yield from self.module(place, value)
        elif id(value) in self.visited and not isinstance(value, tuple | frozenset):
            yield place, digest(self.visited[id(value)][0])
        else:
            self.visited[id(value)] = place, value
            try:
                yield from self.inside(place, value)
            except (TypeError, AttributeError, RuntimeError, ValueError, pickle.PickleError):
                name = ".".join(place.split("/")[1:3])
                warnings.warn(
                    f"kaspe cannot tell whether {name}, with a {type(value).__name__}, has "
                    "changed, so the cache is not reused. Create it inside the function.",
                    stacklevel=2,
                )
                yield place, f"{UNKNOWN} {uuid.uuid4()}"

    def inside(self, place: str, value: Any) -> Digests:
        if isinstance(value, FunctionType):
            yield from self.function(place, value)
        elif isinstance(value, type):
            yield from self.kind(place, value)
        elif type(value) is np.ndarray and not value.dtype.hasobject:
            yield place, f"{ARRAY} {value.dtype} {value.shape} {bytes_digest(value.tobytes())}"
        elif type(value) is dict:
            yield from self.entries(place, value)
        elif type(value) in (list, tuple):
            yield from self.entries(place, {str(i): item for i, item in enumerate(value)})
        elif type(value) in (set, frozenset):
            yield place, _together(sorted((place, self.whole(place, item)) for item in value))
        elif parts := _parts(value):
            yield from self.entries(place, parts)
        else:
            yield place, type(value).__name__

    def function(self, place: str, function: FunctionType) -> Digests:
        """A library's function counts by its name, but it may wrap one of the user's."""
        code, held = function.__code__, dict[str, Any]()
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not bound yet
                held[name] = cell.cell_contents
        if not is_own(code.co_filename):
            yield place, f"{function.__module__}.{code.co_qualname}"
            yield from self.entries(place, held if "<locals>" in code.co_qualname else {})
            return
        yield place, digest(_instructions(code))
        names, quoted, imports = _mentions(code)
        self.words |= names | quoted
        for name, value in sorted(function.__globals__.items()):
            constant = name in quoted and not callable(value) and not name.startswith("_")
            if name in names or constant or (names & REFLECTION and not name.startswith("_")):
                held.setdefault(name, value)
        held |= {f"import {name}": _own_module(name) for name in sorted(imports)}
        if names & {"environ", "getenv"}:
            held["environment"] = variables(quoted)
        held |= {"=": function.__defaults__, "*=": function.__kwdefaults__, ".": vars(function)}
        yield from self.entries(place, held)

    def kind(self, place: str, kind: type) -> Digests:
        yield place, f"{kind.__module__}.{kind.__qualname__}"
        file = getattr(sys.modules.get(kind.__module__), "__file__", None)
        if is_own(file) if file else kind.__module__ not in sys.builtin_module_names:
            own = {name: value for name, value in vars(kind).items() if name not in BOOKKEEPING}
            yield from self.entries(place, own | {"bases": kind.__bases__})

    def module(self, place: str, module: ModuleType) -> Digests:
        """Of a module of the user's, the attributes that the code may ask for."""
        yield place, module.__name__
        file = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), "")
        if module.__name__ in sys.stdlib_module_names or (file and not is_own(file)):
            return
        for name in sorted(vars(module)):
            wanted = name in self.words or "getattr" in self.words
            mark = hash((id(module), name))
            if wanted and not name.startswith("__") and mark not in self.visited:
                self.visited[mark] = place, module
                yield from self.visit(f"{place}/{name}", vars(module)[name])


def _parts(value: Any) -> dict[str, Any]:
    """What an object is made of, as far as that can change a result."""
    library = type(value).__module__.partition(".")[0]
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return {}  # one stream of random numbers is as good as another
    if isinstance(value, Distribution):
        return value._as_prior_content()
    if library in ("_thread", "_io", "logging", "tqdm", "abc", "typing"):
        return {"name": getattr(value, "name", None)}
    if isinstance(value, MethodType):
        return {"function": value.__func__, "self": value.__self__}
    if isinstance(value, property):
        return {"get": value.fget}
    if isinstance(value, functools.cached_property):
        return {"get": value.func}
    if isinstance(value, staticmethod | classmethod):
        return {"function": value.__func__}
    if library == "numba":
        return {"function": getattr(value, "py_func", None) or value.__wrapped__}
    if library == "functools" and hasattr(value, "cache_info"):
        arrays = [kept for kept in gc.get_referents(value) if isinstance(kept, np.ndarray)]
        return {"function": value.__wrapped__, "kept": arrays}
    if library == "torch" and hasattr(value, "detach"):
        return {"values": value.detach().cpu().numpy()}
    if library == "pandas" and hasattr(value, "to_csv"):
        return {"values": value.to_csv()}
    reduce = copyreg.dispatch_table.get(type(value), lambda _: value.__reduce_ex__(4))
    if isinstance(recipe := reduce(value), str):  # pickled by its name
        return {"name": recipe}
    maker, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
    return {
        "made by": (maker, arguments),
        "state": state,
        "items": list(items or ()),
        "pairs": dict(pairs or ()),
    }


def _instructions(code: CodeType) -> list[Any]:
    """Without line numbers or file names, which change whenever a notebook's cell is run."""
    constants = [
        _instructions(c) if isinstance(c, CodeType) else _constant(c) for c in code.co_consts
    ]
    names = [code.co_names, code.co_varnames, code.co_freevars, code.co_argcount]
    return [code.co_code.hex(), code.co_exceptiontable.hex(), names, constants]


def _constant(value: Any) -> str:
    return repr(sorted(map(repr, value))) if isinstance(value, frozenset) else repr(value)


def _mentions(code: CodeType) -> tuple[set[str], set[str], set[str]]:
    """The names that the code uses, the words in its strings, and the modules that it imports."""
    names, quoted = set(code.co_names), set[str]()
    imports = {i.argval for i in dis.get_instructions(code) if i.opname == "IMPORT_NAME"}
    for constant in code.co_consts:
        if isinstance(constant, str):
            quoted |= set(re.findall(r"[^\W\d]\w*", constant))
        elif isinstance(constant, CodeType):
            for mine, inner in zip((names, quoted, imports), _mentions(constant), strict=True):
                mine |= inner
    return names, quoted, imports


def _own_module(name: str) -> ModuleType | None:
    with suppress(ImportError, ValueError):
        found = importlib.util.find_spec(name.partition(".")[0])
        if found and (found.origin is None or (found.has_location and is_own(found.origin))):
            return importlib.import_module(name)
    return None
