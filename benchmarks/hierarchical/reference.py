"""Random-walk Metropolis with the exact likelihood. It shares no code with kaspe's sampler.

The families are updated in the centred parametrisation, and again in the non-centred one (Yu and
Meng, 2011). Each step is a difference between two chains, as they were at the end of the warm-up.
"""

from collections.abc import Callable

import numpy as np

from benchmarks.hierarchical.problems import Problem
from kaspe.arrays import Array

CHAINS, KEPT = 40, 400  # draws of each chain


def sample(problem: Problem, seed: int = 1) -> tuple[Array, Array]:
    """The population's draws in kaspe's order, (draws, chains, D); its subjects', (..., S, v)."""
    rng, families = np.random.default_rng(seed), list(problem.families.values())
    v, subjects, is_log = len(families), len(problem.observed), [x.is_log for x in families]
    priors = [
        *(x.centre for x in families),
        *(x.spread for x in families),
        *problem.shared.values(),
    ]
    logged = np.array([*is_log, *[True] * v, *[False] * len(problem.shared)])
    typical = np.array([*problem.typical[:v], *[0.3] * v, *problem.typical[v:]], float)
    typical[logged] = np.log(typical[logged])
    phi = typical + 0.02 * rng.normal(size=(CHAINS, len(typical)))
    b = phi[:, None, :v] + 0.1 * rng.normal(size=(CHAINS, subjects, v))

    def log_prior(phi: Array) -> Array:
        values = np.where(logged, np.exp(phi), phi).T
        return sum(p.logpdf(x) for p, x in zip(priors, values, strict=True)) + phi @ logged

    def log_family(phi: Array, b: Array) -> Array:
        log_sd = phi[:, None, v : 2 * v]
        return (-(((b - phi[:, None, :v]) / np.exp(log_sd)) ** 2) / 2 - log_sd).sum(2)

    def log_likelihood(phi: Array, b: Array) -> Array:
        shared = np.repeat(phi[:, None, 2 * v :], subjects, axis=1)
        return np.nan_to_num(
            problem.log_likelihood(np.dstack([np.where(is_log, np.exp(b), b), shared])), nan=-1e30
        )

    def steps(earlier: Array) -> Array:
        lengths = 10 ** rng.uniform(-0.9, 0.1, (*earlier.shape[:-1], 1))
        lengths *= rng.choice([-1, 1], lengths.shape)  # so that each subject's step is symmetric
        return lengths * (rng.permutation(earlier) - rng.permutation(earlier))

    def keep(log_ratio: Array) -> Callable[[Array, Array], Array]:
        moves = np.log(rng.random(log_ratio.shape)) < log_ratio
        return lambda new, old: np.where(moves.T, new.T, old.T).T

    logs, warm_up, kept = log_likelihood(phi, b), problem.sweeps // 4, []
    for sweep in range(problem.sweeps):
        if sweep < warm_up:
            earlier_phi, earlier_b = phi, b
        new_logs = log_likelihood(phi, new_b := b + steps(earlier_b))
        choose = keep(new_logs + log_family(phi, new_b) - logs - log_family(phi, b))
        b, logs = choose(new_b, b), choose(new_logs, logs)

        j = rng.integers(v)
        new = phi + steps(earlier_phi) * np.isin(np.arange(len(logged)), [j, v + j])
        heights = [log_prior(x) + log_family(x, b).sum(1) for x in (new, phi)]
        phi = keep(heights[0] - heights[1])(new, phi)

        # In turn: the shared parameters, one family with its subjects in tow, and all of those.
        moved = [np.arange(2 * v, len(logged)), np.array([j, v + j]), np.arange(len(logged))][
            sweep % 3
        ]
        new = phi + steps(earlier_phi) * np.isin(np.arange(len(logged)), moved)
        stretch = np.exp(new - phi)[:, None, v : 2 * v]
        new_logs = log_likelihood(new, new_b := new[:, None, :v] + stretch * (b - phi[:, None, :v]))
        choose = keep(log_prior(new) - log_prior(phi) + (new_logs - logs).sum(1))
        phi, b, logs = choose(new, phi), choose(new_b, b), choose(new_logs, logs)
        if sweep >= warm_up and sweep % (1 + (problem.sweeps - warm_up) // KEPT) == 0:
            kept.append((np.where(logged, np.exp(phi), phi), np.where(is_log, np.exp(b), b)))
    order = [*np.arange(2 * v).reshape(2, v).T.ravel(), *range(2 * v, len(logged))]
    population, each = map(np.array, zip(*kept, strict=True))
    return population[..., order], each
