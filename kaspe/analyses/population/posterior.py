"""The closed-form posteriors of a population and of its subjects, with their errors and checks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import ndtr, ndtri
from scipy.stats import norm, rankdata

from kaspe.analyses.population.chains import Chains, Trace
from kaspe.analyses.population.unpooled import unpooled_draws
from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.density.projection import project
from kaspe.diagnostics.datasets import check_reach
from kaspe.diagnostics.population import (
    check_chains,
    check_outlier,
    check_population_reach,
    check_subjects,
)
from kaspe.diagnostics.sampling import LARGEST_R_HAT
from kaspe.diagnostics.verdict import Check
from kaspe.method.evaluate.metrics import kolmogorov
from kaspe.method.pool.conditioning import Conditioned, Ensemble, Fit, Observed, within
from kaspe.method.simulate.region import Region, highest_density_region
from kaspe.method.train.estimate import Estimate
from kaspe.model.population import Population
from kaspe.model.priors import support_of
from kaspe.runtime import Runtime

MOST_STAGES = 15
SWEEPS, MOST_RUNS = 50, 11
EFFECTIVE, FEWEST_EFFECTIVE, EFFECTIVE_VALUES = 1200, 400, 3_000_000  # large data get fewer
TILTED, SUBJECT_DRAWS = 300, 5000
UNPOOLED_SWEEPS, LEVELS = 80, [0.025, 0.25, 0.5, 0.75, 0.975]
MOST_OUTLIERS = 3


@dataclass(frozen=True)
class PopulationPosterior:
    population: Conditioned
    subjects: list[Conditioned]  # of all of θ, the shared parameters too
    unpooled: Array  # (S, v, 5): the quantiles `LEVELS` of the varying parameters


def condition_population(
    fit: Fit,
    subjects: Mapping[str, Observed],
    population: Population,
    marginal: Density,
    region: Region,
    rng: np.random.Generator,
    runtime: Runtime,
) -> PopulationPosterior:
    """`marginal` is the prior of one subject's u, and `region` is where it was simulated."""
    data, ensemble = list(subjects.values()), fit.ensemble(list(subjects.values()))
    region = Region(region.truncations or [highest_density_region(fit.u, rng)])
    likelihood = within(region.with_margin(), ensemble)
    chains = Chains.start(population, likelihood, len(data), fit.u, rng)
    chains.warm_up(runtime.scaled(MOST_STAGES, 6))
    wanted = np.clip(EFFECTIVE_VALUES / sum(x.y.size for x in data), FEWEST_EFFECTIVE, EFFECTIVE)
    trace = _sample(chains, runtime.scaled(int(wanted), FEWEST_EFFECTIVE // 2), runtime)
    phi, b, _ = trace.flat
    population_errors, subject_errors = _squared_errors(ensemble, chains, trace.flat, rng)

    thinned, effective = slice(None, None, 1 + len(phi) // SUBJECT_DRAWS), _effective(trace.b)
    outliers, each, outside = _outliers(chains), [], []
    support = support_of(population.subject_prior(marginal))
    for s, own in enumerate(data):
        u = population.subjects(phi[thinned], b[thinned, s, None])[:, 0]
        found = fit.assess(own, density := project(u, rng), rng, tests=len(data))
        squares = np.zeros(u.shape[1])
        squares[population.varying] = subject_errors[s] + 0.25 / effective[s]
        squares[population.varying] += kolmogorov(density.cdf(u))[population.varying] ** 2
        outside.append(1 - region.contains(u).mean())
        checks = [*found.checks, *outliers.get(s, []), check_reach(outside[-1])]
        error = support.by_column(np.sqrt(squares).clip(max=1))
        each.append(replace(found, error=error, checks=checks))
        runtime.progress("subjects", s + 1, len(data))

    density, effective = project(phi, rng), _effective(trace.phi)
    squares = population_errors + 0.25 / effective + kolmogorov(density.cdf(phi)) ** 2
    reach = check_population_reach(float(np.mean(outside)))
    # If the simulations missed the whole population, no one subject is to blame for lying outside.
    blamed = (own.checks[:-1] if reach.troubled else own.checks for own in each)
    mixing = check_chains(_r_hat(trace.phi), effective.min())
    checks = [reach, mixing, check_subjects(dict(zip(subjects, blamed, strict=True)))]
    each = [replace(own, checks=own.checks + [mixing] * mixing.troubled) for own in each]
    estimate = Estimate(density, [], np.empty((0, phi.shape[1] + 1)), len(fit.u))
    error = support_of(population.prior).by_column(np.sqrt(squares).clip(max=1))
    unpooled = population.support.to_bounded(
        unpooled_draws(_typical(chains, trace), marginal, runtime.scaled(UNPOOLED_SWEEPS, 40))
    )
    quantiles = np.moveaxis(np.quantile(unpooled, LEVELS, axis=0), 0, -1)
    return PopulationPosterior(Conditioned(estimate, error, checks=checks), each, quantiles)


def _sample(chains: Chains, wanted: int, runtime: Runtime) -> Trace:
    """Until the population's parameters have this effective sample size, and the chains agree."""
    trace = chains.run(sweeps := runtime.scaled(SWEEPS, 30))
    for _ in range(MOST_RUNS):
        chains.adapt(trace.flat)  # which changes less and less, as the trace grows
        trace = Trace(*map(np.concatenate, zip(trace, chains.run(sweeps), strict=True)))
        effective = _effective(trace.phi).min()
        runtime.progress("effective draws", int(min(effective, wanted)), wanted)
        if effective >= wanted and _r_hat(trace.phi) <= LARGEST_R_HAT:
            break
    runtime.log(f"{len(trace.phi)} sweeps gave {effective:.0f} effective draws.")
    return trace


def _typical(chains: Chains, trace: Trace) -> Chains:
    """At the sweep whose mean is nearest the posterior's. Chance there would shift all subjects."""
    offsets = (trace.phi.mean(1) - trace.phi.mean((0, 1))) / (trace.phi.std((0, 1)) + 1e-300)
    sweep = np.linalg.norm(offsets, axis=1).argmin()
    return replace(chains, **{name: x[sweep] for name, x in trace._asdict().items()})


def _r_hat(draws: Array) -> float:
    return float(np.nan_to_num(array_stats.rhat(draws, chain_axis=1, draw_axis=0), nan=99).max())


def _effective(draws: Array) -> Array:
    return np.nan_to_num(array_stats.ess(draws, chain_axis=1, draw_axis=0)).clip(1)


def _squared_errors(
    ensemble: Ensemble, chains: Chains, draws: Trace, rng: np.random.Generator
) -> tuple[Array, Array]:
    """(D,) and (S, v): from how far each expert would move the marginals.

    The population is tilted by the sum of its subjects' log ratios, so their errors add up. Each
    subject keeps one ε for that, or its own scatter would drown what changes with φ.
    """
    population, conditionals = chains.population, chains.conditionals
    assert conditionals
    chosen = rng.choice(len(draws.phi), TILTED)
    phi, b = draws.phi[chosen], draws.b[chosen]
    towed = conditionals.given(phi).restored(conditionals.given(phi[:1]).standardised(b[:1]))
    own, common = (ensemble.log_ratios(population.subjects(phi, x)) for x in (b, towed))

    def squares(values: Array, log_ratios: Array) -> Array:
        return ensemble.error_weights @ _distances(values, chosen, log_ratios) ** 2

    total, (_, subjects, v) = common.sum(1), b.shape
    each = [
        squares(np.hstack([draws.b[:, s], draws.phi]), own[:, s] + total - common[:, s])[:v]
        for s in range(subjects)
    ]
    return squares(draws.phi, total), np.array(each)


def _distances(draws: Array, chosen: Array, log_ratios: Array) -> Array:
    """(experts, d): how far each marginal moves if the draws are reweighted by an expert.

    The weights themselves could be too uneven to tell. So their logs, which are known at the
    `chosen` draws, are fitted by a parabola, which shifts and rescales a normal distribution.
    """
    z = ndtri(rankdata(draws, axis=0) / (len(draws) + 1))
    terms = np.column_stack([np.ones(len(chosen)), z[chosen], z[chosen] ** 2])
    log_ratios = log_ratios.clip(*np.quantile(log_ratios, [0.01, 0.99], axis=0))
    slopes, curvatures = np.split(np.linalg.lstsq(terms, log_ratios, rcond=None)[0][1:], 2)
    correlation = z.T @ z / len(z)
    shifts, log_scales = correlation @ slopes, correlation**2 @ curvatures
    return np.hypot(2 * ndtr(shifts / 2) - 1, norm.pdf(1) * log_scales).clip(max=1).T


def _outliers(chains: Chains) -> dict[int, list[Check]]:
    """The subjects whose parameters the population of the others would hardly give."""
    population, subjects, found = chains.population, chains.b.shape[1], dict[int, list[Check]]()
    others, rest = replace(chains), list(range(subjects))
    others.earlier_phi = chains.earlier_phi
    while len(found) < MOST_OUTLIERS and len(rest) > 3:
        tails = population.tail_probabilities(others.phi, chains.b[:, rest]).mean(1).min(0)
        s = rest.pop(int(tails.min(1).argmin()))
        others.b, seen = chains.b[:, rest], []
        for _ in range(30):
            others.move_families(5)
            seen.append(population.tail_probabilities(others.phi, chains.b[:, [s]])[:, :, 0])
        chances = 2 * subjects * np.mean(seen[10:], axis=(0, 2)).min(0)
        if not (check := check_outlier(chances, list(population.families))).troubled:
            break
        found[s] = [check]
    return found
