"""Two instruments watch one hidden, stationary AR(1) path x, each through its own normal noise.

The `sensor` reads gain × x at every step, and the `assay` reads x itself at every fifth.
"""

import numpy as np
from scipy import stats

from benchmarks.intractable.problem import Array, Problem, Rng, simulated

LENGTH, INTERVAL = 120, 5
PRIOR = {
    "persistence": stats.uniform(0, 0.98),
    "sd": stats.lognorm(0.7),
    "gain": stats.norm(1, 1),
    "sensor_noise": stats.lognorm(0.7),
    "assay_noise": stats.lognorm(0.7, scale=0.4),
}


def simulate(theta: Array, rng: Rng) -> dict[str, Array]:
    persistence, sd, gain, sensor_noise, assay_noise = theta.T
    x = sd * rng.standard_normal((LENGTH, len(theta)))
    x[1:] *= np.sqrt(1 - persistence**2)
    for t in range(1, LENGTH):
        x[t] += persistence * x[t - 1]
    return {
        "sensor": rng.normal(gain * x, sensor_noise).T,
        "assay": rng.normal(x[::INTERVAL], assay_noise).T,
    }


def log_likelihood(theta: Array, y: dict[str, Array], rng: Rng) -> Array:
    """By the Kalman filter, one reading at a time."""
    persistence, sd, gain, sensor_noise, assay_noise = theta.T
    mean, variance, total = np.zeros(len(theta)), sd**2, np.zeros(len(theta))
    for t in range(LENGTH):
        readings = [(y["sensor"][t], gain, sensor_noise)]
        if t % INTERVAL == 0:
            readings.append((y["assay"][t // INTERVAL], 1, assay_noise))
        for value, slope, noise in readings:
            error, error_variance = value - slope * mean, slope**2 * variance + noise**2
            total -= (error**2 / error_variance + np.log(error_variance)) / 2
            mean = mean + slope * variance * error / error_variance
            variance = variance * noise**2 / error_variance
        mean, variance = persistence * mean, sd**2 + persistence**2 * (variance - sd**2)
    return total


def problem() -> Problem:
    truth = [0.8, 1.1, 1.5, 0.9, 0.4]
    return Problem(PRIOR, simulate, simulated(simulate, truth), log_likelihood, truth)
