"""Data that the model could not have made: what is flagged, and how right the robust posterior is.

`one` fits one spoiled data set, as it is and robustly. `many` fits clean, spoiled and patterned
data sets together, and then the clean ones robustly. A population counts as one data set.
"""

import tempfile
import warnings
from functools import partial
from typing import Any

import numpy as np

import kaspe
from benchmarks import harness
from benchmarks.harness import number
from benchmarks.intractable.reference import kolmogorov_distances
from benchmarks.spoiled import MODELS, PATTERNS, Model
from kaspe.arrays import Array
from kaspe.seeds import stream

CLEAN, SPOILED, PATTERNED, MOST_SPOILED = 20, 10, 20, 5
WORDS = {"cycle": "weekly"}  # by which a message names a pattern, if not by its key


def _fit(model: Model, y: Array, **settings: Any) -> kaspe.Posterior:
    if model.population_prior:
        return kaspe.infer_population(model.prior, model.simulate, dict(enumerate(y)), **settings)
    return kaspe.infer(model.prior, model.simulate, y, conditions=model.conditions, **settings)


def _scored(model: Model, fit: kaspe.Posterior, y: Array, is_spoiled: Array) -> harness.Result:
    """The gap is from the exact posterior without the spoiled values."""
    names = list(model.population_prior or model.prior)
    draws = fit.sample(20_000, 0)[:, [fit.names.index(name) for name in names]]
    exact = model.exact_draws(np.where(is_spoiled, np.nan, y))
    flagged, checks = fit.misfit().flagged.to_numpy(), {c["name"]: c for c in fit.checks or ()}
    return {
        "gap": float(kolmogorov_distances(draws, exact).max()),
        "verdict": fit.verdict,
        "spoiled": int(is_spoiled.sum()),
        "found": int(flagged[is_spoiled.ravel()].sum()),
        "others": int(flagged[~is_spoiled.ravel()].sum()),
        "pattern": checks["pattern"]["message"] * (checks["pattern"]["status"] != "ok"),
    }


def one(name: str, seed: int, settings: dict[str, Any]) -> harness.Result:
    model, rng = MODELS[name], stream(seed, name)
    y, is_spoiled = model.spoiled(1 + (seed + list(MODELS).index(name)) % MOST_SPOILED, rng)
    with tempfile.TemporaryDirectory() as cache, warnings.catch_warnings(action="ignore"):
        fits = {
            kind: _fit(model, y, robust=kind == "robust", cache=cache, **settings)
            for kind in ("plain", "robust")
        }
    return {kind: _scored(model, fit, y, is_spoiled) for kind, fit in fits.items()}


def many(name: str, seed: int, settings: dict[str, Any]) -> harness.Result:
    model, rng = MODELS[name], stream(seed, "many", name)
    data = {f"clean {i}": model.spoiled(0, rng) for i in range(CLEAN)}
    clean = list(data)
    data |= {f"spoiled {i}": model.spoiled(1 + i % MOST_SPOILED, rng) for i in range(SPOILED)}
    for kind, (_, make) in (x for x in PATTERNS.items() if x[1][0] == name):
        data |= {f"{kind} {i}": (y := make(rng), y == np.inf) for i in range(PATTERNED)}

    def fitted(names: list[str], robust: bool) -> dict[str, harness.Result]:
        observed = {x: data[x][0] for x in names}
        given: dict[str, Any] = {
            "conditions": model.conditions and dict.fromkeys(names, model.conditions)
        }
        each = kaspe.infer_each(
            model.prior, model.simulate, observed, robust=robust, cache=cache, **given | settings
        )
        return {x: _scored(model, fit, *data[x]) for x, fit in each.items()}

    with tempfile.TemporaryDirectory() as cache, warnings.catch_warnings(action="ignore"):
        return {"plain": fitted(list(data), False), "robust": fitted(clean, True)}


def _print_one(results: dict[str, harness.Result]) -> None:
    header = (
        "problem",
        "spoiled",
        "flagged",
        "others",
        "plain gap",
        "verdict",
        "robust gap",
        "verdict",
    )
    rows = [
        [
            case.removeprefix("one-"),
            *(own["plain"][key] for key in ("spoiled", "found", "others")),
            *(x for kind in own.values() for x in (number(kind["gap"]), kind["verdict"])),
        ]
        for case, own in results.items()
    ]
    harness.print_table(header, rows)
    print("Robust gap:", harness.median_and_range(x["robust"]["gap"] for x in results.values()))


def _print_many(results: dict[str, harness.Result]) -> None:
    def fits(kind: str, how: str = "plain") -> list[harness.Result]:
        each = (own[how].items() for own in results.values())
        return [fit for items in each for name, fit in items if name.startswith(kind)]

    clean, spoiled = fits("clean"), fits("spoiled")
    alarms = sum(bool(x["others"] or x["pattern"]) for x in clean)
    print(f"Clean data sets with a flag or a pattern: {alarms} of {len(clean)}")
    for how in ("plain", "robust"):
        print(f"Their {how} gap:", harness.median_and_range(x["gap"] for x in fits("clean", how)))
    found, count, others = (sum(x[key] for x in spoiled) for key in ("found", "spoiled", "others"))
    print(f"Spoiled values that are flagged: {found} of {count}, and {others} others")
    for kind in filter(fits, PATTERNS):
        named = sum(WORDS.get(kind, kind) in x["pattern"] for x in fits(kind))
        print(f"The pattern {kind} is named in {named} of {len(fits(kind))}")
    wrong = [x for kind in ("spoiled", *PATTERNS) for x in fits(kind) if x["gap"] > 0.15]
    passed = sum(x["verdict"] == "ok" for x in wrong)
    print(f"Fits to wrong data with a gap above 0.15 that are ok: {passed} of {len(wrong)}")


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--seed", type=int, default=1, help="of the data")
    parser.add_argument("--simulations", type=int, default=125_000)
    parser.add_argument("--effort", type=float, default=1)
    options = parser.parse_args()
    settings = {"simulations": options.simulations, "effort": options.effort, "progress": False}
    cases = {
        f"{run.__name__}-{name}": partial(run, name, options.seed, settings)
        for run in (one, many)
        for name, model in MODELS.items()
        if run is one or not model.population_prior
    }
    folder = f"misfit-{options.seed}-{options.simulations}-{options.effort:g}"
    results = harness.run(folder, cases, options)
    for kind, show in (("one", _print_one), ("many", _print_many)):
        if own := {case: x for case, x in results.items() if case.startswith(kind)}:
            show(own)


if __name__ == "__main__":
    main()
