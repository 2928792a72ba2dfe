"""An axis has no order if simulations cannot be told from their shuffles along it.

That is a two-sample test with a linear classifier. Half of the simulations find the direction in
which some statistics differ from those of the shuffles, and the other half test it. The difference
may depend on θ, as a trend's does whose slope has either sign.
"""

from collections.abc import Iterator

import numpy as np

from kaspe.arrays import Array
from kaspe.data.parts import MOST_COLUMNS
from kaspe.scaling import centre_and_scale

EVIDENCE = 4.0  # standard errors
LAGS = 3
MOST_PAIRED = 256  # slices, whose every pair is compared


def has_order(
    tables: list[Array], is_square: list[bool], others: Array, u: Array, rng: np.random.Generator
) -> bool:
    """Of tables (n, slices, width) that share their second axis. A square one has it twice.

    `others` are the rest of each data set's values, with which some slices may go more than others.
    """
    n, length = tables[0].shape[:2]
    order = rng.permuted(np.tile(np.arange(length), (n, 1)), axis=1)
    ones, rest = np.ones((n, 1), np.float32), others[:, :: 1 + others.shape[1] // MOST_PAIRED]
    f, rest = (np.hstack([ones, _bounded(x[:, None], False)[:, 0]]) for x in (u, rest))
    for table, square in zip(tables, is_square, strict=True):
        z = _bounded(table, square)
        shuffled = np.take_along_axis(z, order[..., None], axis=1)
        if square:
            shuffled = np.take_along_axis(shuffled, order[:, None], axis=2)
        if any(map(_is_positive, _contrasts(_with_squares(z), _with_squares(shuffled), f, rest))):
            return True
    return False


def _bounded(table: Array, is_square: bool) -> Array:
    some = table[:: 1 + table.size // 200_000]
    centre, scale = centre_and_scale(some.reshape(-1, 1) if is_square else np.concatenate(some))
    return np.tanh((table - centre) / scale / 2).astype(np.float32)


def _with_squares(z: Array) -> Array:
    """(n, slices, 2, width), each data set centred, so that products show dependence alone."""
    both = np.stack([z, z * z], axis=2)
    return both - both.mean((1, 3) if z.shape[1] == z.shape[2] else 1, keepdims=True)


def _contrasts(z: Array, shuffled: Array, f: Array, rest: Array) -> Iterator[Array]:
    """For each held-out simulation, how much more it is like the others than its shuffle is."""
    half = len(z) // 2

    def along_the_difference(differences: Array, by: Array = f) -> Array:
        flat = differences.reshape(len(differences), -1)
        return ((flat[half:] @ (flat[:half].T @ by[:half])) * by[half:]).sum(1)

    yield along_the_difference(z - shuffled)  # places differ
    yield along_the_difference(z - shuffled, rest)
    yield along_the_difference(_lagged_products(z) - _lagged_products(shuffled))
    # Some pairs are closer than others, as the tips of a tree are.
    first, second = (x[:, :MOST_PAIRED].swapaxes(0, 1) for x in (z, shuffled))
    a, b = (x[:, :half].reshape(len(x), -1) for x in (first, second))
    closeness = a @ a.T - b @ b.T
    own, other = (
        (np.tensordot(closeness, x[:, half:], 1) * x[:, half:]).sum((0, 2, 3))
        for x in (first, second)
    )
    yield own - other


def _lagged_products(z: Array) -> Array:
    """Between all the columns of a table. A matrix has those of whole slices, and their squares.

    The squares show slices that go together with either sign, as linked loci do.
    """
    n, length, _, width = z.shape
    lags = range(1, min(LAGS + 1, length))
    if width > MOST_COLUMNS:
        z = z - z.mean(3, keepdims=True)
        products = np.concatenate(
            [z[:, k : k + length - len(lags)] @ z[:, : length - len(lags)].mT for k in lags], 2
        )
        return np.hstack([products.sum(1), (products**2).sum(1) / width])
    flat = z.reshape(n, length, -1)
    return np.hstack([flat[:, k:].mT @ flat[:, :-k] for k in lags])


def _is_positive(contrasts: Array) -> bool:
    return bool(contrasts.sum(dtype=float) > EVIDENCE * np.linalg.norm(contrasts.astype(float)))
