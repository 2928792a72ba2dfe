"""Models with an exact posterior, whatever values are left out; and data that they cannot make."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

import kaspe
from benchmarks.intractable import reference
from benchmarks.intractable.problem import Array, Problem, Rng

TIMES, X, DAYS = np.linspace(0, 20, 40), np.linspace(-2, 2, 50), 210
DOSES, LENGTH, SUBJECTS, VISITS = np.tile([0.0, 1, 2, 4, 8], 12), 100, 12, 10
EFFECTIVE = 8000  # draws from an exact posterior


@dataclass(frozen=True)
class Model:
    prior: dict[str, Any]
    simulate: Callable[..., Array]
    log_likelihood: Callable[[Array, Array], Array]  # of data with NaN for what is left out
    clean: Callable[[Rng], Array]
    spoil: Callable[[Array, Rng], Array]  # some values
    conditions: dict[str, Array] | None = None
    population_prior: dict[str, Any] | None = None  # as plain entries. Each row is then a subject

    def spoiled(self, count: int, rng: Rng) -> tuple[Array, Array]:
        """The data, and which of their values are spoiled."""
        y = self.clean(rng).astype(float)
        is_spoiled = rng.permutation(y.size).reshape(y.shape) < count
        y[is_spoiled] = self.spoil(y[is_spoiled], rng)
        return y, is_spoiled

    def exact_draws(self, y: Array) -> Array:
        prior = self.population_prior or self.prior
        problem = Problem(
            prior, self.simulate, y, lambda x, *_: self.log_likelihood(x, y), (), EFFECTIVE
        )
        return reference.sample(problem, np.random.default_rng(0))[0]


def _at(simulate: Callable[..., Array], *theta: float) -> Callable[[Rng], Array]:
    return lambda rng: simulate(np.array([theta]), rng)[0]


def _shifted(noise: float) -> Callable[[Array, Rng], Array]:
    """By 8 to 20 standard deviations, either way."""
    return lambda y, rng: y + noise * rng.uniform(8, 20, len(y)) * rng.choice([-1, 1], len(y))


def _raised(y: Array, rng: Rng) -> Array:
    """Counts, by 4 to 6 on the scale of their root, where the noise is ½."""
    return np.round((np.sqrt(y) + rng.uniform(4, 6, len(y))) ** 2)


def _poisson(rate: Array, y: Array) -> Array:
    return np.nansum(special.xlogy(y, rate) - rate, axis=1)


def _normal(mean: Array, noise: Array, y: Array) -> Array:
    return np.nansum(stats.norm.logpdf(y, mean, noise), axis=1)


def decay(theta: Array, rng: Rng) -> Array:
    return rng.poisson(_decay_rate(theta))


def _decay_rate(theta: Array) -> Array:
    return theta[:, :1] * np.exp(-theta[:, 1:] * TIMES)


def line(theta: Array, rng: Rng) -> Array:
    return rng.normal(theta[:, :1] + theta[:, 1:2] * X, theta[:, 2:])


def series(theta: Array, rng: Rng) -> Array:
    level, memory, noise = theta.T
    x = noise[:, None] * rng.standard_normal((len(theta), LENGTH))
    x[:, 0] /= np.sqrt(1 - memory**2)
    for t in range(1, LENGTH):
        x[:, t] += memory * x[:, t - 1]
    return level[:, None] + x


def _series_log_likelihood(theta: Array, y: Array) -> Array:
    """Each value is given the last one that is there, however far back."""
    level, memory, noise = theta.T[..., None]
    there = np.flatnonzero(~np.isnan(y))
    kept = np.pad(memory ** np.diff(there), ((0, 0), (1, 0)))
    spread = noise * np.sqrt((1 - kept**2) / (1 - memory**2))
    return _normal(level + kept * (np.roll(y[there], 1) - level), spread, y[there])


@kaspe.per_trial
def reaction(theta: Array, rng: Rng) -> Array:
    return theta[:, 0] + rng.exponential(theta[:, 1])


def _reaction_log_likelihood(theta: Array, y: Array) -> Array:
    return stats.expon.logpdf(y[~np.isnan(y)], theta[:, :1], theta[:, 1:]).sum(1)


@kaspe.per_trial
def response(theta: Array, rng: Rng, conditions: dict[str, Array]) -> Array:
    return rng.normal(_response_mean(theta, conditions["dose"][:, None])[:, 0], theta[:, 2])


def _response_mean(theta: Array, dose: Array) -> Array:
    return theta[:, :1] * dose / (theta[:, 1:2] + dose)


def visits(theta: Array, rng: Rng) -> Array:
    return rng.normal(theta[:, :1], theta[:, 1:], (len(theta), VISITS))


def _population_log_likelihood(phi: Array, y: Array) -> Array:
    """With the subjects' means integrated out."""
    centre, spread, noise = phi.T[..., None]
    n, means = np.sum(~np.isnan(y), axis=1), np.nanmean(y, axis=1)
    within = -(n - 1) * np.log(noise) - n * np.nanvar(y, axis=1) / (2 * noise**2)
    return within.sum(1) + _normal(centre, np.sqrt(spread**2 + noise**2 / n), means)


