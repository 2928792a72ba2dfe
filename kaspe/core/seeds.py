"""Independent random streams, addressed by name, so that job order never changes a number."""

import zlib

import numpy as np


def stream(seed: int, *address: str | int) -> np.random.Generator:
    """The generator for, say, (seed, "simulate", replicate, round, first row)."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in address]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def draw_seed(rng: np.random.Generator) -> int:
    """A positive seed that also fits the signed 32-bit integers of R and C."""
    return int(rng.integers(1, 2**31 - 1))
