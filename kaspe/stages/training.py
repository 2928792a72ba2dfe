"""Stages that make a fit: the networks for the posterior, and the likelihoods."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from kaspe.errors import explain
from kaspe.method.evaluate.prior_density import density_gaps
from kaspe.method.pool.conditioning import Fit
from kaspe.model.conditions import Design
from kaspe.model.priors import Prior
from kaspe.seeds import draw_seed
from kaspe.settings import NetworkSettings
from kaspe.stages import user_code
from kaspe.stages.files import (
    DesignFile,
    EncoderFile,
    NetworksFile,
    ObservationFile,
    PilotFile,
    WeightsFile,
)
from kaspe.stages.shards import Shards, Summaries
from kaspe.stages.stage import TRANSIENT, stage
from kaspe.stages.task import Task

if TYPE_CHECKING:
    from kaspe.method.pool.pooled_fit import PooledFit


@stage(version=7, depends_on=["effort", "device"])
def train_network(
    task: Task,
    shards: Summaries,
    pilot: PilotFile,
    weights: WeightsFile,
    *,
    network: NetworkSettings,
    automatic: bool,
) -> None:
    """The networks, their density at the observation, and their calibration ranks."""
    with task.off_the_clock():
        from kaspe.method.algorithm import estimate_posterior

    stack, estimate, contrastive_sets = estimate_posterior(
        shards.in_region,
        pilot.pilot.metric,
        weights.weights,
        network,
        automatic=automatic,
        seed=draw_seed(task.stream("network")),
        runtime=task,
    )
    for fit in estimate.candidates:
        task.log(
            f"{fit.kind}, {fit.accepted} accepted: held-out loss {fit.held_out_loss:.4f}, weight "
            f"{fit.weight:.2f}"
        )
    task.write(stack=stack, estimate=estimate, contrastive_sets=contrastive_sets)


@stage(version=13, depends_on=["effort", "device"])
def learn_likelihood(
    task: Task,
    raw: Shards,
    networks: NetworksFile | None,
    summaries: Summaries | None,
    scores: EncoderFile | None,
    observation: ObservationFile | None,
    design: DesignFile | None,
    *,
    pooling: bool,
    max_steps: int,
    pool_budget: int,
    gaps: float,
) -> None:
    """The fit: learned likelihoods, and their weights in a pool with the networks."""
    with task.off_the_clock():
        from kaspe.method.pool.row_fit import fit_rows
        from kaspe.networks.training import reproducible

    prior, seed = user_code.prior(task), draw_seed(task.stream("likelihood"))
    fit: Fit
    if networks:
        limits = (max_steps, pool_budget) if pooling else None
        fit = _pooled_fit(task, prior, networks, raw, summaries, scores, observation, limits, seed)
    else:
        records, conditions = (
            raw.every_row(as_stored=True),
            design.design if design else Design.of([{}]),
        )
        with reproducible(seed):  # on one thread, or a process that is forked after it could hang
            fit = fit_rows(records, conditions, gaps, prior, raw.region, max_steps, seed, task)
    offered = (summaries or raw).in_region if networks else raw.every_row(as_stored=True)
    valid = np.concatenate([block.valid for block in offered()])
    given = task.definition("prior")
    entries = given.values() if isinstance(given, Mapping) else [given]
    is_own = any(isinstance(entry, Prior) for entry in entries)  # a library's needs no check
    task.write(
        fit=fit,
        valid=int(valid.sum()),
        invalid=int(np.sum(~valid)),
        density_gaps=density_gaps(prior, task.stream("prior"))
        if is_own and not task.code.is_population
        else None,
    )


def _pooled_fit(
    task: Task,
    prior: Prior,
    networks: NetworksFile,
    raw: Shards,
    summaries: Summaries | None,
    scores: EncoderFile | None,
    observation: ObservationFile | None,
    limits: tuple[int, int] | None,
    seed: int,
) -> "PooledFit":
    from kaspe.method.pool.learning import Data, thorough
    from kaspe.method.pool.pooled_fit import PooledFit

    y, s = (observation.y[0], observation.summary) if observation else (None, None)
    whole = Data.of(y, raw.in_region, raw.every_row(), raw.model.view)
    summarised = Data.of(s, summaries.in_region, summaries.every_row()) if summaries else None
    fit = PooledFit.of(
        networks.stack,
        networks.estimate,
        raw.region,
        summarised or whole,
        of_summary=bool(summarised),
        is_shared=not observation,
    )
    try:
        return fit.with_likelihoods(
            networks.contrastive_sets,
            whole,
            summarised,
            scores.automatic if scores else None,
            prior,
            raw.region,
            thorough(*limits) if limits else None,
            seed,
            task,
        )
    except TRANSIENT:
        raise
    except Exception as error:  # the networks' posterior is published, and a check says why
        task.log(explain(error))
        return replace(fit, failure=explain(error))
