"""Centres and scales that wild values cannot move."""

import numpy as np

from kaspe.arrays import Array

MAD_TO_SD = 1.4826
LINEAR_RANGE = 4.0  # in robust standard deviations
SAMPLE_VALUES = 10_000_000  # enough to estimate any scale or slope


def centre_and_scale(x: Array) -> tuple[Array, Array]:
    """Each column's median, and its median absolute deviation as a standard deviation.

    Where most values tie, as counts do at zero, the spread of the others stands in.
    """
    centre = np.median(x, axis=0)
    deviation = np.abs(x - centre)
    scale = MAD_TO_SD * np.median(deviation, axis=0)
    for j in np.flatnonzero(scale == 0):
        others = deviation[deviation[:, j] > 0, j]
        scale[j] = np.median(others) if len(others) else 1.0
    return centre, scale


def soften(x: Array) -> Array:
    """x within the linear range and logarithmic beyond: heavy tails stay ordered but small."""
    inner = np.clip(x, -LINEAR_RANGE, LINEAR_RANGE)
    return inner + np.arcsinh(x - inner)


def log_floors(x: Array) -> Array:
    """For each column of sizes that a log makes far less skewed, where that sets in. Else 0."""

    def skew(low: float, middle: float, high: float) -> float:
        return abs(high + low - 2 * middle) / (high - low)

    floors = np.zeros(x.shape[1])
    for j, column in enumerate(x[:5000].T):
        levels = np.quantile(column, [0.02, 0.5, 0.98])
        if x[:, j].min() >= 0 and levels[2] > max(levels[0], 0):
            floor = np.quantile(column[column > 0], 0.005)
            floors[j] = floor * (skew(*np.arcsinh(levels / floor)) < skew(*levels) - 0.3)
    return floors


def logged(x: Array, floors: Array) -> Array:
    """The last axis on a log scale that is linear near 0, where it has a floor."""
    if not floors.any():
        return x
    return np.where(floors > 0, np.arcsinh(x / np.where(floors > 0, floors, 1)), x)
