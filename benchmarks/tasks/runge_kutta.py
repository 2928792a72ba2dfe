"""Classical fourth-order steps, for many parameter values at once."""

import numpy as np

from kaspe.arrays import Array, ArrayFunction


def solve(slope: ArrayFunction, start: Array, spacing: float, points: int, substeps: int) -> Array:
    """The state at 0, spacing, 2·spacing, ...: (points, *start.shape)."""
    states, h = [start], spacing / substeps
    for _ in range(points - 1):
        x = states[-1]
        for _ in range(substeps):
            a = slope(x)
            b = slope(x + h / 2 * a)
            c = slope(x + h / 2 * b)
            x = x + h / 6 * (a + 2 * (b + c) + slope(x + h * c))
        states.append(x)
    return np.array(states)


def predator_and_prey(rates: Array, start: Array, spacing: float, points: int) -> Array:
    """Log populations of x′ = αx − βxy, y′ = −γy + δxy: (n, 2, points)."""
    alpha, beta, gamma, delta = rates.T
    growth, coupling = np.array([alpha, -gamma]), np.array([-beta, delta])

    def slope(logs: Array) -> Array:
        return growth + coupling * np.exp(logs[::-1])

    with np.errstate(all="ignore"):
        return solve(slope, np.log(start).T, spacing, points, round(spacing / 0.05)).T
