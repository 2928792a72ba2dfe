"""Another prior, data in two batches, and parameter recovery, against exact answers.

python -m benchmarks.after_the_fit
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit

import kaspe
from benchmarks import harness
from benchmarks.harness import Result, number
from kaspe.arrays import Array
from kaspe.density.clustering import fit_proposal
from kaspe.density.sampler import sample
from kaspe.method.evaluate.metrics import largest_gaps
from kaspe.model.priors import as_prior, support_of, unbounded_log_prob, unbounded_sample

DRAWS = 40_000
# Each prior is moved by so many of its standard deviations, and stretched by a factor.
CHANGES: dict[str, list[tuple[float, float]]] = {
    "narrower": [(0, 0.5), (0, 0.2)],
    "shifted": [(0.5, 1), (-0.5, 1), (0.5, 0.7)],
    "wider": [(0, 1.5), (0, 2)],
    "far": [
        (0, 4),
        (0, 10),
        *((s * x, w) for s in (1, -1) for x in (1, 2, 4) for w in (0.3, 1, 2)),
    ],
}
DOSES = np.linspace(-2, 2, 6)
DESIGN = np.vander(np.linspace(-1, 1, 10), 5, increasing=True)


@dataclass(frozen=True)
class Problem:
    prior: Callable[[float, float], dict[str, Any]]  # of a shift and a stretch
    law: Callable[[Array], Any]  # of the data's independent values, for each row of θ
    truth: list[float]

    def simulate(self, theta: Array, rng: np.random.Generator) -> Array:
        return self.law(theta).rvs(random_state=rng)

    def exact(self, prior: Mapping[str, Any], batches: Array) -> Array:
        """Draws from the posterior, by the exact likelihood."""
        known, rng = as_prior(prior), np.random.default_rng(0)
        support = support_of(known)

        def log_target(u: Array) -> Array:
            law = self.law(support.to_bounded(u))
            log_density = law.logpmf if hasattr(law.dist, "pmf") else law.logpdf
            return sum(log_density(y).sum(1) for y in batches) + unbounded_log_prob(known, u)

        start = fit_proposal(unbounded_sample(known, 5000, rng), rng, 1).widened(1.5)
        return support.to_bounded(sample(log_target, start, DRAWS, rng).resample(DRAWS, rng))


PROBLEMS = {
    "mean and spread": Problem(
        lambda shift, width: {
            "mean": stats.norm(2 * shift, 2 * width),
            "spread": stats.lognorm(0.5 * width, scale=np.exp(0.5 * shift)),
        },
        lambda theta: stats.norm(theta[:, [0]] * np.ones(8), theta[:, [1]]),
        [0.7, 1.2],
    ),
    "dose and response": Problem(
        lambda shift, width: {
            "midpoint": stats.uniform(1.73 * shift - 3 * width, 6 * width),
            "slope": stats.gamma(3 / width**2, scale=0.5 * width**2 * np.exp(0.58 * shift)),
        },
        lambda theta: stats.binom(10, expit(theta[:, [1]] * (DOSES - theta[:, [0]]))),
        [0.2, 1.3],
    ),
    "quartic regression": Problem(
        lambda shift, width: {"b": stats.norm(np.full(5, shift), width)},
        lambda theta: stats.norm(theta @ DESIGN.T, 0.3),
        [0.5, -0.5, 0.8, 0.3, -0.4],
    ),
    "mirror image": Problem(  # the old prior hides the mode at −1
        lambda shift, width: {"root": stats.norm(1.2 + 0.4 * shift, 0.4 * width)},
        lambda theta: stats.norm(theta**2 * np.ones(4), 0.5),
        [1.0],
    ),
}


def gap(posterior: kaspe.Posterior, exact: Array) -> Result:
    assert posterior.error is not None
    found = largest_gaps(posterior.sample(DRAWS, 1), exact).max()
    return {"gap": found, "error": posterior.error.max(), "verdict": posterior.verdict}


def after_a_fit(problem: Problem, seed: int, settings: dict[str, Any]) -> Result:
    warnings.simplefilter("ignore")
    y = problem.simulate(np.array([problem.truth] * 2), np.random.default_rng(seed))
    fit: Callable[..., kaspe.Posterior] = partial(kaspe.infer, progress=False, **settings)
    prior = problem.prior(0, 1)
    first, changed = fit(prior, problem.simulate, y[0], seed=seed), dict[str, list[Result]]()
    for kind, changes in CHANGES.items():
        for other in (problem.prior(*change) for change in changes):
            try:
                found = gap(first.with_prior(other), problem.exact(other, y[:1]))
            except kaspe.KaspeError:
                found = {"verdict": "refused"}
            changed.setdefault(kind, []).append(found)
    second = fit(first, problem.simulate, y[1], seed=seed + 1)
    return {
        "fit": gap(first, problem.exact(prior, y[:1])),
        "changed": changed,
        "batches": gap(second, problem.exact(prior, y)),
    }


def simulate_design(theta: Array, rng: np.random.Generator) -> Array:
    fixed, _, first, second = theta.T
    return rng.normal(np.column_stack([fixed, first + second]).repeat(3, axis=1), 0.3)


def recovery(seed: int, settings: dict[str, Any]) -> Result:
    prior = dict.fromkeys(["fixed", "ignored", "first", "second"], stats.norm(0, 1))
    table, seconds = harness.timed(
        lambda: kaspe.recover(prior, simulate_design, seed=seed, progress=False, **settings)
    )
    return {"table": table.fillna("").to_dict("index"), "seconds": seconds}


def exact_recovery() -> dict[str, tuple[float, float]]:
    """Each parameter's contraction and its strongest correlation."""
    noise = 0.3**2 / 3
    summed = 1 / (2 + noise), -1 / (1 + noise)
    return {"fixed": (1 / (1 + noise), 0), "ignored": (0, 0), "first": summed, "second": summed}


