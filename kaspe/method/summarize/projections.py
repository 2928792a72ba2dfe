"""Summaries of long data that need no likelihood: their leading principal components."""

from dataclasses import dataclass

import numpy as np

from kaspe.arrays import Array, map_rows
from kaspe.method.likelihood.row_codes import principal_shapes
from kaspe.scaling import centre_and_scale
from kaspe.transforms import compressed_standardiser

SHAPES, RAW, HELD_OUT = 12, 64, 2000
LEAST_NOISE = 0.02  # of a value's scale


@dataclass(frozen=True)
class Projections:
    name: str
    centre: Array
    scale: Array
    noise: Array  # as a share of the scale
    axes: Array

    def __call__(self, y: Array) -> Array:
        """With the size of what the axes leave out, which reveals a noise level."""
        transform = compressed_standardiser(self.centre, self.scale)
        z = transform.forward(y.reshape(len(y), -1)) / self.noise
        x = z @ self.axes
        if x.shape == z.shape:
            return x
        return np.column_stack([x, np.log(((z - x @ self.axes.T) ** 2).mean(1) + 1e-12)])


def principal_parts(y: Array) -> list[Projections]:
    """As in factor analysis, each value is weighed by what a first set of axes leaves of it.

    Weighed by its whole spread, a value would count for less the more informative it is.
    """
    flat = y.reshape(len(y), -1)
    centre, scale = centre_and_scale(flat[:HELD_OUT])
    transform = compressed_standardiser(centre, scale)
    z = map_rows(lambda rows: transform.forward(rows).astype(np.float32), flat)
    first, some = _shapes(z[: 2 * HELD_OUT]), z[: 2 * HELD_OUT]
    noise = np.hypot((some - some @ first @ first.T).std(0), LEAST_NOISE)
    z /= noise
    found = [Projections("the principal components", centre, scale, noise, _shapes(z))]
    if (size := len(centre)) <= RAW:
        found.append(Projections("the data themselves", centre, scale, np.ones(size), np.eye(size)))
    return found


def _shapes(z: Array) -> Array:
    """(values, shapes): those that stand out from the noise."""
    held_out = np.arange(1, len(z), 2)[:HELD_OUT]
    shapes = principal_shapes(np.delete(z, held_out, axis=0), SHAPES).T
    spreads = (z[held_out] @ shapes).std(0)  # on other rows, the components of mere noise are equal
    return shapes[:, : max(2, 2 + np.sum(spreads > 1.1 * spreads.min()))]
