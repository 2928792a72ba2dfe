"""Stages that turn fits into results, and compare them with the truth."""

import json
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.analyses.predictive import SimulatorInputs
from kaspe.analyses.priors.fingerprints import Fingerprints
from kaspe.arrays import Array
from kaspe.density.blend import Density
from kaspe.density.distribution import Distribution, finished, moved
from kaspe.diagnostics.misfit import with_one_advice
from kaspe.diagnostics.misfit_table import Misfit
from kaspe.errors import KaspeError
from kaspe.method.abc.kde import thin
from kaspe.method.evaluate.derived import derive
from kaspe.method.evaluate.metrics import TRUE_DRAWS, divergences, kolmogorov, largest_gaps
from kaspe.method.evaluate.truth import Truth, known_posterior
from kaspe.method.pool.conditioning import Conditioned
from kaspe.model.priors import Prior, with_constants
from kaspe.readers.data.choice import choose
from kaspe.readers.data.observed import readings_in
from kaspe.readers.data.sources import DataFile
from kaspe.seeds import stream
from kaspe.stages import diagnosis, user_code
from kaspe.stages.files import (
    ChainsFile,
    File,
    FindingsFile,
    ModelFile,
    ObservationFile,
    PopulationFile,
    PosteriorsFile,
    TruthFile,
    UnobservedFile,
)
from kaspe.stages.misfit_tables import misfit_tables
from kaspe.stages.outcome import Outcome
from kaspe.stages.role_of_prior import RoleOfPrior, fingerprints_of_new_data
from kaspe.stages.stage import stage
from kaspe.stages.task import Task, lineage
from kaspe.store.atomic import replacing
from kaspe.store.storage import fetch, reading, store

STORED_DRAWS, STORED_DRAWS_OF_MANY = 10_000, 4000


@stage(version=1, optional=True, depends_on=["truth_code"])
def true_posterior(task: Task, model: ModelFile, observation: ObservationFile) -> None:
    """Draws from the known posterior, with its density where the model gives one."""
    prior, rng = user_code.prior(task), task.stream("truth")
    sample = task.definition("true_sample", required=False)
    density = task.definition("true_log_prob", required=False)
    y: Any = observation.y[0]
    if observation.record is not None:  # the user's functions take the data as they were given
        parts = model.view.parts(observation.record)
        y = {name: own for name, [own] in parts.items()} if model.form.named else parts[""][0]
    draws = None
    if reference := task.code.reference:
        source = DataFile(
            file=reference, columns=None if reference.endswith(".npy") else list(prior.names)
        )
        draws = choose(readings_in(source, Path())).values
    elif sample:
        draws = np.asarray(sample(TRUE_DRAWS, rng, y), dtype=float)
    log_prob = (lambda theta: density(with_constants(prior, theta), y)) if density else None
    known = draws is not None or log_prob is not None
    task.write(known=known, truth=known_posterior(prior, draws, log_prob, rng) if known else None)


@stage(version=9, depends_on=["derived_code", "replicates", "conditions", "lasting_facts"])
def evaluate_posterior(
    task: Task,
    model: ModelFile,
    posteriors: list[PosteriorsFile],
    chains: list[ChainsFile],
    truth: TruthFile | None,
    unobserved: list[UnobservedFile],
    population: PopulationFile | None,
    observations: list[ObservationFile],
    findings: FindingsFile | None,
    *,
    datasets: list[str],
    simulations: int,
    set_aside: list[list[int]],
) -> None:
    """One method's posterior: draws, the closed-form density and metrics, for each replicate."""
    seed, replicates = task.seed, task.settings["replicates"]
    metrics = [_of_chains(file) for file in chains] or [
        {"simulations": simulations, "seconds": _seconds(files)} | _accepted(files[0].each[0])
        for files in _split(posteriors, replicates)
    ]
    fingerprints = fingerprints_of_new_data(task, model, observations, datasets)
    misfits = misfit_tables(task, datasets, posteriors, set_aside)
    with task.writing() as file:
        store(file, {"misfit": misfits.get(""), "misfit_failure": findings and findings.failure})
        if datasets:
            _write_each(
                task, file, fingerprints, misfits, _by_data_set(posteriors, replicates), seed
            )
            if population:
                store(file, _population(task, population, posteriors, seed))
            else:
                store(file, {"parameters": model.names} | _derived_names(task, model))
        else:
            each = [own.each[0] for own in posteriors]
            densities = [own.density for own in chains] or [own.estimate.density for own in each]
            u = [thin(own.chains.draws, STORED_DRAWS) for own in chains] or [
                density.sample(STORED_DRAWS, stream(seed, "samples", replicate))
                for replicate, density in enumerate(densities)
            ]
            prior = user_code.prior(task)
            values = _posterior(task, prior, model, densities, u, each, model.prior_draws)
            store(file, RoleOfPrior.of(task, prior, model).added_to(values, task.stream("prior")))
            store(file, {"unobserved": [x.marginals for x in unobserved if x.marginals] or None})
            if truth and truth.truth:
                for facts, density, draws in zip(metrics, densities, u, strict=True):
                    facts |= _distances(truth.truth, model, density, draws)
        store(file, {"fingerprints": Fingerprints.joined(fingerprints.values())})
        store(file, {"prior_draws": (population or model).prior_draws, "metrics": metrics})