def worst(found: list[Result]) -> str:
    gaps = [each["gap"] for each in found if "gap" in each]
    trusted = sum(each["verdict"] == "ok" for each in found)
    return f"{number(max(gaps)) if gaps else '–'} ({trusted} of {len(found)})"


def print_priors(results: Mapping[str, Result]) -> None:
    rows = []
    for name in (name for name in PROBLEMS if harness.column(results, name, "fit")):
        fits, batches, changed = (
            harness.column(results, name, key) for key in ("fit", "batches", "changed")
        )
        *near, far = ([x for each in changed for x in each[kind]] for kind in CHANGES)
        trusted = [each["gap"] for each in far if each["verdict"] == "ok"]
        far_cell = f"{number(max(trusted)) if trusted else '–'} ({len(trusted)} of {len(far)})"
        rows.append([name, *map(worst, [fits, *near]), far_cell, worst(batches)])
    harness.print_table(
        ["model", "the fit", *list(CHANGES)[:-1], "far, if ok", "two batches"], rows
    )


def print_recovery(found: Result) -> None:
    header = ["contraction", "exact", "coverage", "bias", "rmse", "correlation", "exact", "partner"]
    rows = []
    for name, (contraction, correlation) in exact_recovery().items():
        own = found["table"][name]
        figures = [own["contraction"], contraction, own["coverage"], own["bias"], own["rmse"]]
        figures += [own["correlation"], correlation]
        rows.append([name, *(f"{x:.2f}" for x in figures), own["partner"]])
    harness.print_table(["parameter", *header], rows)
    print(f"{found['seconds']:.0f} CPU seconds")


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--simulations", type=int, default=125_000)
    options = parser.parse_args()
    settings = {"simulations": options.simulations}
    cases: dict[str, Callable[[], Result]] = {
        f"{name}-{seed}": partial(after_a_fit, problem, seed, settings)
        for name, problem in PROBLEMS.items()
        for seed in options.seeds
    }
    cases["recovery"] = partial(recovery, options.seeds[0], settings)
    results = harness.run(f"after_the_fit_{options.simulations}", cases, options)
    print_priors(results)
    if "recovery" in results:
        print()
        print_recovery(results["recovery"])


if __name__ == "__main__":
    main()
