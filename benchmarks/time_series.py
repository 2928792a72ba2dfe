"""The `sequence` encoder on five more time series, whose likelihoods are known.

Each process yields the mean and deviation of its next value, and is sent that value. So one
definition gives both the simulator and the exact likelihood.
"""

import itertools
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

import kaspe
from benchmarks import harness
from kaspe.arrays import Array
from kaspe.evaluate.metrics import divergences
from kaspe.evaluate.truth import known_posterior
from kaspe.simulate.priors import as_prior

Process = Generator[tuple[Array, Array | float], Array, None]


def noisy_autoregression(memory: Array, shock: Array, noise: Array) -> Process:
    mean, variance = 0 * memory, shock**2
    while True:  # Kalman's filter
        y = yield mean, np.sqrt(variance + noise**2)
        gain = variance / (variance + noise**2)
        mean = memory * (mean + gain * (y - mean))
        variance = memory**2 * variance * (1 - gain) + shock**2


def garch(base: Array, reaction: Array, memory: Array) -> Process:
    variance = base
    while True:
        y = yield 0 * base, np.sqrt(variance)
        variance = base + reaction * y**2 + memory * variance


def two_channels(memory: Array, forth: Array, back: Array) -> Process:
    y = np.zeros((1, 2))
    while True:
        first, second = y[:, :1], y[:, 1:]
        y = yield np.hstack([memory * first + back * second, forth * first + 0.3 * second]), 1.0


def damped_oscillator(amplitude: Array, damping: Array, frequency: Array) -> Process:
    for t in itertools.count(1 / 30, 1 / 30):
        yield amplitude * np.exp(-damping * t) * np.cos(frequency * t), 0.5


def ricker(growth: Array, noise: Array, crowding: Array) -> Process:
    """Of the log population."""
    y = 0 * growth
    while True:
        y = yield y + growth - np.exp(y) / crowding, noise


@dataclass(frozen=True)
class Series:
    process: Callable[..., Process]
    ranges: list[tuple[float, float]]  # of the uniform prior
    length: int
    rounds: int = 1
    shown: Callable[[Array], Array] = np.asarray  # what kaspe gets to see

    def simulate(self, theta: Array, rng: np.random.Generator) -> Array:
        process, values = self.process(*theta.T[..., None]), []
        mean, deviation = next(process)
        for _ in range(self.length):
            values.append(mean + deviation * rng.standard_normal(mean.shape))
            mean, deviation = process.send(values[-1])
        return np.stack(values, axis=1)

    def log_likelihood(self, theta: Array, y: Array) -> Array:
        process, total = self.process(*theta.T[..., None]), np.zeros(len(theta))
        mean, deviation = next(process)
        for value in y:
            total -= (((value - mean) / deviation) ** 2 / 2 + np.log(deviation)).sum(1)
            mean, deviation = process.send(value[None])
        return total


MODELS = {
    "noisy_autoregression": Series(noisy_autoregression, [(0, 0.99), (0.2, 2), (0.2, 2)], 1000),
    "garch": Series(garch, [(0.1, 1), (0, 0.45), (0, 0.55)], 500),
    "two_channels": Series(two_channels, [(-0.6, 0.6), (-0.5, 0.5), (-0.5, 0.5)], 300),
    "damped_oscillator": Series(damped_oscillator, [(0.5, 3), (0, 0.6), (1, 20)], 300, rounds=2),
    "ricker": Series(ricker, [(1, 3.5), (0.05, 0.5), (1, 10)], 200, rounds=2, shown=np.exp),
}


def score(model: Series) -> harness.Result:
    ranges = {f"theta{j}": stats.uniform(a, b - a) for j, (a, b) in enumerate(model.ranges)}
    prior, rng = as_prior(ranges), np.random.default_rng(0)
    [y] = model.simulate(prior.sample(1, rng), rng)
    posterior, seconds = harness.timed(
        lambda: kaspe.infer(
            prior,
            lambda theta, rng: model.shown(model.simulate(theta, rng)),
            model.shown(y),
            summary={"learned": "sequence"},
            rounds=model.rounds,
        )
    )
    truth = known_posterior(prior, None, partial(model.log_likelihood, y=y), rng)
    distances = divergences(np.asarray(truth.log_prob), posterior.log_prob(truth.theta))
    return {"kl": distances["kl"], "seconds": seconds}


def main() -> None:
    cases = {name: partial(score, model) for name, model in MODELS.items()}
    results = harness.run("time_series", cases, harness.parser(__doc__).parse_args())
    harness.print_table(
        ["model", "length", "rounds", "KL", "CPU seconds"],
        [
            [name, MODELS[name].length, MODELS[name].rounds, *map(harness.number, found.values())]
            for name, found in results.items()
        ],
    )


if __name__ == "__main__":
    main()
