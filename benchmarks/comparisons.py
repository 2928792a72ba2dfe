"""Log Bayes factors against exact ones, for pairs of models and 20 data sets each.

python -m benchmarks.comparisons
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import betaln, gammaln

import kaspe
from benchmarks import harness
from kaspe.arrays import Array

DATA_SETS, DECISIVE = 20, 3


@dataclass(frozen=True)
class Model:
    prior: dict[str, Any]
    simulate: Callable[[Array, np.random.Generator], Array]
    log_evidence: Callable[[Array], float]


def poisson(n: int) -> Model:
    def log_evidence(y: Array) -> float:
        return gammaln(y.sum() + 1) - (y.sum() + 1) * np.log(n + 1) - gammaln(y + 1).sum()

    return Model({"rate": stats.expon()}, lambda t, rng: rng.poisson(t, (len(t), n)), log_evidence)


def geometric(n: int) -> Model:
    return Model(
        {"chance": stats.uniform()},
        lambda t, rng: rng.geometric(t, (len(t), n)) - 1,
        lambda y: betaln(n + 1, y.sum() + 1),
    )


def regression(design: Array, scales: list[float]) -> Model:
    """With unit noise, and a normal prior of each scale."""
    covariance = np.eye(len(design)) + (design * scales) @ (design * scales).T
    return Model(
        {f"slope{j}": stats.norm(0, scale) for j, scale in enumerate(scales)},
        lambda t, rng: rng.normal(t @ design.T),
        stats.multivariate_normal(cov=covariance).logpdf,
    )


def exponential(n: int) -> Model:
    return Model(
        {"rate": stats.gamma(2)},
        lambda t, rng: rng.exponential(1 / t, (len(t), n)),
        lambda y: gammaln(n + 2) - (n + 2) * np.log(1 + y.sum()),
    )


def lognormal(n: int) -> Model:
    logs = stats.multivariate_normal(np.full(n, -1.0), np.eye(n) + 1)
    return Model(
        {"centre": stats.norm(-1, 1)},
        lambda t, rng: rng.lognormal(t, 1, (len(t), n)),
        lambda y: logs.logpdf(np.log(y)) - np.log(y).sum(),
    )


POWERS = np.linspace(-1, 1, 12)[:, None] ** np.arange(3)
PAIRS = {
    "poisson_or_geometric": (poisson(50), geometric(50)),
    # The vague intercept and slope make the rounds narrow both priors, by different amounts.
    "line_or_parabola": (regression(POWERS[:, :2], [30, 30]), regression(POWERS, [30, 10, 2])),
    "exponential_or_lognormal": (exponential(20), lognormal(20)),
}


def case(pair: tuple[Model, Model], number: int) -> harness.Result:
    """The two models take turns to make the data."""
    rng, maker = np.random.default_rng(number), pair[number % 2]
    [y] = maker.simulate(
        np.array([[law.rvs(random_state=rng) for law in maker.prior.values()]]), rng
    )
    models = {name: (model.prior, model.simulate) for name, model in zip("ab", pair, strict=True)}
    with warnings.catch_warnings(action="ignore"):
        table, seconds = harness.timed(partial(kaspe.compare, models, y, progress=False))
    return {
        "exact": pair[0].log_evidence(y) - pair[1].log_evidence(y),
        "found": table.log_bayes_factor["a"] - table.log_bayes_factor["b"],
        "error": table.error.max(),
        "verdict": table.attrs["verdict"],
        "troubles": [c["name"] for c in table.attrs["checks"] if c["status"] != "ok"],
        "seconds": seconds,
    }


def _row(name: str, results: dict[str, harness.Result]) -> list[Any]:
    exact, found, error, seconds, verdicts = (
        np.array(harness.column(results, name, key))
        for key in ("exact", "found", "error", "seconds", "verdict")
    )
    close, off = np.abs(exact) <= DECISIVE, np.abs(found - exact)
    return [
        name.replace("_", " "),
        close.sum(),
        harness.median_and_range(off[close]),
        np.sum((off < 2 * error)[close]),
        f"{np.sum((exact * found > 0)[~close])} of {np.sum(~close)}",
        np.sum(verdicts != "ok"),
        harness.median_and_range(seconds),
    ]


def main() -> None:
    cases = {
        f"{name}-{number}": partial(case, pair, number)
        for number in range(DATA_SETS)
        for name, pair in PAIRS.items()
    }
    results = harness.run("comparisons", cases, harness.parser(__doc__).parse_args())
    header = ["pair", "within ±3", "their true error", "within twice the stated error"]
    header += ["right model beyond", "not ok", "CPU s"]
    harness.print_table(header, [_row(name, results) for name in PAIRS])


if __name__ == "__main__":
    main()
