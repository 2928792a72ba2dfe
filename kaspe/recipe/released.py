"""The tables and regions that kaspe 0.1 cached, under the keys that it gave them.

A later round's simulations are found by their region's key, which would change with any step of
the fit before it. But a region stays sound however it was found. The recipe below is frozen.
"""

from typing import Any

from kaspe.recipe.graph import Graph
from kaspe.settings import KernelSettings, Settings
from kaspe.steps.simulation import simulate_training_set
from kaspe.store.digests import digest
from kaspe.store.jobs import CACHE, Job
from kaspe.store.storage import read

KERNEL = {"acceptance": "auto", "bandwidth": None, "shape": None, "scale": "mad"}
ENCODER = {"features": None, "max_steps": 3000, "device": "cpu"}
NETWORK = {
    "components": 20, "layers": 2, "width": 64, "covariance": "full", "held_out": 0.2,
    "max_steps": 0, "batch_size": 512, "learning_rate": 0.012, "device": "cpu",
}  # fmt: skip


def has_released_table(graph: Graph) -> bool:
    """Whether most of this graph's first shard was cached then. New rounds would not use it."""
    size = graph.problem.size
    [(rows, settings), *_] = graph.budget.shards((0, 0), graph.experiment.shard_size, size)
    job = graph.add(simulate_training_set, None, settings, {"model": graph.problem.probe})
    return any(
        2 * int(path.stem.partition("-")[2]) >= rows.stop
        and read(path, "kaspe_version", str) == "0.1.0"
        for path in (graph.cache.root / job.output).parent.glob(f"{job.key}-*.h5")
    )


def released_region(
    graph: Graph, kernel: KernelSettings, raw: list[Job], last: Job | None
) -> Job | None:
    """The region that followed the round of the latest `raw` shard, if it is in the cache."""
    model, observation = [graph.problem.probe.key], [graph.problem.observation.key]
    address, region, encoder = raw[-1].settings["address"], [last.key] if last else [], []

    def key(step: str, version: int, settings: dict[str, Any], **inputs: list[str]) -> list[str]:
        given = {role: keys for role, keys in inputs.items() if keys}
        return [digest([step, version, {"seed": graph.seed, **settings}, given])]

    if learned := graph.summary.learned:
        at = address if learned.refit else raw[0].settings["address"]
        shards = [job.key for job in raw if learned.refit or job.settings["address"] == at]
        settings = {"address": at, "encoder": _given(learned, ENCODER, "refit")}
        cut = region if learned.refit else []
        encoder = key("learn_summary", 2, settings, model=model, shards=shards, region=cut)
        observation = key("summarize_observation", 1, {}, observation=observation, encoder=encoder)
    summary = {"summary": graph.problem.versions["summary"]}
    shards = [
        key("summarize", 1, summary, model=model, shard=[j.key], encoder=encoder)[0] for j in raw
    ]
    table, width = {"model": model, "shards": shards, "region": region}, _given(kernel, KERNEL)
    scale = {"scale": width["scale"]}
    table["pilot"] = key("pilot_acceptance_curve", 1, scale, **table, observation=observation)
    weights = key("kernel_weight", 1, {"address": address, "kernel": width}, **table)
    network = _given(graph.experiment.network, NETWORK)
    steps = network["max_steps"] or (3600 if graph.support.dimension <= 2 else 8000)
    network["max_steps"] = max(1, int(0.35 * steps))
    effort = {
        "address": address,
        "network": network,
        "automatic": kernel.automatic,
        "thorough": False,
    }
    fit = key("train_network", 2, effort, **table, weights=weights)
    [found] = key("narrow_prior", 1, {"address": address}, fit=fit, region=region)

    output = CACHE / "narrow_prior" / f"{found}.h5"
    # That release gave von Mises' angles other coordinates.
    if not (graph.support.is_box and (graph.cache.root / output).exists()):
        return None
    return Job("narrow_prior", "", found, found, str(output), {}, {}, {})


def _given(settings: Settings, defaults: dict[str, Any], *ignored: str) -> dict[str, Any]:
    return defaults | settings.model_dump(exclude_unset=True, exclude=set(ignored))
