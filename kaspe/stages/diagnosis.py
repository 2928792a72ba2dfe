"""Run every check on a finished experiment. To add one, write a function and list it below."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.data.view import SHORT
from kaspe.diagnostics import fit, model, sampling
from kaspe.diagnostics.accuracy import NOT_POOLED, Circumstances, check_accuracy, check_information
from kaspe.diagnostics.budget import check_budget, describe_reuse
from kaspe.diagnostics.datasets import check_datasets, check_reach
from kaspe.diagnostics.misfit import (
    ONLY_SUMMARIES,
    check_draws,
    check_flags,
    check_patterns,
    with_one_advice,
)
from kaspe.diagnostics.misfit_table import SUMMARY, Misfit
from kaspe.diagnostics.population import check_subject_errors
from kaspe.diagnostics.unobserved import check_unobserved
from kaspe.diagnostics.verdict import Check, broken, overall
from kaspe.errors import explain
from kaspe.method.evaluate.noiseless import is_noiseless
from kaspe.method.evaluate.replicas import twins
from kaspe.method.pilot.curve import Pilot
from kaspe.method.pool.conditioning import Conditioned
from kaspe.seeds import stream
from kaspe.stages.outcome import Method, Outcome
from kaspe.store.results import pooled, read_each
from kaspe.store.storage import DamagedFileError

Checks = Iterator[Check]


@dataclass(frozen=True)
class DataSetResult:
    """What one method found for one data set."""

    method: Method
    replicates: Sequence[Conditioned]  # ABC has none
    samples: Array
    impossible: float
    derived_failure: str | None
    names: list[str]  # of its parameters
    inherited_error: Array | None = None  # from a posterior that served as the prior
    prior_checks: Sequence[Check] | None = None

    @property
    def error(self) -> Array | None:
        errors = [own.error for own in self.replicates if own.error is not None]
        return np.max(errors, axis=0) if 0 < len(errors) == len(self.replicates) else None


def diagnose(outcome: Outcome) -> list[Check]:
    """Of the whole experiment. Each of many data sets has its own in the posterior's file."""
    checks: list[Check] = []
    for name, file in outcome.results.items():
        if outcome.facts.datasets and not outcome.population:
            each = {x: overall([Check(**c) for c in own]) for x, _, own in read_each(file.path)}
            checks.append(check_datasets(each))
            continue
        method, names = outcome.methods[name], outcome.parameters.names
        replicates = [own.population or own.each[0] for own in method.posteriors]
        found = method, replicates, file.samples, file.impossible, file.derived_failure, names
        result = DataSetResult(*found, file.inherited_error, file.prior_checks)
        checks += check_data_set(outcome, result)
        if outcome.population:
            errors = {subject: pooled(own).errors for subject, own, _ in read_each(file.path)}
            checks.append(check_subject_errors(errors))
    checks = check_model(outcome) + checks + check_fits(outcome) + _run(OF_THE_RUN, outcome)
    if failure := outcome.results[outcome.facts.main].misfit_failure:
        checks.append(broken("misfit", failure, "No misfit could be looked for."))
    elif not (misfit := outcome.misfit):
        checks.append(Check("misfit", "skipped", "Skipped. Too few simulations are like the data."))
    else:
        is_one = bool(outcome.population or not outcome.facts.datasets)
        checks = with_one_advice(check_misfit(outcome, misfit, is_one) + checks, misfit)
    return [*checks, check_reading(outcome)]


def check_misfit(
    outcome: Outcome, misfit: Misfit | None, with_patterns: bool = True
) -> list[Check]:
    if not misfit:
        return []
    checks = check_flags(misfit, outcome.facts.is_robust)
    return checks + [check_patterns(misfit)] * (with_patterns and misfit.unit != SUMMARY)


def check_reading(outcome: Outcome) -> Check:
    return model.check_reading(outcome.facts.note, outcome.facts.data_remarks)


def check_model(outcome: Outcome) -> list[Check]:
    return _run(OF_THE_MODEL, outcome)


def check_fits(outcome: Outcome) -> list[Check]:
    checks = [
        check.of(method.name)
        for method in outcome.methods.values()
        for check in _run(OF_ABC if method.chains else OF_NETWORKS, outcome, method)
    ]
    return checks + [Check(name, "skipped", why) for name, why in outcome.facts.skipped.items()]


def check_data_set(outcome: Outcome, result: DataSetResult) -> list[Check]:
    own = [*result.replicates[0].checks] if result.replicates else []
    is_main = result.method.name == outcome.facts.main
    checks = _run(OF_A_POSTERIOR, outcome, result)
    return [
        *own,
        *(_run(OF_THE_MAIN_POSTERIOR, outcome, result) if is_main else []),
        *(check.of(result.method.name) for check in checks),
    ]


def _run(checks: Sequence[Callable[..., Checks]], *arguments: Any) -> list[Check]:
    found: list[Check] = []
    for check in checks:
        try:
            found += list(check(*arguments))
        except (OSError, DamagedFileError):
            raise
        except Exception as error:
            found.append(broken(check.__name__, explain(error)))
    return found


