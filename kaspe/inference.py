"""`kaspe.infer`: the workflow's steps in one process, for a notebook."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from kaspe.algorithm import estimate_posterior
from kaspe.arrays import ArrayFunction
from kaspe.checkpoints import Checkpoints
from kaspe.checks.fit import check_calibration, check_training
from kaspe.checks.model import check_conflict, check_invalid, check_noise
from kaspe.config.validation import validate
from kaspe.data.observed import from_numbers
from kaspe.density.transforms import Support
from kaspe.kernel.weights import draw_weights
from kaspe.pilot.curve import run_pilot
from kaspe.posterior import Posterior
from kaspe.seeds import draw_seed, stream
from kaspe.settings import EncoderSettings, MethodSettings
from kaspe.simulate.budget import network_for_round, round_sizes, shards
from kaspe.simulate.priors import Prior, as_prior, support_of
from kaspe.simulate.probe import probe
from kaspe.simulate.region import Region
from kaspe.simulate.simulator import Simulate, Simulator, conform, simulate_blocks
from kaspe.simulate.table import Blocks, Table
from kaspe.summaries.learning import learn_summary
from kaspe.summaries.named import check_batching, observed_summary, summarise


def infer(
    prior: Prior | Mapping[str, Any],
    simulate: Simulate,
    observed: ArrayLike,
    *,
    summary: ArrayFunction | Mapping[str, Any] | None = None,
    simulations: int = 125_000,
    rounds: int = 1,
    kernel: Mapping[str, Any] | None = None,
    network: Mapping[str, Any] | None = None,
    seed: int = 1,
) -> Posterior:
    """The posterior of `simulate`'s parameters. The keywords mean what they do in a config file.

    Nothing is cached. A failed check of the fit is raised as a warning.
    """
    given = {
        "simulations": simulations,
        "rounds": rounds,
        "kernel": kernel or {},
        "network": network or {},
    }
    settings = validate(MethodSettings, given, "kaspe.infer")
    function = summary if callable(summary) else None
    encoder = None if summary is None or function else validate(EncoderSettings, summary, "summary")
    prior, y0 = as_prior(prior), from_numbers(observed, "observed").values
    support, simulator = support_of(prior), Simulator(simulate, y0.size)
    trial = probe(prior, simulator, stream(seed, "probe"))
    y0 = conform(y0, trial.example.shape[1:])
    s0 = observed_summary(function, y0)
    check_batching(function, y0, trial.example)

    region, table, checks = Region([]), list[Table](), [check_noise(trial.frozen)]
    for number, size in enumerate(round_sizes(settings.simulations, settings.rounds)):
        address, last = (0, number), number == settings.rounds - 1
        for rows in shards(size, settings.shard_size, y0.size):
            fresh = simulate_blocks(prior, region, simulator, seed, address, rows)
            table += fresh if encoder else _summarised(fresh, function, len(s0))
        blocks = _inside(table, region, support)
        if encoder:
            if number == 0 or encoder.refit:
                encoder_seed = draw_seed(stream(seed, "encoder", *address))
                learned = learn_summary(blocks, support, encoder, encoder_seed, Checkpoints())
                function = learned.function()
            s0 = observed_summary(function, y0)
            blocks = _inside(_summarised(table, function, len(s0)), region, support)

        pilot = run_pilot(blocks, s0, settings.kernel.scale)
        weights = draw_weights(blocks, pilot, settings.kernel, stream(seed, "weights", *address))
        estimate = estimate_posterior(
            blocks,
            pilot.metric,
            weights,
            support,
            network_for_round(settings.network, len(prior.names), last),
            automatic=settings.kernel.automatic,
            thorough=last and number > 0,
            seed=draw_seed(stream(seed, "network", *address)),
            checkpoints=Checkpoints(),
        )
        if number == 0:
            labels = [f"summary {j + 1}" for j in range(len(s0))]
            checks += [check_conflict(pilot, labels), check_invalid([pilot])]
        if not last:
            region = region.narrowed(estimate.density, stream(seed, "region", *address))

    checks += [check_calibration([estimate.ranks], prior.names), check_training([estimate])]
    for check in checks:
        if check.troubled:
            warnings.warn(f"kaspe, {check.name}: {check.message}", stacklevel=2)
    return Posterior(prior.names, support, estimate.density)


def _summarised(blocks: Iterable[Table], summary: ArrayFunction | None, k: int) -> list[Table]:
    return [Table(b.theta, summarise(summary, b.summaries, k), b.row) for b in blocks]


def _inside(table: list[Table], region: Region, support: Support) -> Blocks:
    masks = [region.contains(support.to_unbounded(block.theta)) for block in table]
    return lambda: (block[mask] for block, mask in zip(table, masks, strict=True))
