"""Operations on 64-bit words, for the inner loops of the Markov chains.

A graph is one word for each node, whose bit j says whether the node is tied to node j.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from benchmarks.intractable.problem import Array, Rng


@intrinsic
def _population_count(context: Any, word: Any) -> Any:
    return numba.int64(numba.int64), lambda _, builder, __, words: builder.ctpop(words[0])


@numba.njit(cache=True)
def count_bits(word: int) -> int:
    return _population_count(word)  # type: ignore[call-arg]


def random_states(n: int, rng: Rng) -> Array:
    """One for each of n chains."""
    return rng.integers(2**64, size=n, dtype=np.uint64)


@numba.njit(cache=True)
def next_uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """The next state, and a draw from [0, 1), by SplitMix64. Unlike numpy's, it can be inlined."""
    z = state = state + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return state, float(np.int64(z >> np.uint64(11)) * 2.0**-53)


def adjacency_matrices(graphs: Array) -> Array:
    """(n, nodes) words → (n, nodes, nodes) zeros and ones."""
    octets = graphs.astype("<i8")[..., None].view(np.uint8)
    return np.unpackbits(octets, axis=2, count=graphs.shape[1], bitorder="little").view(np.int8)