def prior_data_conflict(outcome: Outcome) -> Checks:
    """A shared fit makes this check, and the next, as it is conditioned on each data set."""
    if not outcome.pilots:
        return
    facts, pilot = outcome.facts, outcome.pilots[0].pilot
    raw = facts.raw or (facts.searches and bool(outcome.automatic_summary))
    check = model.check_conflict(pilot, _summary_labels(outcome, pilot, raw))
    # A search's first round is small, and the later ones may have reached the observation.
    if check.status == "failed" and outcome.last_pilots[0].pilot.rarity.min() > 0:
        check = replace(check, status="warning")
    yield check


def posterior_predictive(outcome: Outcome) -> Checks:
    replicas, observation = outcome.predictive, outcome.observation
    if not (replicas and observation):
        return
    if replicas.failure:
        yield broken("posterior_predictive", replicas.failure)
        return
    y = observation.y.ravel()
    comparisons = [(replicas.y.reshape(-1, y.size), y, outcome.model.view.labels)]
    if replicas.summaries is not None:
        comparisons.append(
            (replicas.summaries, observation.summary, observation.summary_names or [])
        )
    # The raw data still hold whatever made the summaries that were set aside.
    check = model.check_predictive(
        comparisons[-1:] if outcome.model.view.set_aside else comparisons
    )
    if check.troubled and outcome.facts.own_summary and not outcome.facts.is_robust:
        check = replace(check, message=f"{check.message} {ONLY_SUMMARIES}")
    yield check
    # The posterior is given only the summary, so that is what its draws must fit.
    simulated, observed, _ = comparisons[-1]
    first, second = twins(replicas.theta)
    yield from filter(None, [check_draws(observed, simulated[first], simulated[second])])


def simulator_noise(outcome: Outcome) -> Checks:
    if outcome.model.can_simulate:
        yield model.check_noise(outcome.model.probe.frozen, outcome.model.randomness.fault)


def noiseless(outcome: Outcome) -> Checks:
    if labels := _noiseless(outcome):
        yield model.describe_noiseless(labels)


def prior_density(outcome: Outcome) -> Checks:
    for file in [own.fits[0] for own in outcome.networks if own.fits]:
        if file.density_gaps is not None:
            yield model.check_prior_density(file.density_gaps, outcome.model.coordinate_names)


def constants(outcome: Outcome) -> Checks:
    if held := (outcome.population or outcome.model).constants:
        yield model.check_constants(held)


def table_prior(outcome: Outcome) -> Checks:
    if table := outcome.table:
        yield model.check_table(table.prior_gaps, outcome.model.table_rows, outcome.model.names)


def invalid_simulations(outcome: Outcome) -> Checks:
    counts = [file.pilot for file in outcome.last_pilots] or outcome.methods["kaspe"].fits
    valid, invalid = sum(x.valid for x in counts), sum(x.invalid for x in counts)
    yield model.check_invalid(valid, invalid, outcome.failures)


def summaries(outcome: Outcome) -> Checks:
    for file in outcome.last_pilots[:1]:
        labels = _summary_labels(outcome, file.pilot, raw := outcome.facts.raw)
        yield model.check_summaries(file.pilot, labels, raw, outcome.automatic_summary)


def true_posterior(outcome: Outcome) -> Checks:
    if outcome.truth and outcome.truth.failure:
        yield broken("true_posterior", outcome.truth.failure)


def support(outcome: Outcome, result: DataSetResult) -> Checks:
    yield fit.check_support(result.impossible)


def derived(outcome: Outcome, result: DataSetResult) -> Checks:
    if result.derived_failure:
        yield broken("derived", result.derived_failure)


def role_of_prior(outcome: Outcome, result: DataSetResult) -> Checks:
    yield from result.prior_checks or ()


def accuracy(outcome: Outcome, result: DataSetResult) -> Checks:
    if cause := next((own.failure for own in result.replicates if own.failure), None):
        yield broken("accuracy", cause, NOT_POOLED)
    if (error := result.error) is not None:
        case = _circumstances(outcome, result)
        if (inherited := result.inherited_error) is not None:
            case = replace(case, is_inherited=inherited.max() > error.max())
            error = np.hypot(error, inherited).clip(max=1)
        yield check_accuracy(error, result.names, case)


def information(outcome: Outcome, result: DataSetResult) -> Checks:
    for found in [own.information for own in result.replicates[:1] if own.information]:
        yield check_information(found, outcome.model.coordinate_names, outcome.facts.own_summary)


def rounds(outcome: Outcome, result: DataSetResult) -> Checks:
    facts, regions = outcome.facts, result.method.regions
    if outcome.population:  # its sampler has made this check
        return
    if regions:
        pairs = zip(regions, result.replicates, strict=True)
        rng = stream(0, "leak")
        outside = max(file.region.mass_outside(own.estimate.density, rng) for file, own in pairs)
        if facts.shared:
            yield check_reach(outside)
        else:
            yield fit.check_region(outside, facts.searches, facts.own_summary)
    elif result.method.name == "kaspe":
        case = _circumstances(outcome, result)
        yield fit.advise_rounds(case.useful, case.simulations, case.rounds_would_pay)


