"""How far is each value's distribution from the exact one, in Kolmogorov distance?

Two networks learn from separate halves of the simulations, so half their distance measures the
noise in their average. What they lack alike shows in how far the average moved in the last
stage of the training, and in the ranks of simulations that they never saw.
"""

import numpy as np

from kaspe.arrays import Array
from kaspe.method.evaluate.error import CHANCE

NEAREST_SHARE = 0.25  # of the held-out simulations, whose ranks count


def distance(a: Array, b: Array) -> Array:
    """Between distribution functions that are given at the same points, along the first axis."""
    return np.abs(a - b).max(0)


def of_spread(pair: Array, earlier: Array, step: Array) -> Array:
    """The standard deviation's relative error, from the two networks' draws and from earlier ones.

    A tail can double it and hardly move a probability. Within one `step` of a count, though, it
    only restates a probability.
    """
    (first, second), sd = pair.std(1), pair.std((0, 1))
    unit = np.maximum(sd, step)
    return np.hypot((first - second) / 2, earlier.std(0) - sd) / np.where(unit > 0, unit, np.inf)


def miscalibration(ranks: Array, centres: Array, observed: Array) -> Array:
    """The distance of ranks from uniform, less what chance gives. A rank may be NaN.

    Errors of opposite signs would cancel over all the simulations. So for each value only those
    count whose predicted `centres` are nearest to the one that is predicted for the observed data.
    """
    remoteness = np.where(np.isnan(ranks), np.inf, np.abs(centres - observed))
    nearest = np.argsort(remoteness, axis=0)[: max(1, int(NEAREST_SHARE * len(ranks)))]
    ranks = np.sort(np.take_along_axis(ranks, nearest, 0), axis=0)
    n = np.isfinite(ranks).sum(0).clip(1)
    uniform = (np.arange(len(ranks))[:, None, None] + 0.5) / n
    gaps = np.nan_to_num(np.abs(ranks - uniform)).max(0)
    return np.sqrt(np.maximum(gaps**2 - CHANCE / n, 0))


def inherited(cdfs: Array, theta: Array, errors: Array) -> Array:
    """From the posterior's `errors`. `cdfs` is (points, draws, ...), given each draw of θ.

    A parameter's error ε is a mass of ε in the wrong half of its marginal. That moves a value's
    distribution by ε times the distance between its distributions given the two halves.
    """
    order, half = np.argsort(theta, axis=0).T, len(theta) // 2
    moved = [
        error * distance(cdfs[:, rows[:half]].mean(1), cdfs[:, rows[half:]].mean(1))
        for rows, error in zip(order, errors, strict=True)
    ]
    return np.linalg.norm(moved, axis=0).clip(max=errors.max())
