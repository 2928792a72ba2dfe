"""Independent random streams, addressed by name, so that job order never changes a number."""

import inspect
import random
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np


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


@contextmanager
def global_generators(entropy: int, others: Sequence[np.random.Generator] = ()) -> Iterator[None]:
    """User code that ignores its `rng` must still be reproducible, and differ between calls."""
    legacy, python = np.random.get_state(), random.getstate()
    states = [other.bit_generator.state for other in others]
    np.random.seed(divmod(entropy, 2**32))
    random.seed(entropy)
    for i, other in enumerate(others, start=1):
        other.bit_generator.state = type(other.bit_generator)([entropy, i]).state
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(entropy)
    try:
        yield
    finally:
        np.random.set_state(legacy)
        random.setstate(python)
        for other, state in zip(others, states, strict=True):
            other.bit_generator.state = state
