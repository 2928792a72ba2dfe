"""State-space models, and the exact distributions of their hidden paths and forecasts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from benchmarks.intractable.logistic_growth import STEPS_A_YEAR, drifted
from benchmarks.intractable.problem import Array, Rng

AHEAD = 10
Moments = dict[str, tuple[Array, Array]]  # each output's means and standard deviations
Parameters = tuple[Array, ...]  # each broadcasts against the states


@dataclass(frozen=True)
class StateSpace:
    """The outputs are `y`, the hidden `path` at the same times, and the next values of y."""

    first: Callable[[Parameters, tuple[int, ...], Rng], Array]
    move: Callable[[Parameters, Array, Rng], Array]
    observe: Callable[[Parameters, Array, Rng], Array]
    log_density: Callable[[Parameters, Array, float], Array]  # of an observation, given the state
    shown: Callable[[Parameters, Array], Array]  # the state, as the path gives it

    def simulator(self, length: int) -> Callable[[Array, Rng], dict[str, Array]]:
        def simulate(theta: Array, rng: Rng) -> dict[str, Array]:
            p = tuple(theta.T)
            states = self.onward(p, self.first(p, (len(theta),), rng), length + AHEAD - 1, rng)
            y, path = self.observe(p, states, rng).T, self.shown(p, states).T
            return {"y": y[:, :length], "path": path[:, :length], "forecast": y[:, length:]}

        return simulate

    def onward(self, p: Parameters, state: Array, steps: int, rng: Rng) -> Array:
        states = [state]
        for _ in range(steps):
            states.append(self.move(p, states[-1], rng))
        return np.array(states)


def _stationary(persistence: Array, shock: Array, shape: tuple[int, ...], rng: Rng) -> Array:
    return shock / np.sqrt(1 - persistence**2) * rng.standard_normal(shape)


def _a_year_later(p: Parameters, log_size: Array, rng: Rng) -> Array:
    r, sigma, k, _ = p
    for shock in rng.standard_normal((STEPS_A_YEAR, *log_size.shape)):
        log_size = drifted(log_size, r, sigma, k) + sigma * shock / np.sqrt(STEPS_A_YEAR)
    return log_size


MODELS = {
    "hidden_level": StateSpace(
        lambda p, shape, rng: _stationary(p[1], p[2], shape, rng),
        lambda p, x, rng: rng.normal(p[1] * x, p[2]),
        lambda p, x, rng: rng.normal(p[0] + x, p[3]),
        lambda p, x, y: stats.norm.logpdf(y, p[0] + x, p[3]),
        lambda p, x: p[0] + x,
    ),
    "ricker": StateSpace(
        lambda p, shape, rng: rng.normal(p[0] - 1, p[1], shape),
        lambda p, x, rng: rng.normal(p[0] + x - np.exp(x), p[1]),
        lambda p, x, rng: rng.poisson(p[2] * np.exp(x)),
        lambda p, x, y: y * x - p[2] * np.exp(x),
        lambda p, x: x,
    ),
    "parus": StateSpace(
        lambda p, shape, rng: _a_year_later(p, np.broadcast_to(np.log(p[3]), shape), rng),
        _a_year_later,
        lambda p, x, rng: rng.poisson(np.exp(x)),
        lambda p, x, y: y * x - np.exp(x),
        lambda p, x: np.exp(x),
    ),
    "pound_dollar": StateSpace(
        lambda p, shape, rng: _stationary(p[1], np.sqrt(p[2]), shape, rng),
        lambda p, x, rng: rng.normal(p[1] * x, np.sqrt(p[2])),
        lambda p, x, rng: rng.normal(0, np.exp((p[0] + x) / 2)),
        lambda p, x, y: -(x + y**2 * np.exp(-p[0] - x)) / 2,
        lambda p, x: np.exp((p[0] + x) / 2),
    ),
}


def kalman_smoother(theta: Array, y: Array) -> Moments:
    """Of `hidden_level`, averaged over the draws of θ (Rauch, Tung and Striebel's recursion)."""
    mean, persistence, shock, noise = theta.T
    m, v = np.zeros((2, len(y) + AHEAD, len(theta)))
    level, variance = np.zeros(len(theta)), shock**2 / (1 - persistence**2)
    for t in range(len(m)):
        if t < len(y):
            gain = variance / (variance + noise**2)
            level, variance = level + gain * (y[t] - mean - level), (1 - gain) * variance
        m[t], v[t] = level, variance
        level, variance = persistence * level, persistence**2 * variance + shock**2
    for t in reversed(range(len(y) - 1)):
        predicted = persistence**2 * v[t] + shock**2
        gain = persistence * v[t] / predicted
        m[t] += gain * (m[t + 1] - persistence * m[t])
        v[t] += gain**2 * (v[t + 1] - predicted)
    v[len(y) :] += noise**2
    means, sds = (mean + m).mean(1), np.sqrt((mean + m).var(1) + v.mean(1))
    return {"path": (means[: len(y)], sds[: len(y)]), "forecast": (means[len(y) :], sds[len(y) :])}


def particle_smoother(
    model: StateSpace, theta: Array, y: Array, particles: int, rng: Rng
) -> Moments:
    """A bootstrap filter for each draw of θ, whose last particles are traced back and run on."""
    paths, forecasts = [], []
    for p in map(tuple, theta):
        states, parents = [model.first(p, (particles,), rng)], []
        for value in y:
            logs = model.log_density(p, states[-1], value)
            total = np.exp(logs - logs.max()).cumsum()
            levels = (np.arange(particles) + rng.random()) / particles
            parents.append(np.searchsorted(total, levels * total[-1]))
            states.append(model.move(p, states[-1][parents[-1]], rng))
        line, path = rng.choice(particles, 200), []
        forecasts.append(model.observe(p, model.onward(p, states[-1][line], AHEAD - 1, rng), rng))
        for state, parent in zip(states[-2::-1], parents[::-1], strict=True):
            path.append(state[line := parent[line]])
        paths.append(model.shown(p, np.array(path[::-1])))
    draws = {"path": np.hstack(paths), "forecast": np.hstack(forecasts)}
    return {name: (x.mean(1), x.std(1)) for name, x in draws.items()}


def exact(name: str, y: Array, theta: Array, rng: Rng) -> Moments:
    """`theta` holds draws from the exact posterior."""
    if name == "hidden_level":
        return kalman_smoother(theta, y)
    return particle_smoother(MODELS[name], theta[:500], y, 1000 if len(y) > 100 else 2000, rng)
