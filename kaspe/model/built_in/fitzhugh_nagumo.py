"""A spiking neuron's voltage, observed with noise at tᵢ = 20 i/m.

v′ = γ (v − v³/3 + r + ζ),    r′ = −(v − θ₁ + θ₂ r) / γ,    v(0) = −1,  r(0) = 1.
"""

import functools

import numba
import numpy as np
from scipy import integrate, stats

from kaspe.arrays import Array

THETA1, THETA2, ZETA, NOISE, DURATION, LARGEST = 0.2, 0.2, -0.4, 0.5, 20.0, 15.0
TOLERANCE = 1e-7
STIFF_BELOW = 1e-4

prior = {"gamma": stats.uniform(0, LARGEST)}

# Dormand and Prince's embedded Runge–Kutta pair, with its dense output.
_A, _B, _E, _P = (np.array(getattr(integrate.RK45, name)) for name in "ABEP")
_STAGES = np.vstack([np.pad(_A, ((0, 0), (0, 1))), _B])


@numba.njit(cache=True)
def _solve(gamma: float, times: Array, voltage: Array) -> None:
    t, v, r, h, done = 0.0, -1.0, 1.0, min(0.01, gamma), 0
    dv, dr, coefficients = np.empty(7), np.empty(7), np.empty(4)
    while done < len(times):
        error_v = error_r = 0.0
        for i in range(7):
            next_v, next_r = v, r
            for j in range(i):
                next_v += h * _STAGES[i, j] * dv[j]
                next_r += h * _STAGES[i, j] * dr[j]
            dv[i] = gamma * (next_v - next_v**3 / 3 + next_r + ZETA)
            dr[i] = -(next_v - THETA1 + THETA2 * next_r) / gamma
            error_v += h * _E[i] * dv[i]
            error_r += h * _E[i] * dr[i]
        error = max(abs(error_v), abs(error_r), 1e-20) / TOLERANCE
        if error <= 1:
            coefficients[:] = 0
            for i in range(7):
                for j in range(4):
                    coefficients[j] += h * dv[i] * _P[i, j]
            while done < len(times) and times[done] <= t + h:
                x = (times[done] - t) / h
                a, b, c, d = coefficients
                voltage[done] = v + x * (a + x * (b + x * (c + x * d)))
                done += 1
            t, v, r = t + h, next_v, next_r
        h *= min(4.0, max(0.2, 0.9 * error**-0.2))


def voltages(gamma: Array, m: int) -> Array:
    """v(tᵢ) for each γ: (n, m)."""
    times = DURATION * np.arange(1, m + 1) / m
    result = np.empty((len(gamma), m))
    for value, row in zip(gamma, result, strict=True):
        if value >= STIFF_BELOW:
            _solve(value, times, row)
        else:  # r relaxes at once and v barely moves, so the expansion in γ is enough
            drift = -1 + 1 / 3 + (THETA1 + 1) / THETA2 + ZETA
            row[:] = -1 - drift * THETA2 * np.expm1(-value * times / THETA2)
    return result


def simulate(theta: Array, rng: np.random.Generator, observed_size: int) -> Array:
    return voltages(theta[:, 0], observed_size) + NOISE * rng.standard_normal(
        (len(theta), observed_size)
    )


@functools.cache
def projection(m: int) -> Array:
    phase = 2 * np.pi * np.outer(np.arange(1, m + 1) / m, np.arange(1, 6))
    return np.linalg.pinv(np.column_stack([np.ones(m), np.sin(phase), np.cos(phase)])).T


def summarize(y: Array) -> Array:
    """Least-squares coefficients of a constant and five sine and cosine pairs."""
    return y @ projection(y.shape[1])


def log_likelihood(gamma: Array, y: Array) -> Array:
    chunks = np.array_split(gamma, 1 + len(gamma) // 2000)
    squares = [((voltages(chunk, len(y)) - y) ** 2).sum(1) for chunk in chunks]
    return -np.concatenate(squares) / (2 * NOISE**2)


@functools.cache
def quadrature(y: tuple[float, ...]) -> tuple[Array, Array]:
    """A grid of γ, and the normalised log posterior on it."""
    grid = np.linspace(0, LARGEST, 30_001)
    log_density = log_likelihood(grid, np.array(y))
    log_density -= log_density.max()
    return grid, log_density - np.log(integrate.trapezoid(np.exp(log_density), grid))


def true_log_prob(theta: Array, y: Array) -> Array:
    return np.interp(theta[:, 0], *quadrature(tuple(y)), left=-np.inf, right=-np.inf)


def true_sample(n: int, rng: np.random.Generator, y: Array) -> Array:
    grid, log_density = quadrature(tuple(y))
    cdf = integrate.cumulative_trapezoid(np.exp(log_density), grid, initial=0)
    return np.interp(rng.random((n, 1)), cdf, grid)
