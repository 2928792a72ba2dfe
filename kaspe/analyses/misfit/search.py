"""Flag the values that the model could not have made, and look for patterns in the others."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from kaspe.analyses.misfit import floor, patterns
from kaspe.analyses.misfit.likelihood import ValueLikelihood, predicted
from kaspe.analyses.misfit.patterns import Moments
from kaspe.analyses.misfit.residuals import Residuals
from kaspe.arrays import Array
from kaspe.diagnostics.findings import Findings, Pattern
from kaspe.method.likelihood.layout import Values
from kaspe.model.population import Population
from kaspe.model.priors import Prior
from kaspe.parallel import in_processes

FLAG_LEVEL, PATTERN_LEVEL = 0.004, 0.006  # the chances that clean data get a flag, or each pattern
MOST_RAISED = 0.1 / FLAG_LEVEL  # a limit, in case the held-out simulations are unlike the data
DRAWN_VALUES, DRAWS = 60_000, (16, 64)
SAMPLED_VALUES, SAMPLES = 3_000_000, (200, 2000)
MOST_PASSES = 20
PSEUDO_DATA_SETS = 200
SHARED_ERROR = 0.1  # of a subject's score, that the likelihood's faults may give to all alike
Scores = dict[tuple[int, str], float]  # by the number of the column, and the pattern


@dataclass(frozen=True)
class Examined:
    findings: Findings  # in the order of the sequence, and without their patterns
    scores: Scores
    completed: Values  # with a new value in place of each flagged one


def examine(
    likelihood: ValueLikelihood,
    data_sets: Sequence[Values],
    are_set_aside: Sequence[Array],
    prior: Prior | Population,
    rngs: Sequence[np.random.Generator],
) -> list[Examined]:
    """Each data set by itself, unless they are a population's. What is set aside stays flagged.

    An outlier also misleads the values that depend on it. So once it is known, θ is fitted again.
    """

    def twice(numbers: Sequence[int]) -> list[Examined]:
        found = once(numbers, [data_sets[i] for i in numbers])
        has_flags = any(own.findings.flagged.any() for own in found)
        return once(numbers, [own.completed for own in found]) if has_flags else found

    def once(numbers: Sequence[int], fitted: list[Values]) -> list[Examined]:
        if isinstance(prior, Population):
            draws = floor.draws_of_subjects(likelihood, fitted, prior, rngs[0])
        else:
            draws = floor.draws_of_one(likelihood, fitted[0], prior, rngs[numbers[0]])[None]
        return [
            _search(likelihood, data_sets[i], u, are_set_aside[i], rngs[i], len(numbers))
            for i, u in zip(numbers, draws, strict=True)
        ]

    everyone = range(len(data_sets))
    groups = (
        [everyone] if isinstance(prior, Population) else [everyone[i : i + 1] for i in everyone]
    )
    return [own for group in in_processes(twice, groups) for own in group]


def _search(
    likelihood: ValueLikelihood,
    values: Values,
    draws: Array,
    is_set_aside: Array,
    rng: np.random.Generator,
    tests: int,
) -> Examined:
    """In one of so many `tests`. Values that depend on each other are flagged one at a time."""
    [y], held_out = values.y, likelihood.near(draws)
    u = rng.permutation(draws)[: np.clip(DRAWN_VALUES // len(y), *DRAWS)]
    level = FLAG_LEVEL / tests / max(np.isfinite(y).sum(), 1)
    limits = _limits(likelihood, len(y), held_out, level)
    flagged, completed = is_set_aside & np.isfinite(y), values[np.zeros(len(u), int)]
    observed, rounding = completed.y.copy(), _rounding(likelihood, y)
    new = flagged
    for passes in range(1, MOST_PASSES + 1):
        each = predicted(likelihood.q, u, completed)
        if new.any():  # so that they do not make the later values look odd
            completed.y[:, new] = each.sample(rng)[:, new]
            each = predicted(likelihood.q, u, completed)
        residuals = Residuals.of(each, observed, rounding)
        [p] = residuals.averaged().p
        if not (odd := (p < limits) & ~flagged).any():
            break
        is_in_turn = likelihood.q.reading.neighbours.count and passes < MOST_PASSES
        new = odd & (odd.cumsum() == 1) if is_in_turn else odd
        flagged = flagged | new

    repeats = 1 + np.clip(SAMPLED_VALUES // len(y), *SAMPLES) // len(u)
    samples = np.vstack([each.sample(rng) for _ in range(repeats)])
    samples = np.where(np.isfinite(samples), samples, y)  # a list's end is no value
    low, median, high = np.quantile(samples, [0.025, 0.5, 0.975], axis=0, method="nearest")
    pull = _pull(likelihood, replace(values, y=np.where(flagged, median, y)[None]), flagged, draws)
    found = Findings(y, low, median, high, p, flagged, u, pull)
    scores = _scores(likelihood, y, residuals.without(is_set_aside), flagged, held_out, rng)
    return Examined(found, scores, completed[:1])


def significant(scores: Scores, places: Sequence[int], tests: int = 1) -> list[Pattern]:
    """The clearest first, and those of an order before the others, which they can cause."""
    found, columns = [], Counter(kind for _, kind in scores)
    for (column, kind), score in scores.items():
        p = ndtr(-score) if kind in patterns.ONE_SIDED else 2 * ndtr(-abs(score))
        if p * tests * columns[kind] < PATTERN_LEVEL:
            found.append(Pattern(kind, places[column], score))
    return sorted(found, key=lambda x: (x.kind not in patterns.IN_ORDER, -abs(x.score)))


def pooled(each: Sequence[Scores]) -> Scores:
    """Of a population, whose subjects may each be too short to show a pattern (Stouffer's sum)."""
    found = {}
    for key in dict.fromkeys(key for scores in each for key in scores):
        own = [scores[key] for scores in each if key in scores]
        found[key] = float(np.sum(own) / np.sqrt(len(own) + (SHARED_ERROR * len(own)) ** 2))
    return found


def _limits(likelihood: ValueLikelihood, size: int, held_out: Residuals, level: float) -> Array:
    """For each value, the p below which it is flagged.

    Where a column's held-out residuals reach further out than they should, so does its limit.
    Where the likelihood's tails are too heavy, no p is small, and the limit rises to theirs.
    """
    limits, held_out_p = np.full(size, level), held_out.p
    pairs = zip(likelihood.columns(size), likelihood.columns(held_out_p.shape[1]), strict=True)
    for own, simulated in pairs:
        p = np.sort(held_out_p[:, simulated.cells], axis=None)
        if len(p := p[~np.isnan(p)]) > 1:
            rank = int(level * len(p))
            stretch = ndtri(p[rank] / 2) / ndtri((rank + 0.5) / len(p) / 2)
            raised = min(p[rank - 1], MOST_RAISED * level) if rank else 0
            limits[own.cells] = max(2 * ndtr(max(stretch, 1) * ndtri(level / 2)), raised)
    return limits


def _rounding(likelihood: ValueLikelihood, y: Array) -> Array:
    """For each value, half of the least step in its column, if the simulator's are not counts."""
    found, columns = np.zeros(len(y)), likelihood.q.reading.columns
    for column, kind in zip(likelihood.columns(len(y)), columns.each, strict=True):
        steps = np.diff(np.unique(y[column.cells][np.isfinite(y[column.cells])]))
        if len(steps) and not (kind.step or kind.is_categorical):
            found[column.cells] = steps.min() / 2
    return found


def _pull(likelihood: ValueLikelihood, completed: Values, flagged: Array, draws: Array) -> Array:
    if not flagged.any():
        return np.zeros(draws.shape[1])
    logs = likelihood.terms(completed)(draws[:, None])[:, 0, flagged].sum(1, dtype=float)
    return np.linalg.lstsq(draws - draws.mean(0), logs - logs.mean(), rcond=None)[0]


def _scores(
    likelihood: ValueLikelihood,
    y: Array,
    residuals: Residuals,
    flagged: Array,
    held_out: Residuals,
    rng: np.random.Generator,
) -> Scores:
    columns, found, unit = likelihood.columns(len(y)), Scores(), 1.0
    if likelihood.is_of_trials:  # data sets are drawn from held-out trials, which have noise too
        rows = len(y) // len(columns)
        unit = np.sqrt(1 + rows / len(held_out.zero))
        picks = rng.integers(len(held_out.zero), size=(PSEUDO_DATA_SETS, rows))
        held_out = Residuals(*(x.reshape(len(picks), -1) for x in vars(held_out[picks]).values()))
    is_sorted = likelihood.has_alike_rows and any(patterns.is_sorted(y[x.cells]) for x in columns)
    pairs = zip(columns, likelihood.columns(held_out.zero.shape[1]), strict=True)
    for j, (own, simulated) in enumerate(pairs):
        moments = Moments.of(residuals[:, own.cells], flagged[own.cells])
        null = Moments.of(held_out[:, simulated.cells])
        each = patterns.scores(moments, null, own.has_order and not is_sorted)
        found |= {(j, kind): score / unit for kind, score in each.items()}
    return found
