"""Bayes factors by classification: which candidate model made the data that resemble ours?

A classifier trained on nₘ simulations of each model m, drawn in its region Rₘ, learns
P(m | y) ∝ nₘ · p(y | m, Rₘ). So the evidence is p(y | m) ∝ P(m | y) · P(Rₘ) / nₘ.

The kernel picks rows by their data alone, so it leaves the odds at any data set as they were. Four
classifiers each learn from half of the rows, and their disagreement estimates the error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaspe.analyses.comparison.candidate_model import CandidateModel
from kaspe.analyses.comparison.classifier import classify
from kaspe.analyses.comparison.description import Description, standardised
from kaspe.arrays import Array, map_rows
from kaspe.data.parts import Part
from kaspe.method.likelihood.ranking import beats
from kaspe.method.simulate.table import split
from kaspe.networks.training import reproducible
from kaspe.runtime import Runtime
from kaspe.seeds import stream

NEAR_ROWS, NEAR_VALUES = 80_000, 5_000_000
NEAR_FRACTION, NEARER = 0.5, 0.4  # of all the rows, and of those
FEWEST_NEAR = 2000
HELD_OUT = 0.2
UNSEEN = 20  # a model with fewer rows than this, of those like the observation, is extrapolated
RESOLUTION = 0.02
SHRINKAGE = 0.1  # of their log odds, by which all the classifiers may lean towards even


@dataclass(frozen=True)
class Odds:
    log_evidence: Array  # (models,), up to a constant
    errors: Array  # (models, models): of each log Bayes factor
    # A row for each true model, and a column for each guess.
    confusion_matrix: Array


def find_odds(
    candidates: Sequence[CandidateModel],
    observed: Array,
    parts: Sequence[Part],
    seed: int,
    runtime: Runtime,
) -> Odds:
    with reproducible(seed):
        log_probabilities, rows, inputs = _at_observation(
            candidates, observed.ravel(), parts, seed, runtime
        )
        confusion = _confusion_matrix(candidates, parts, seed + 10, runtime)
    log_probability = log_probabilities.mean(0)
    each = log_probabilities + [c.log_row_mass for c in candidates]  # (classifiers, models)
    evidence, spread = each.mean(0), (each[:, :, None] - each[:, None]).std(0)
    # Four can agree by chance, so the spread is at least that of a logistic regression.
    variance = inputs / np.maximum(rows * np.exp(log_probability), UNSEEN)
    spread = np.maximum(spread, np.sqrt(variance + variance[:, None]))
    spread = np.hypot(spread, SHRINKAGE * np.subtract.outer(log_probability, log_probability))
    own = np.array(
        [np.hypot(c.log_row_mass_error, np.log1p(-min(c.leak, 0.99))) for c in candidates]
    )

    # Where a model made no such data, the classifier can only say that it is far behind.
    rough, top = np.array([c.rough_evidence for c in candidates]), log_probability.argmax()
    unseen = log_probability < np.log(UNSEEN / rows)
    if np.isfinite(rough[top]):
        lower = np.minimum(rough - rough[top] + evidence[top] - evidence, 0)
        lower = np.where(unseen & np.isfinite(lower), lower, 0)
        evidence, own = evidence + lower, np.hypot(own, lower / 2)
    errors = np.sqrt(spread**2 + own**2 + own[:, None] ** 2 + RESOLUTION**2)
    return Odds(evidence, errors * (1 - np.eye(len(own))), confusion)


def _at_observation(
    candidates: Sequence[CandidateModel],
    observed: Array,
    parts: Sequence[Part],
    seed: int,
    runtime: Runtime,
) -> tuple[Array, int, int]:
    """(classifiers, models) log probabilities at the observation; then how many rows and inputs."""
    y, model = _labelled([c.y for c in candidates])
    rng, row = stream(seed, "halves"), np.concatenate([c.row for c in candidates])
    y = np.vstack([y, observed])
    unordered, ordered = Description.of(y[rng.integers(len(y), size=2000)], parts)(y)
    distance = sum(
        np.mean((z - z[-1]) ** 2, axis=1) for z in map(standardised, (unordered, ordered)) if z.size
    )
    most = min(runtime.scaled(NEAR_ROWS), NEAR_VALUES // observed.size, int(NEAR_FRACTION * len(y)))
    near = np.argsort(np.asarray(distance)[:-1], kind="stable")[: max(most, FEWEST_NEAR)]
    picked, model, row = np.append(near, -1), model[near], row[near]

    features = _likelihood_features(candidates, y[picked])
    plain = np.hstack([features, standardised(unordered[picked])])
    full = np.hstack([plain, standardised(ordered[picked])])
    training = split(row, HELD_OUT)[0]
    nearer = np.arange(len(near)) < max(NEARER * len(near), FEWEST_NEAR)

    def classified(x: Array, rows: Array, number: int) -> Array:
        roles = rows & training, rows & ~training
        return classify(x, model, len(candidates), *roles, seed + number, runtime)

    sides = rng.random((2, len(near))) < 0.5
    halves = [sides[0], ~sides[0], sides[1] & nearer, ~sides[1] & nearer]
    x, first = plain, classified(plain, halves[0], 0)
    if ordered.size:  # more numbers add noise, so they must show that they help
        other = classified(full, halves[0], 4)
        if beats((other - first)[np.arange(len(near)), model][~(training & halves[0])]):
            x, first = full, other
    rest = (classified(x, rows, i)[-1] for i, rows in enumerate(halves[1:], start=1))
    return np.array([first[-1], *rest]), len(near), x.shape[1]


def _likelihood_features(candidates: Sequence[CandidateModel], y: Array) -> Array:
    """Each model's log q at its peak, and log likelihood ratios within and between the models."""
    logs = [map_rows(c.log_likelihoods, y, 2000) for c in candidates if c.likelihoods]
    peaks = [each[:, 0] for each in logs]
    between = [a - b for i, a in enumerate(peaks) for b in peaks[:i]]
    within = [each[:, 1:] - each[:, :1] for each in logs]
    return standardised(np.column_stack([np.zeros(len(y)), *peaks, *within, *between]))


def _labelled(each: list[Array]) -> tuple[Array, Array]:
    return np.vstack(each), np.repeat(np.arange(len(each)), [len(y) for y in each])


def _confusion_matrix(
    candidates: Sequence[CandidateModel],
    parts: Sequence[Part],
    seed: int,
    runtime: Runtime,
) -> Array:
    """On data from each model's whole prior, which the classifier has not seen."""
    each = [c.from_prior if len(c.from_prior) >= 20 else c.y for c in candidates]
    y, model = _labelled([rows[: min(map(len, each))] for rows in each])
    x = standardised(np.hstack(Description.of(stream(seed).permutation(y), parts)(y)))
    training, validation, _ = split(np.arange(len(y)) % (len(y) // len(each)), 0.4)
    stopping = validation & (np.arange(len(y)) % 3 == 0)
    guess = classify(x, model, len(each), training, stopping, seed, runtime).argmax(1)
    counts = np.zeros((len(each), len(each)))
    np.add.at(counts, (model, guess), ~training & ~stopping)
    return counts / np.maximum(counts.sum(1, keepdims=True), 1)