def _write_each(
    task: Task,
    file: Any,
    fingerprints: dict[str, Fingerprints],
    misfits: dict[str, Misfit],
    found: Iterator[Sequence[Conditioned]],
    seed: int,
) -> None:
    """Each of many posteriors holds all its checks, so that it can be loaded on its own."""
    outcome = Outcome.of(task, facts="lasting_facts")
    model, common = outcome.model, diagnosis.check_model(outcome) + diagnosis.check_fits(outcome)
    common.append(diagnosis.check_reading(outcome))
    prior, names = user_code.prior(task), list(fingerprints)
    role = None if outcome.population else RoleOfPrior.of(task, prior, model)
    for i, (name, each) in enumerate(zip(names, found, strict=True)):
        densities, rng = [own.estimate.density for own in each], stream(seed, name)
        u = [density.sample(STORED_DRAWS_OF_MANY, rng) for density in densities]
        values = _posterior(task, prior, model, densities, u, each)
        values = role.added_to(values, rng) if role else values
        parts = values["samples"], values["impossible"], values.get("derived_failure"), model.names
        of_prior = values.get("inherited_error"), values.pop("prior_checks", None)
        result = diagnosis.DataSetResult(outcome.methods["kaspe"], each, *parts, *of_prior)
        own = diagnosis.check_misfit(outcome, misfit := misfits.get(name))
        own += diagnosis.check_data_set(outcome, result) + common
        checks = list(map(vars, with_one_advice(own, misfit)))
        if outcome.population:
            values |= _of_varying(values, model, outcome.population.varying)
        values |= {
            "checks": json.dumps(checks),
            "fingerprints": fingerprints[name],
            "misfit": misfit,
        }
        store(file.create_group(f"each/{i}"), values)
        task.progress("data sets", i + 1, len(names))
    store(file, {"datasets": names})


def _of_varying(values: dict[str, Any], model: ModelFile, names: list[str]) -> dict[str, Any]:
    """A subject's part of the file, without the parameters that it shares."""
    columns = [model.names.index(name) for name in names]
    whole = (Distribution(model.names, values["support"], own) for own in values["density"])
    marginals = [distribution.marginal(*names) for distribution in whole]
    return {
        "parameters": names,
        "samples": values["samples"][..., columns],
        "support": marginals[0]._support,
        "density": [own._density for own in marginals],
        "error": values["error"][:, columns],
        "simulator_inputs": replace(values["simulator_inputs"], theta=values["samples"][0]),
    }


def _population(
    task: Task, population: PopulationFile, files: list[PosteriorsFile], seed: int
) -> dict[str, Any]:
    """Its own part of the file. The derived quantities are those of a subject, so it has none."""
    each = [file.population for file in files if file.population]
    densities = [own.estimate.density for own in each]
    u = [x.sample(STORED_DRAWS, stream(seed, "samples", r)) for r, x in enumerate(densities)]
    known, rng = user_code.population(task), task.stream("prior")
    values = _closed_forms(known.prior, population, densities, u, each)
    role = RoleOfPrior(known.entries, known.prior, population.prior_draws, [])
    values, model = role.added_to(values, rng), ModelFile.of(task)
    new_subjects = model.support.to_bounded(known.new_subjects(u[0], rng))
    values["simulator_inputs"] = _inputs(task, user_code.prior(task), model, new_subjects)
    return values | {"unpooled": files[0].unpooled}


def _derived_names(task: Task, model: ModelFile) -> dict[str, Any]:
    """With their prior draws, which many data sets have in common."""
    draws = {"samples": model.prior_draws[:2], "prior_draws": model.prior_draws}
    derived = derived_draws(task, user_code.prior(task), draws)
    derived.get("derived", {}).pop("samples", None)
    return derived