def replicate_agreement(outcome: Outcome, result: DataSetResult) -> Checks:
    yield sampling.check_replicates(result.samples, result.names)


def calibration(outcome: Outcome, method: Method) -> Checks:
    if method.networks:
        ranks = [own.estimate.ranks for own in method.first_data_set]
        near = "of all kinds" if outcome.facts.shared else "near the observation"
        names = outcome.model.coordinate_names
        yield fit.check_calibration(ranks, names, _kernel_is_set(outcome, method), near)


def accepted_draws(outcome: Outcome, method: Method) -> Checks:
    if estimates := [file.estimate for file in method.networks]:
        check = fit.check_accepted(estimates, _kernel_is_set(outcome, method))
        yield _unless_measured(method, check)


def training(outcome: Outcome, method: Method) -> Checks:
    if estimates := [file.estimate for file in method.networks]:
        encoders = [history for file in method.encoders if (history := file.history)]
        yield _unless_measured(method, fit.check_training(estimates, encoders))


def convergence(outcome: Outcome, method: Method) -> Checks:
    r_hat, effective = zip(*((file.r_hat, file.effective) for file in method.chains), strict=True)
    yield sampling.check_abc(np.array(r_hat), np.array(effective))


def widening(outcome: Outcome, method: Method) -> Checks:
    results = outcome.results
    for other in [name for name in ("kaspe", "mdn") if name in results][:1]:
        yield sampling.describe_widening(results["abc"].samples, results[other].samples)


def unobserved(outcome: Outcome) -> Checks:
    for file in outcome.unobserved:
        if found := file.marginals:
            errors = found.error, found.inherited_error, found.spread_error
            yield check_unobserved(found.name, *errors, found.undefined)
        else:
            yield broken("unobserved", str(file.failure))


def reuse(outcome: Outcome) -> Checks:
    replicas = bool(outcome.replicas and outcome.replicas.reused)
    if outcome.facts.has_history or replicas:
        yield describe_reuse(outcome.facts.has_history, replicas)


def budget(outcome: Outcome) -> Checks:
    if outcome.budgets and (wanted := outcome.facts.wanted_error):
        last = outcome.budgets[-1]
        yield check_budget(last.simulations, last.largest_error, wanted, bool(outcome.table))


OF_THE_MODEL = [
    prior_data_conflict,
    posterior_predictive,
    simulator_noise,
    noiseless,
    prior_density,
    constants,
    table_prior,
    invalid_simulations,
    summaries,
    true_posterior,
]
OF_THE_MAIN_POSTERIOR = [support, role_of_prior, derived]
OF_A_POSTERIOR = [accuracy, information, rounds, replicate_agreement]
OF_NETWORKS = [calibration, accepted_draws, training]
OF_ABC = [convergence, widening]
OF_THE_RUN = [unobserved, reuse, budget]


def _circumstances(outcome: Outcome, result: DataSetResult) -> Circumstances:
    facts, estimates = outcome.facts, [file.estimate for file in result.method.networks]
    long_and_raw = facts.raw and estimates and np.prod(outcome.model.view.shape) > SHORT
    return Circumstances(
        facts.simulations,
        min(own.estimate.useful for own in result.replicates),
        could_search=not facts.searches and not outcome.table,
        summary_is_weak=bool(facts.learned or long_and_raw),
        kernel_is_set=_kernel_is_set(outcome, result.method),
        training_was_cut=facts.steps_are_set
        and (not estimates or fit.check_training(estimates).troubled),
        effort=facts.effort,
        is_short_of_training=facts.is_short_of_training,
        noiseless=_noiseless(outcome),
    )


def _noiseless(outcome: Outcome) -> list[str]:
    if not (replicas := outcome.replicas) or not len(replicas.y):
        return []
    y = replicas.y.reshape(len(replicas.y), -1)
    found = is_noiseless(replicas.theta, y, outcome.model.support)
    return list(compress(outcome.model.view.labels, found))


def _unless_measured(method: Method, check: Check) -> Check:
    """These only hint at an error. Where it has been estimated, `accuracy` decides."""
    if any(file.error is None for file in method.posteriors):
        return check
    finding = check.message.partition(". ")[0].removesuffix(".")
    return Check(check.name, "ok", f"{finding}." + " See accuracy." * check.troubled)


def _kernel_is_set(outcome: Outcome, method: Method) -> bool:
    return method.name == "kaspe" and not outcome.facts.automatic


def _summary_labels(outcome: Outcome, pilot: Pilot, raw: bool) -> list[str]:
    if names := outcome.observation and outcome.observation.summary_names:
        return names
    numbered = [f"summary {j + 1}" for j in range(len(pilot.constant))]
    return outcome.model.view.labels if raw else numbered
