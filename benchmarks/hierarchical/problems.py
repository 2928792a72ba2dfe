"""Each population has a simulator of one subject or one trial, and its exact likelihood."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import kaspe
from benchmarks.trials import diffuse
from kaspe.arrays import Array

Rng = np.random.Generator


@dataclass(frozen=True)
class Family:
    """Normal, or log-normal. `centre` is the prior of its median, and `spread` of its deviation."""

    centre: Any
    spread: Any
    is_log: bool = False

    @property
    def entry(self) -> Any:
        if self.is_log:
            return kaspe.varying(stats.lognorm, scale=self.centre, s=self.spread)
        return kaspe.varying(stats.norm, loc=self.centre, scale=self.spread)


@dataclass(frozen=True)
class Problem:
    families: dict[str, Family]
    shared: dict[str, Any]
    simulate: Callable[..., Any]
    observed: dict[Any, Any]
    log_likelihood: Callable[[Array], Array]  # (n, subjects, d) → (n, subjects)
    typical: list[float]  # a subject's θ, where the reference's chains start
    conditions: list[str] | None = None
    sweeps: int = 9000

    @property
    def prior(self) -> dict[str, Any]:
        return {name: family.entry for name, family in self.families.items()} | self.shared


def _by_subject(table: pd.DataFrame, by: str) -> tuple[dict[Any, Any], Callable[[Array], Array]]:
    """The subjects' tables, which are in order, and a function that sums each one's terms."""
    starts = np.flatnonzero(table[by].ne(table[by].shift()))
    subjects = {name: own.drop(columns=by) for name, own in table.groupby(by, sort=False)}
    return subjects, lambda terms: np.add.reduceat(terms, starts, axis=1)


def _normal(y: Array, mean: Array, sd: Array) -> Array:
    return -(((y - mean) / sd) ** 2) / 2 - np.log(sd)


def theoph(data: Path) -> Problem:
    table = pd.read_csv(data / "theoph.csv")[["Subject", "Dose", "Time", "conc"]]
    subjects, totals = _by_subject(table, "Subject")

    def curve(own: list[Array], dose: Array, time: Array) -> Array:
        ka, clearance, volume = own
        ke = clearance / volume
        return dose * ka * (np.exp(-ke * time) - np.exp(-ka * time)) / (volume * (ka - ke))

    def simulate(theta: Array, rng: Rng, conditions: dict[str, Array]) -> Array:
        *own, noise = theta.T[..., None]
        return rng.normal(curve(own, conditions["Dose"], conditions["Time"]), noise)

    def log_likelihood(theta: Array) -> Array:
        *own, noise = np.moveaxis(theta[:, pd.factorize(table.Subject)[0]], 2, 0)
        mean = curve(own, table.Dose.to_numpy(), table.Time.to_numpy())
        return totals(_normal(table.conc.to_numpy(), mean, noise))

    medians = {"ka": 1.5, "clearance": 0.04, "volume": 0.5}
    families = {
        name: Family(stats.lognorm(0.5, scale=x), stats.halfnorm(scale=0.5), is_log=True)
        for name, x in medians.items()
    }
    rest = simulate, subjects, log_likelihood, [*medians.values(), 0.7], ["Dose", "Time"]
    return Problem(families, {"noise": stats.halfnorm(scale=2)}, *rest)


def cbpp(data: Path) -> Problem:
    table = pd.read_csv(data / "cbpp.csv")[["herd", "incidence", "size", "period"]]
    subjects, totals = _by_subject(table, "herd")

    def simulate(theta: Array, rng: Rng, conditions: dict[str, Array]) -> Array:
        odds = theta[:, :1] + np.c_[np.zeros(len(theta)), theta[:, 1:]]
        chance = special.expit(np.take_along_axis(odds, conditions["period"] - 1, 1))
        return rng.binomial(conditions["size"], chance)

    def log_likelihood(theta: Array) -> Array:
        own = theta[:, pd.factorize(table.herd)[0]]
        odds = own[..., 0] + (own[..., 1:] * np.eye(4)[table.period - 1, 1:]).sum(2)
        terms = table.incidence.to_numpy() * odds - table["size"].to_numpy() * np.logaddexp(0, odds)
        return totals(terms)

    families = {"intercept": Family(stats.norm(0, 2.5), stats.halfnorm(scale=2))}
    shared = {f"period{i}": stats.norm(0, 2.5) for i in (2, 3, 4)}
    rest = simulate, subjects, log_likelihood, [-1.4, -1, -1, -1.5], ["size", "period"]
    return Problem(families, shared, *rest)


def _lines(table: pd.DataFrame, families: dict[str, Family], shared: dict[str, Any]) -> Problem:
    """Trials y = intercept + slope · x + noise."""
    subjects, totals = _by_subject(table, "subject")

    @kaspe.per_trial
    def simulate(theta: Array, rng: Rng, conditions: dict[str, Array]) -> Array:
        return rng.normal(theta[:, 0] + theta[:, 1] * conditions["x"], theta[:, 2])

    def log_likelihood(theta: Array) -> Array:
        a, b, noise = np.moveaxis(theta[:, pd.factorize(table.subject)[0]], 2, 0)
        return totals(_normal(table.y.to_numpy(), a + b * table.x.to_numpy(), noise))

    sweeps = 9000 if len(subjects) < 500 else 3000
    return Problem(
        families, shared, simulate, subjects, log_likelihood, [1, -0.5, 0.7], ["x"], sweeps
    )


def radon(data: Path) -> Problem:
    raw = json.loads((data / "radon_mn.json").read_text())
    names = {"subject": "county_idx", "x": "floor_measure", "y": "log_radon"}
    table = pd.DataFrame({name: raw[key] for name, key in names.items()})
    families = {"intercept": Family(stats.norm(0, 10), stats.halfnorm())}
    shared = {"slope": stats.norm(0, 10), "noise": stats.halfnorm()}
    return _lines(table.sort_values("subject", kind="stable"), families, shared)


def lines(subjects: int, spread: float) -> Problem:
    """Five trials each. The intercepts vary, and the slopes by this `spread`."""
    rng, x = np.random.default_rng(1), np.linspace(-1, 1, 5)
    a, b = rng.normal([1, -0.5], [0.8, spread], (subjects, 2)).T[..., None]
    y = rng.normal(a + b * x, 0.7).ravel()
    table = pd.DataFrame(
        {"subject": np.arange(subjects).repeat(5), "x": np.tile(x, subjects), "y": y}
    )
    family = Family(stats.norm(0, 3), stats.halfnorm())
    return _lines(table, {"intercept": family, "slope": family}, {"noise": stats.halfnorm()})


def hidden_state(_: Path) -> Problem:
    """Twenty subjects, each seen 40 times through noise while its hidden level wanders."""

    def simulate(theta: Array, rng: Rng) -> Array:
        mean, step, memory, noise = theta.T
        level, y = rng.normal(0, step / np.sqrt(1 - memory**2)), np.empty((len(theta), 40))
        for t in range(40):
            y[:, t], level = rng.normal(mean + level, noise), rng.normal(memory * level, step)
        return y

    def log_likelihood(theta: Array) -> Array:
        mean, step, memory, noise = np.moveaxis(theta, 2, 0)
        level, variance, total = 0 * mean, step**2 / (1 - memory**2), 0 * mean
        for value in y.T:  # the Kalman filter
            total = total + _normal(value, mean + level, np.sqrt(variance + noise**2))
            gain = variance / (variance + noise**2)
            level = memory * (level + gain * (value - mean - level))
            variance = memory**2 * (1 - gain) * variance + step**2
        return total

    rng, typical = np.random.default_rng(1), [2, 0.5, 0.8, 0.6]
    theta = np.tile(typical, (20, 1))
    theta[:, 0], theta[:, 1] = rng.normal(2, 1, 20), rng.lognormal(np.log(0.5), 0.3, 20)
    y = simulate(theta, rng)
    families = {
        "mean": Family(stats.norm(0, 5), stats.halfnorm(scale=2)),
        "step": Family(stats.lognorm(1, scale=0.5), stats.halfnorm(scale=0.5), is_log=True),
    }
    shared = {"memory": stats.uniform(0, 0.98), "noise": stats.halfnorm()}
    return Problem(families, shared, simulate, dict(enumerate(y)), log_likelihood, typical)


def drift_diffusion(_: Path) -> Problem:
    """Thirty subjects with 100 trials each. They share the bias."""

    @kaspe.per_trial
    def simulate(theta: Array, rng: Rng) -> Array:
        # A boundary far beyond any subject's would take minutes to reach.
        return diffuse(np.c_[theta[:, 0], theta[:, 1].clip(max=5), theta[:, [3, 2]]], rng)

    def log_likelihood(theta: Array) -> Array:
        """Navarro and Fuss's (2009) series for short times, and their first term for long ones."""
        drift, boundary, delay, bias = np.moveaxis(theta[:, :, None], 3, 0)
        v, w = np.where(upper, -drift, drift), np.where(upper, 1 - bias, bias)
        t = np.maximum(times - delay, 1e-6) / boundary**2
        short = sum((w + 2 * k) * np.exp(-((w + 2 * k) ** 2) / (2 * t)) for k in range(-2, 3))
        long = np.pi * np.exp(-(np.pi**2) * t / 2) * np.sin(np.pi * w)
        density = np.where(t < 0.7, short / np.sqrt(2 * np.pi * t**3), long).clip(1e-300)
        return (np.log(density / boundary**2) - v * boundary * (w + v * t * boundary / 2)).sum(2)

    rng, typical = np.random.default_rng(1), [0.8, 1.3, 0.35, 0.55]
    theta = np.tile(typical, (30, 1))
    theta[:, 0] += rng.normal(0, 0.5, 30)
    theta[:, 1:3] *= rng.lognormal(0, 0.2, (30, 2))
    y = simulate(theta.repeat(100, 0), rng).reshape(30, 100, 2)
    times, upper = y[..., 0], y[..., 1] > 0
    families = {
        "drift": Family(stats.norm(0, 1.5), stats.halfnorm()),
        "boundary": Family(stats.lognorm(0.3, scale=1.2), stats.halfnorm(scale=0.3), is_log=True),
        "delay": Family(stats.lognorm(0.5, scale=0.4), stats.halfnorm(scale=0.3), is_log=True),
    }
    rest = simulate, dict(enumerate(y)), log_likelihood, [0.8, 1.3, 0.2, 0.55]
    return Problem(families, {"bias": stats.uniform(0.3, 0.4)}, *rest, sweeps=3200)


PROBLEMS: dict[str, Callable[[Path], Problem]] = {
    "theoph": theoph,
    "cbpp": cbpp,
    "radon": radon,
    "hidden_state": hidden_state,
    "drift_diffusion": drift_diffusion,
    "no_spread": lambda _: lines(40, 0),
    "lines_100": lambda _: lines(100, 0.5),
    "lines_1000": lambda _: lines(1000, 0.5),
}
