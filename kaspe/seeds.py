"""Independent random streams, addressed by name, so that job order never changes a number."""

import inspect
import os
import random
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

# The generators behind the functions of `np.random` and of `random`.
GLOBAL: list[Any] = [np.random.random.__self__, random.random.__self__]  # type: ignore[attr-defined]
# The calls of user code that are under way: each one's seed, generators, and forks' seeds.
_calls: list[tuple[int, Sequence[Any], list[int]]] = []


def stream(seed: int, *address: str | int) -> np.random.Generator:
    """The generator for, say, (seed, "simulate", replicate, round, first row)."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in address]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def draw_seed(rng: np.random.Generator) -> int:
    """A positive seed that also fits the signed 32-bit integers of R and C."""
    return int(rng.integers(1, 2**31 - 1))


def own_generators(function: Callable[..., Any]) -> list[np.random.Generator]:
    """The numpy generators at the top level of the function's module."""
    names = getattr(inspect.unwrap(function), "__globals__", {})
    return [value for value in names.values() if isinstance(value, np.random.Generator)]


def is_generator(value: Any) -> bool:
    torch, kind = sys.modules.get("torch"), type(value)
    kinds = (np.random.Generator, np.random.RandomState, random.Random)
    is_known = issubclass(kind, kinds) or bool(torch and kind is torch.Generator)
    return is_known and not issubclass(kind, random.SystemRandom)


def is_global(generator: Any) -> bool:
    return any(generator is each for each in (*GLOBAL, *_of_torch()))


def _of_torch() -> list[Any]:
    """Its global generators. A GPU has one from its first use on."""
    torch = sys.modules.get("torch")
    return [torch.default_generator, *torch.cuda.default_generators] if torch else []


def get_state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    if isinstance(generator, random.Random):
        return generator.getstate()
    return generator.get_state().numpy()


def set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif isinstance(generator, np.random.RandomState):
        generator.set_state(state)
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.set_state(sys.modules["torch"].from_numpy(state))


@contextmanager
def global_generators(entropy: int, others: Sequence[Any] = ()) -> Iterator[list[int]]:
    """User code that ignores its `rng` must still be reproducible, and differ between calls.

    Each process that it forks is seeded apart. The list that is given holds their seeds.
    """
    saved = [(each, get_state(each)) for each in (*GLOBAL, *_of_torch(), *others)]
    forks: list[int] = []
    _seed(entropy, others)
    _calls.append((entropy, others, forks))
    try:
        yield forks
    finally:
        _calls.pop()
        for each, state in saved:
            set_state(each, state)


def _seed(entropy: int, others: Sequence[Any]) -> None:
    np.random.seed(divmod(entropy, 2**32))
    random.seed(entropy)
    for i, other in enumerate(others, start=1):
        if isinstance(other, np.random.Generator):
            set_state(other, type(other.bit_generator)([entropy, i]).state)
        elif isinstance(other, np.random.RandomState):
            bits = type(other._bit_generator)([entropy, i])
            set_state(other, get_state(np.random.RandomState(bits)))
        else:
            seed = other.seed if isinstance(other, random.Random) else other.manual_seed
            seed(int(stream(entropy, i).integers(2**63)))
    if torch := sys.modules.get("torch"):
        # The function seeds the devices too, even before their first use, but it is slower.
        has_devices = torch.accelerator.current_accelerator() is not None
        (torch if has_devices else torch.default_generator).manual_seed(entropy)


def _before_fork() -> None:
    for entropy, _, forks in _calls[-1:]:
        forks.append(int(stream(entropy, "fork", len(forks)).integers(2**63)))


def _in_child() -> None:
    """A fork copies every generator, so all of a pool's workers would draw the same numbers."""
    for _, others, forks in _calls[-1:]:
        _seed(forks[-1], others)
        _calls[-1] = forks[-1], others, []


os.register_at_fork(before=_before_fork, after_in_child=_in_child)
