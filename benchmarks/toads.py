"""Fowler's toads (Marchand, Boenke and Green, 2017): a model that cannot make all its summaries.

Each night a toad takes a symmetric stable step. It may then go back to the nearest of its earlier
refuges. `DATA` is a CSV file with a column for each toad and a row for each day, as in the R
package BSL.
"""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pandas as pd
from scipy import stats

import kaspe
from benchmarks import harness
from kaspe.arrays import Array

PRIOR = {"alpha": stats.uniform(1, 1), "gamma": stats.uniform(0, 80), "p": stats.uniform(0, 1)}
DAYS, TOADS, LAGS, RETURNED = 63, 66, (1, 2, 4, 8), 10.0


@numba.njit
def _refuges(steps: Array, returns: Array) -> Array:
    refuges = np.zeros_like(steps)
    for toad in range(len(steps)):
        for day in range(1, DAYS):
            place = refuges[toad, day - 1] + steps[toad, day]
            if returns[toad, day]:
                place = refuges[toad, np.abs(refuges[toad, :day] - place).argmin()]
            refuges[toad, day] = place
    return refuges


def simulate(is_seen: Array, theta: Array, rng: np.random.Generator) -> Array:
    """The refuges that were seen. The steps are by Chambers, Mallows and Stuck's method."""
    alpha, gamma, p = theta.repeat(TOADS, axis=0).T[..., None]
    shape = len(alpha), DAYS
    angle, wait = rng.uniform(-np.pi / 2, np.pi / 2, shape), rng.exponential(size=shape)
    steps = np.sin(alpha * angle) / np.cos(angle) ** (1 / alpha)
    steps *= (np.cos((1 - alpha) * angle) / wait) ** (1 / alpha - 1)
    return _refuges(gamma * steps, rng.random(shape) < p).reshape(-1, TOADS, DAYS)[:, is_seen]


def summarize(is_seen: Array, y: Array) -> dict[str, Array]:
    place, found = np.where(is_seen, is_seen.cumsum().reshape(is_seen.shape) - 1, -1), {}
    for lag in LAGS:
        both = is_seen[:, lag:] & is_seen[:, :-lag]
        moves = np.abs(y[:, place[:, lag:][both]] - y[:, place[:, :-lag][both]])
        far = np.sort(moves, axis=1)
        first = np.minimum((moves < RETURNED).sum(1), moves.shape[1] - 2)[:, None]
        ranks = first + (moves.shape[1] - 1 - first) * np.linspace(0, 1, 11)
        deciles = np.array(
            [np.interp(r, np.arange(len(x)), x) for r, x in zip(ranks, far, strict=True)]
        )
        found[f"lag {lag} returns"] = (moves < RETURNED).mean(1)
        found[f"lag {lag} median"] = deciles[:, 5]
        found[f"lag {lag} gap"] = np.log(np.diff(deciles, axis=1).clip(1e-3))
    return found


def fit(data: Path) -> harness.Result:
    y = pd.read_csv(data).to_numpy().T
    is_seen, found = ~np.isnan(y), {}
    with tempfile.TemporaryDirectory() as cache, warnings.catch_warnings(action="ignore"):
        for kind in ("plain", "robust"):
            posterior = kaspe.infer(
                PRIOR,
                partial(simulate, is_seen),
                y[is_seen],
                summary=partial(summarize, is_seen),
                robust=kind == "robust",
                cache=cache,
                progress=False,
            )
            misfit = posterior.misfit()
            found[kind] = {
                "intervals": np.quantile(posterior.sample(20_000, 0), [0.025, 0.975], 0).T.tolist(),
                "flagged": misfit.index[misfit.flagged].tolist(),
                "least p": misfit.p.nsmallest(4).to_dict(),
                "warnings": [c["name"] for c in posterior.checks or () if c["status"] == "warning"],
            }
    return found


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("data", type=Path)
    options = parser.parse_args()
    for result in harness.run("toads", {"toads": partial(fit, options.data)}, options).values():
        harness.print_table(
            ["fit", *PRIOR, "flagged", "warnings"],
            [
                [
                    kind,
                    *(f"{low:.3g}–{high:.3g}" for low, high in own["intervals"]),
                    *(", ".join(own[key]) for key in ("flagged", "warnings")),
                ]
                for kind, own in result.items()
            ],
        )


if __name__ == "__main__":
    main()