def _posterior(
    task: Task,
    prior: Prior,
    model: ModelFile,
    densities: list[Density],
    u: list[Array],
    each: Sequence[Conditioned],
    prior_draws: Array | None = None,
) -> dict[str, Any]:
    """One data set's part of the file. Each list has an entry for each replicate."""
    values = _closed_forms(prior, model, densities, u, each)
    draws = {"samples": values["samples"]} | (
        {} if prior_draws is None else {"prior_draws": prior_draws}
    )
    values["simulator_inputs"] = _inputs(task, prior, model)
    return values | derived_draws(task, prior, draws)


def _inputs(
    task: Task, prior: Prior, model: ModelFile, theta: Array | None = None
) -> SimulatorInputs:
    size = model.probe.size if model.probe.adapts else None
    return SimulatorInputs.of(prior, size, theta).with_failures(task.code.simulator)


def _closed_forms(
    prior: Prior,
    model: ModelFile | PopulationFile,
    densities: list[Density],
    u: list[Array],
    each: Sequence[Conditioned],
) -> dict[str, Any]:
    fitted = [Distribution(model.names, model.support, own) for own in densities]
    distributions = finished(fitted, model.prior_draws)
    samples = np.array(list(map(moved, distributions, map(model.support.to_bounded, u))))
    errors = [own.error for own in each if own.error is not None]
    return {
        "parameters": model.names,
        "samples": samples,
        "support": distributions[0]._support,
        "density": [own._density for own in distributions],
        "error": np.array(errors) if len(errors) == len(densities) else None,
        "impossible": 1 - np.mean(prior.log_prob(samples[0]) > -np.inf),
    }


def _split(files: list[PosteriorsFile], replicates: int) -> list[list[PosteriorsFile]]:
    batches = len(files) // replicates
    return [files[r * batches : (r + 1) * batches] for r in range(replicates)]


def _by_data_set(files: list[PosteriorsFile], replicates: int) -> Iterator[Sequence[Conditioned]]:
    for batch in zip(*_split(files, replicates), strict=True):
        # Opened anew, so that only one batch is in memory.
        yield from zip(*(PosteriorsFile(file.path).each for file in batch), strict=True)


def _seconds(files: Sequence[File]) -> float:
    return round(sum({k: v for file in files for k, v in lineage(file.path).items()}.values()), 2)


def _accepted(found: Conditioned) -> dict[str, int]:
    return {"accepted": found.estimate.accepted} if found.estimate.candidates else {}


def _distances(truth: Truth, model: ModelFile, density: Density, u: Array) -> dict[str, float]:
    support = model.support
    distances = {
        "kolmogorov": (
            kolmogorov(density.cdf(support.to_unbounded(truth.theta[:5000])))
            if support.is_box
            else largest_gaps(support.to_bounded(u), truth.theta)
        ).max()
    }
    if truth.log_prob is not None:
        own = Distribution(model.names, support, density).log_prob(truth.theta)
        distances |= divergences(truth.log_prob, own)
    return distances


def derived_draws(task: Task, prior: Prior, draws: dict[str, Array]) -> dict[str, Any]:
    """A fault in `derived` is reported, and the posterior is published without it."""
    if not callable(function := task.definition("derived", required=False)):
        return {}
    complete = partial(with_constants, prior)
    try:
        found = {
            role: derive(lambda x: function(complete(x)), theta, prior.names)
            for role, theta in draws.items()
        }
        quantities = list(found["samples"])
        if strays := [name for name, x in found["samples"].items() if not np.isfinite(x).all()]:
            raise KaspeError(f"{strays[0]} is not finite at some draws of the posterior. Mend it.")
    except KaspeError as error:
        return {"derived_failure": str(error)}
    arrays = {role: np.stack([x[name] for name in quantities], -1) for role, x in found.items()}
    return {"derived": {"parameters": quantities, **arrays}}


def _of_chains(file: ChainsFile) -> dict[str, Any]:
    chains = file.chains
    return {
        "simulations": chains.calls,
        "accepted": round(chains.move_rates[0] * chains.draws[..., 0].size),
        "seconds": lineage(file.path)[file.key],
        "bandwidth": chains.bandwidths[0],
        "move_rate": chains.move_rates[0],
        "swap_rate": chains.swap_rates.mean() if len(chains.swap_rates) else None,
        "r_hat": file.r_hat.max(),
        "effective_sample_size": file.effective.min(),
    }


@stage(version=1, publishes=True)
def publish_posterior(task: Task, posterior: File) -> None:
    """A copy under a stable name, so that nothing done to it can harm the cache."""
    with reading(posterior.path) as file:
        fetch(file)  # verifies every checksum
    with replacing(task.output) as part:
        shutil.copyfile(posterior.path, part)
