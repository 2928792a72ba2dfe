"""Stages that turn fits into results, and compare them with the truth and the data."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.abc.kde import thin
from kaspe.abc.sampler import AbcResult
from kaspe.arrays import Array
from kaspe.data.observed import DataFile, read_observed
from kaspe.density.blend import Density
from kaspe.evaluate.metrics import TRUE_DRAWS, divergences, kolmogorov
from kaspe.evaluate.truth import Truth, known_posterior
from kaspe.posterior import Posterior
from kaspe.seeds import stream
from kaspe.stages import tables, user_code
from kaspe.stages.task import Task, lineage
from kaspe.store.atomic import replacing
from kaspe.store.results import load
from kaspe.store.storage import fetch, read, reading
from kaspe.summaries.named import summarise
from kaspe.train.estimate import Estimate

STORED_DRAWS = 10_000


def true_posterior(task: Task) -> None:
    """Draws from the known posterior, with its density where the model gives one."""
    prior, model, rng = user_code.prior(task), user_code.model(task), task.stream("truth")
    y, draws = task.read("observation", "y", np.ndarray)[0], None
    if reference := task.context["reference"]:
        source = DataFile(
            file=reference, columns=None if reference.endswith(".npy") else list(prior.names)
        )
        draws = read_observed(source, Path()).values
    elif hasattr(model, "true_sample"):
        draws = np.asarray(model.true_sample(TRUE_DRAWS, rng, y), dtype=float)
    log_prob = (
        (lambda theta: model.true_log_prob(theta, y)) if hasattr(model, "true_log_prob") else None
    )
    known = draws is not None or log_prob is not None
    task.write(known=known, truth=known_posterior(prior, draws, log_prob, rng) if known else None)


def read_truth(task: Task) -> Truth | None:
    known = bool(task.paths("truth")) and task.read("truth", "known", bool)
    return task.read("truth", "truth", Truth) if known else None


def evaluate_posterior(task: Task) -> None:
    """One method's posterior: draws, the closed-form density and metrics, for each replicate."""
    names, support, truth = (
        task.read("model", "parameters", list),
        tables.support(task),
        read_truth(task),
    )
    samples, densities, metrics = [], [], []
    for replicate, path in enumerate(task.paths("fits")):
        if task.settings["method"] == "abc":
            density, u, facts = _from_chains(path)
        else:
            estimate = read(path, "estimate", Estimate)
            density = estimate.density
            u = density.sample(STORED_DRAWS, stream(task.settings["seed"], "samples", replicate))
            facts = {"simulations": task.settings["simulations"], "accepted": estimate.accepted}
            facts["seconds"] = round(sum(lineage(path).values()), 2)
        if truth:
            facts["kolmogorov"] = kolmogorov(
                density.cdf(support.to_unbounded(truth.theta[:5000]))
            ).max()
        if truth and truth.log_prob is not None:
            facts |= divergences(
                truth.log_prob, Posterior(names, support, density).log_prob(truth.theta)
            )
        samples.append(support.to_bounded(u))
        densities.append(density)
        metrics.append(facts)
    task.write(
        parameters=names,
        samples=np.array(samples),
        support=support,
        density=densities,
        metrics=metrics,
    )


def _from_chains(path: Path) -> tuple[Density, Array, dict[str, Any]]:
    chains = read(path, "chains", AbcResult)
    facts = {
        "simulations": chains.calls,
        "accepted": round(chains.move_rates[0] * chains.draws[..., 0].size),
        "seconds": lineage(path)[path.stem],
        "bandwidth": chains.bandwidths[0],
        "move_rate": chains.move_rates[0],
        "swap_rate": chains.swap_rates.mean() if len(chains.swap_rates) else None,
        "r_hat": read(path, "r_hat", np.ndarray).max(),
        "effective_sample_size": read(path, "effective", np.ndarray).min(),
    }
    return read(path, "density", Density), thin(chains.draws, STORED_DRAWS), facts


def predictive_check(task: Task) -> None:
    """Data sets simulated from the posterior, and their summaries."""
    prior, summary, rng = user_code.prior(task), user_code.summary(task), task.stream("predictive")
    theta = load(task.paths("posterior")[0]).sample(STORED_DRAWS, rng)
    possible = prior.log_prob(theta) > -np.inf
    theta = theta[possible][: task.settings["draws"]]
    k, y = (
        len(task.read("observation", "observed", np.ndarray)),
        np.empty((0, *tables.data_shape(task))),
    )
    if len(theta):
        with user_code.simulator(task) as simulator:
            y = simulator(theta, rng)
    summaries = summarise(summary, y, k) if summary else None
    task.write(
        theta=theta,
        y=y,
        summaries=summaries,
        summarised=bool(summary),
        impossible=1 - possible.mean(),
    )


def publish_posterior(task: Task) -> None:
    """A copy under a stable name, so that nothing done to it can harm the cache."""
    [source] = task.paths("posterior")
    with reading(source) as file:
        fetch(file)  # verifies every checksum
    with replacing(task.output) as part:
        shutil.copyfile(source, part)
