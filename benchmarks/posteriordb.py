"""Six real problems of posteriordb, with Stan's priors. A flat one becomes a wide box."""

import importlib
import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import stats

import kaspe
from benchmarks.problems import Problem
from kaspe.arrays import Array

Data = dict[str, Array]
Rng = np.random.Generator


def _read(folder: Path, name: str) -> Any:
    # Among files of one name, posteriordb's draws are by far the largest.
    path = max(folder.rglob(f"{name}.json.zip"), key=lambda path: path.stat().st_size)
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read(archive.namelist()[0]))


def autoregression(data: Data, draws: Array) -> Problem:
    """Of order five, given its first five values. Nearly all of this prior explodes."""

    def simulate(theta: Array, rng: Rng) -> Array:
        y = np.tile(data["y"], (len(theta), 1))
        with np.errstate(all="ignore"):
            for t in range(5, y.shape[1]):
                mean = theta[:, 0] + np.vecdot(theta[:, 1:6], y[:, t - 5 : t][:, ::-1])
                y[:, t] = mean + theta[:, 6] * rng.standard_normal(len(theta))
        return y[:, 5:]

    prior = {name: stats.norm(0, 10) for name in ["alpha", *(f"beta{k}" for k in range(1, 6))]}
    prior["sigma"] = stats.halfcauchy(0, 2.5)
    return Problem(SimpleNamespace(prior=prior, simulate=simulate), data["y"][5:], None, draws)


def _regression(y: Array, columns: list[Array], reaches: list[float], draws: Array) -> Problem:
    design = np.array([np.ones(len(y)), *columns])

    def simulate(theta: Array, rng: Rng) -> Array:
        return theta[:, :-1] @ design + theta[:, -1:] * rng.standard_normal((len(theta), len(y)))

    prior = {f"beta{j}": stats.uniform(-r, 2 * r) for j, r in enumerate(reaches, start=1)}
    prior["sigma"] = stats.uniform(0, 5)
    return Problem(SimpleNamespace(prior=prior, simulate=simulate), y, None, draws)


def earnings(data: Data, draws: Array) -> Problem:
    return _regression(np.log(data["earn"]), [data["height"]], [20, 1], draws)


def mesquite(data: Data, draws: Array) -> Problem:
    area, shape = data["diam1"] * data["diam2"], data["diam1"] / data["diam2"]
    logs = np.log(
        [area * data["canopy_height"], area, shape, data["total_height"], data["density"]]
    )
    return _regression(np.log(data["weight"]), [*logs, data["group"]], [10] * 7, draws)


def basketball(data: Data, draws: Array) -> Problem:
    """A hidden Markov model, with Stan's simplexes and ordered pairs."""

    def simulate(theta: Array, rng: Rng) -> Array:
        second = np.empty((len(data["u"]), len(theta)), bool)
        second[0] = rng.random(len(theta)) < 0.5
        for t, lot in enumerate(rng.random(second.shape)[1:], start=1):
            second[t] = lot < np.where(second[t - 1], theta[:, 3], theta[:, 1])
        rates = np.where(second.T[..., None], theta[:, None, 5::2], theta[:, None, 4::2])
        return rng.exponential(1 / rates)

    pair = kaspe.ordered([stats.halfnorm(), stats.norm(3, 1)])
    prior: dict[str, Any] = {f"theta{j + 1}": stats.dirichlet(data["alpha"][j]) for j in (0, 1)}
    model = SimpleNamespace(prior=prior | {"phi": pair, "lambda": pair}, simulate=simulate)
    return Problem(model, np.column_stack([data["u"], data["v"]]), None, draws[:, :8])


def poisson_process(data: Data, draws: Array) -> Problem:
    """Counts whose log rate is a Gaussian process, which the simulator draws."""
    squares = np.subtract.outer(data["x"], data["x"]) ** 2

    def simulate(theta: Array, rng: Rng) -> Array:
        rho, alpha = theta.T[:, :, None, None]
        covariance = alpha**2 * np.exp(-squares / (2 * rho**2)) + 1e-10 * np.eye(len(squares))
        f = np.linalg.cholesky(covariance) @ rng.standard_normal((len(theta), len(squares), 1))
        return rng.poisson(np.exp(f[..., 0].clip(max=40)))

    prior = {"rho": stats.gamma(25, scale=1 / 4), "alpha": stats.halfnorm(0, 2)}
    return Problem(SimpleNamespace(prior=prior, simulate=simulate), data["k"], None, draws[:, :2])


def lynx_hare(data: Data, draws: Array) -> Problem:
    observed = np.log([data["y_init"], *data["y"]])
    return Problem(importlib.import_module("lynx_hare"), observed, None, draws)


PROBLEMS: dict[str, Callable[[Data, Array], Problem]] = {
    "arK-arK": autoregression,
    "earnings-logearn_height": earnings,
    "mesquite-logmesquite_logvas": mesquite,
    "bball_drive_event_0-hmm_drive_0": basketball,
    "gp_pois_regr-gp_pois_regr": poisson_process,
    "hudson_lynx_hare-lotka_volterra": lynx_hare,
}


def real_problem(folder: Path, name: str) -> Problem:
    data = {key: np.array(x, float) for key, x in _read(folder, name.partition("-")[0]).items()}
    draws = np.vstack([np.column_stack(list(chain.values())) for chain in _read(folder, name)])
    return PROBLEMS[name](data, draws)
