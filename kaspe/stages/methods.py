"""A methods paragraph for a paper. It names only what had a share in the answer."""

import platform
from collections.abc import Iterator
from importlib.metadata import version

from kaspe.diagnostics.misfit import PLURALS
from kaspe.report.estimates import error_text
from kaspe.stages.outcome import Method, Outcome
from kaspe.store.results import pooled, read_each, read_pooled
from kaspe.store.storage import read

LIBRARIES = {"numpy": "NumPy", "scipy": "SciPy", "torch": "PyTorch"}


def methods_paragraph(outcome: Outcome, seed: int) -> str:
    method = outcome.methods[outcome.facts.main]
    own = (
        [_abc(outcome)]
        if method.chains
        else [*_simulations(outcome, method), *_fit(outcome, method)]
    )
    return " ".join(
        [
            _software(outcome, seed),
            *own,
            *_set_aside(outcome),
            *_accuracy(outcome),
            *_unobserved(outcome),
        ]
    )


def _software(outcome: Outcome, seed: int) -> str:
    result = outcome.results[outcome.facts.main]
    libraries = ", ".join(f"{name} {version(package)}" for package, name in LIBRARIES.items())
    effort = f" Its effort was set to {outcome.facts.effort:g}." * (outcome.facts.effort != 1)
    return (
        "We fitted the model by simulation-based Bayesian inference, with kaspe "
        f"{read(result.path, 'kaspe_version', str)} (Zhang et al., 2025; Python "
        f"{platform.python_version()}, {libraries}) and the random seed {seed}.{effort}"
    )


def _simulations(outcome: Outcome, method: Method) -> Iterator[str]:
    facts, region = outcome.facts, method.regions[0] if method.regions else None
    what = (
        "trials"
        if outcome.model.probe.per_trial
        else "subjects"
        if outcome.population
        else "data sets"
    )
    verb = "used a table of" if outcome.table else "simulated"
    if not (region and (region.region.truncations or region.near_posterior)):
        yield f"We {verb} {facts.simulations:,} {what}, with parameters drawn from the prior."
        return
    proposals = ["the prior truncated to a region round the posterior (Deistler et al., 2022)"]
    proposals = proposals if region.region.truncations else ["the prior"]
    proposals += ["a Gaussian mixture near the posterior"] * bool(region.near_posterior)
    yield (
        f"We simulated {facts.simulations:,} {what} in {facts.rounds} rounds. The first drew its "
        f"parameters from the prior, and the last from {' and from '.join(proposals)}."
    )


def _fit(outcome: Outcome, method: Method) -> Iterator[str]:
    probe = outcome.model.probe
    if probe.is_by_row:
        what, count = (
            ("one trial", "four") if probe.per_trial else ("a data set, row by row,", "two")
        )
        yield (
            f"We learned the likelihood of {what} by neural likelihood estimation (Papamakarios et "
            f"al., 2019; Boelts et al., 2022), as the geometric mean of {count} networks that were "
            "each trained on half of the simulations."
        )
    elif outcome.population:
        what = "summary" if outcome.facts.own_summary else "data"
        yield (
            f"We learned the likelihood of a subject's {what} by neural likelihood estimation "
            "(Papamakarios et al., 2019)."
        )
    else:
        yield from _pool(outcome, method)
        return
    sampler = (
        "We sampled the hierarchical posterior of the population and its "
        f"{len(outcome.facts.datasets)} subjects by Metropolis-within-Gibbs"
        if outcome.population
        else "We sampled the posterior by sequential Monte Carlo and importance sampling"
    )
    yield f"{sampler}, and fitted transformed Gaussian mixtures to the draws."
    population = method.posteriors[0].population
    for check in population.checks if population else ():
        if check.name == "sampler":
            yield check.message.partition(". ")[0].removesuffix(".") + "."


def _pool(outcome: Outcome, method: Method) -> Iterator[str]:
    stacked = method.networks[0].estimate
    likelihoods = method.first_data_set[0].estimate.candidates[len(stacked.candidates) :]
    likelihoods = [each for each in likelihoods if each.weight]
    power = 1 - sum(x.weight for x in likelihoods)
    used = [x for x in stacked.candidates if x.weight]
    if power > 0.005:
        near = sum(x.weight for x in used if x.bandwidth < float("inf")) > 0.5
        estimator = (
            f"a stack of {len(used)} density estimators (Bishop, 1994; Yao et al., 2018)"
            if len(used) > 1
            else "a mixture density network (Bishop, 1994)"
            if "network" in used[0].kind
            else "a mixture of local regressions"
        )
        kernel = ", which a kernel weighted by their distance from the observation" * near
        yield (
            f"We estimated the posterior given {_summary(outcome)} with {estimator}, trained and "
            f"validated on {stacked.accepted:,} of the simulations{kernel}."
        )
    if not likelihoods:
        return
    yield (
        f"We{' also' * (power > 0.005)} learned the likelihood by neural likelihood estimation "
        "(Papamakarios et al., 2019)."
    )
    if power > 0.005 or len(likelihoods) > 1:
        yield (
            "These estimates were combined in a logarithmic pool (Genest and Zidek, 1986), with "
            f"powers chosen on held-out simulations ({1 - power:.2f} in all for the likelihood)."
        )
    yield (
        "We sampled the result by sequential Monte Carlo and importance sampling, and fitted "
        "transformed Gaussian mixtures to the draws."
    )


def _summary(outcome: Outcome) -> str:
    if outcome.automatic_summary:
        return "summaries made from a learned score or encoder (Alsing and Wandelt, 2018)"
    if outcome.facts.learned:
        return "summaries that were learned from the simulations"
    return "the data" if outcome.facts.raw else "our summary statistics"


def _abc(outcome: Outcome) -> str:
    metrics = outcome.results["abc"].metrics[0]
    return (
        f"We ran ABC-MCMC (Marjoram et al., 2003) with parallel tempering on {_summary(outcome)}, "
        f"for {metrics['simulations']:,} simulations at a bandwidth of {metrics['bandwidth']:.3g}."
    )


def _set_aside(outcome: Outcome) -> Iterator[str]:
    if (misfit := outcome.misfit) and misfit.set_aside.any():
        yield (
            f"We set aside {misfit.set_aside.sum():,} of the {len(misfit.p):,} observed "
            f"{PLURALS[misfit.unit]} as outliers under the model, and the posterior is given only "
            "the others."
        )


def _accuracy(outcome: Outcome) -> Iterator[str]:
    file = outcome.results[outcome.facts.main]
    if len(file.metrics) > 1:
        yield f"The whole fit was repeated {len(file.metrics)} times, and the draws were combined."
    if outcome.facts.datasets and not outcome.population:
        results = [pooled(own) for _, own, _ in read_each(file.path)]
        yield f"One fit served all {len(results)} data sets, with no pooling between them."
    else:
        results = [read_pooled(file.path)]
    if errors := [max(result.errors.values()) for result in results if result.errors]:
        yield (
            "The approximation error, as the largest Kolmogorov distance of a marginal from the "
            f"exact posterior's, was estimated at {error_text(max(errors))}."
        )


def _unobserved(outcome: Outcome) -> Iterator[str]:
    if names := [each.name for each in outcome.inferred]:
        yield (
            f"The distributions of {', '.join(names)}, given the parameters and "
            "the data, were learned from the same simulations by a bidirectional recurrent "
            "network, and averaged over the posterior."
        )
