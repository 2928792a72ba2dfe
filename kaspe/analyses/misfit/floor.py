"""Draws of θ that no outlier has dragged: each value's likelihood has a floor.

    p(θ | y) ∝ prior(θ) Π (q(yₜ | earlier values, θ) + floor)

The floor lies a little below the least likely value of a typical data set. So it hardly matters on
clean data, while an outlier costs no more than the floor, however far out it lies.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from kaspe.analyses.misfit.likelihood import ValueLikelihood, predicted
from kaspe.analyses.population.chains import Chains
from kaspe.arrays import Array, ArrayFunction
from kaspe.density.clustering import fit_proposal
from kaspe.density.tempering import IMPOSSIBLE, temper
from kaspe.method.likelihood.layout import Values
from kaspe.model.population import Population
from kaspe.model.priors import Prior, unbounded_log_prob
from kaspe.networks.layers import array, on_device

DEPTH = 2.0  # nats, of the floor below the least likely value
# Of the values. The rest must speak, or data beyond the prior would be ignored.
MOST_FLOORED = 1 / 3
CANDIDATES, TYPICAL_SETS = 200, 9
PARTICLES, PARTICLES_PER_PARAMETER = 60, 15
STAGES, SWEEPS = 6, 4


def draws_of_one(
    likelihood: ValueLikelihood, values: Values, prior: Prior, rng: np.random.Generator
) -> Array:
    """By tempering, from where the simulations lie."""
    floored, log_prior = _floored(likelihood, [values], rng), partial(unbounded_log_prob, prior)
    base = fit_proposal(likelihood.u, rng, 4).with_tails()

    def log_ratio(u: Array) -> Array:
        return floored(u[:, None])[:, 0] + log_prior(u) - base.log_prob(u)

    start = base.sample(PARTICLES + PARTICLES_PER_PARAMETER * likelihood.u.shape[1], rng)
    *_, particles = temper(start, base.log_prob, log_ratio, rng)
    return particles.u


def draws_of_subjects(
    likelihood: ValueLikelihood,
    subjects: Sequence[Values],
    population: Population,
    rng: np.random.Generator,
) -> Array:
    """(subjects, draws, d). Alone, a subject may have too few values to tell which is odd."""
    floored = _floored(likelihood, subjects, rng)
    chains = Chains.start(population, floored, len(subjects), likelihood.u, rng)
    chains.warm_up(STAGES)
    phi, b, _ = chains.run(SWEEPS).flat
    return population.subjects(phi, b).swapaxes(0, 1)


def _floored(
    likelihood: ValueLikelihood, data_sets: Sequence[Values], rng: np.random.Generator
) -> ArrayFunction:
    """From u, (n, data sets, d), to the log likelihoods with their floors: (n, data sets)."""
    floors = np.array([_floor(likelihood, values, rng) for values in data_sets])
    # Among so many times more values, the least likely one is about so many times less likely.
    floors -= np.log(len(data_sets))
    # Data sets of about one length are read together, so that few values are padding.
    classes = np.log2([values.y.size for values in data_sets]).astype(int)
    groups = [np.flatnonzero(classes == x) for x in np.unique(classes)]
    padded = [_padded([data_sets[i] for i in sets.tolist()]) for sets in groups]
    bound = [likelihood.terms(values) for values in padded]

    def log_likelihood(u: Array) -> Array:
        found = np.empty(u.shape[:2])
        for sets, values, terms_at in zip(groups, padded, bound, strict=True):
            is_there = ~np.isnan(values.y)
            terms = np.nan_to_num(terms_at(u[:, sets]).astype(float), nan=IMPOSSIBLE)
            terms = np.sort(np.where(is_there, terms.clip(IMPOSSIBLE), np.inf))
            rank, counts = np.arange(terms.shape[2]), is_there.sum(1, keepdims=True)
            floor = np.where(rank + 1 <= MOST_FLOORED * counts, floors[sets, None], -np.inf)
            found[:, sets] = np.logaddexp(terms, floor).sum(2, where=rank < counts)
        return found

    return log_likelihood


def _floor(likelihood: ValueLikelihood, values: Values, rng: np.random.Generator) -> float:
    """From new values at the simulated θ under which the observed ones are likeliest."""
    q, u = likelihood.q, rng.choice(likelihood.u, CANDIDATES)
    totals = np.nan_to_num(likelihood.terms(values)(u[:, None])[:, 0], nan=IMPOSSIBLE)
    best = u[[totals.sum(1).argmax()] * TYPICAL_SETS]
    observed, cells = values[np.zeros(TYPICAL_SETS, int)], np.arange(values.y.shape[1])
    new = np.where(np.isfinite(observed.y), predicted(q, best, observed).sample(rng), np.nan)
    context, targets = q.reading.context(observed, cells), q.reading.targets(observed, cells)
    prediction = q.network(on_device(q.reading.emulator(best))[:, None], context, targets)
    logs = q.network.log_prob(prediction, q.reading.targets(Values(new, observed.given), cells))
    return float(np.median(np.where(np.isfinite(new), array(logs)[:, 0], np.inf).min(1))) - DEPTH


def _padded(data_sets: Sequence[Values]) -> Values:
    most = max(values.y.size for values in data_sets)

    def pad(x: Array, fill: float) -> Array:
        widths = [(0, 0)] * (x.ndim - 1) + [(0, most - x.shape[-1])]
        return np.pad(x, widths, constant_values=fill)

    return Values(
        np.concatenate([pad(values.y, np.nan) for values in data_sets]),
        np.concatenate([pad(values.given, 0) for values in data_sets]),
    )