def daily_counts(theta: Array, rng: Rng) -> Array:
    return rng.poisson(theta, (len(theta), DAYS))


def daily_levels(theta: Array, rng: Rng) -> Array:
    return rng.normal(theta[:, :1], theta[:, 1:], (len(theta), DAYS))


NOISE, CENTRE, SPREAD = stats.loguniform(0.1, 10), stats.norm(0, 5), stats.halfnorm(scale=3)
MODELS = {
    "decay": Model(
        {"start": stats.loguniform(1, 200), "rate": stats.loguniform(0.02, 2)},
        decay,
        lambda theta, y: _poisson(_decay_rate(theta), y),
        _at(decay, 30, 0.2),
        _raised,
    ),
    "regression": Model(
        {"intercept": CENTRE, "slope": CENTRE, "noise": NOISE},
        line,
        lambda theta, y: _normal(theta[:, :1] + theta[:, 1:2] * X, theta[:, 2:], y),
        _at(line, -2, 1.5, 0.7),
        _shifted(0.7),
    ),
    "series": Model(
        {"level": CENTRE, "memory": stats.uniform(-0.95, 1.9), "noise": NOISE},
        series,
        _series_log_likelihood,
        _at(series, 2, 0.7, 0.4),
        _shifted(0.4),
    ),
    "edge": Model(
        {"onset": stats.uniform(0, 1), "delay": stats.loguniform(0.05, 1)},
        reaction,
        _reaction_log_likelihood,
        lambda rng: 0.45 + rng.exponential(0.2, 60),
        lambda y, rng: rng.uniform(0.02, 0.2, len(y)),
    ),
    "doses": Model(
        {"top": stats.uniform(0, 20), "half": stats.loguniform(0.2, 10), "noise": NOISE},
        response,
        lambda theta, y: _normal(_response_mean(theta, DOSES), theta[:, 2:], y),
        lambda rng: rng.normal(9 * DOSES / (1.5 + DOSES), 0.6),
        _shifted(0.6),
        conditions={"dose": DOSES},
    ),
    "population": Model(
        {"mean": kaspe.varying(stats.norm, loc=CENTRE, scale=SPREAD), "noise": NOISE},
        visits,
        _population_log_likelihood,
        lambda rng: rng.normal(rng.normal(1, 2, (SUBJECTS, 1)), 0.8, (SUBJECTS, VISITS)),
        _shifted(0.8),
        population_prior={"mean.loc": CENTRE, "mean.scale": SPREAD, "noise": NOISE},
    ),
    "counts": Model(
        {"rate": stats.loguniform(0.5, 50)},
        daily_counts,
        _poisson,
        _at(daily_counts, 7),
        _raised,
    ),
    "levels": Model(
        {"level": CENTRE, "noise": NOISE},
        daily_levels,
        lambda theta, y: _normal(theta[:, :1], theta[:, 1:], y),
        _at(daily_levels, 1, 1),
        _shifted(1),
    ),
}

# Each pattern has the size at which it moves a parameter's posterior by one standard deviation.
# A trend or a cycle does so by adding to the noise, and zeros by lowering the rate. Overdispersion
# and correlation double the variance of the mean, which is a further shift of that size.
ADDED_NOISE, ZEROS = np.sqrt((1 + (2 * DAYS) ** -0.5) ** 2 - 1), (7 * DAYS) ** -0.5


def _with_shape(shape: Array) -> Callable[[Rng], Array]:
    return lambda rng: rng.normal(1 + ADDED_NOISE * stats.zscore(shape))


def _correlated(rng: Rng) -> Array:
    covariance = (1 / 3) ** np.abs(np.subtract.outer(np.arange(DAYS), np.arange(DAYS)))
    return rng.multivariate_normal(np.ones(DAYS), covariance, method="cholesky")


PATTERNS: dict[str, tuple[str, Callable[[Rng], Array]]] = {
    "spread": ("counts", lambda rng: rng.negative_binomial(7, 0.5, DAYS)),
    "zeros": ("counts", lambda rng: rng.poisson(7, DAYS) * (rng.random(DAYS) > ZEROS)),
    "trend": ("levels", _with_shape(np.arange(DAYS))),
    "cycle": ("levels", _with_shape(np.arange(DAYS) % 7 > 4)),
    "correlation": ("levels", _correlated),
}
