"""Stages that tell whether the simulations are enough, and reach every data set."""

import numpy as np

from kaspe.density.blend import Density
from kaspe.density.mixture import Mixture
from kaspe.diagnostics.datasets import check_reach
from kaspe.model.speed import Speed
from kaspe.stages.files import File, ModelFile, PosteriorsFile, RegionFile
from kaspe.stages.stage import stage
from kaspe.stages.task import Task
from kaspe.store.results import read_errors
from kaspe.store.shards import shard_rows
from kaspe.store.storage import find


@stage(version=1)
def judge_budget(
    task: Task,
    model: ModelFile,
    fits: list[PosteriorsFile],
    shards: list[File],
    *,
    simulations: int,
) -> None:
    """The largest estimated error of any parameter in any replicate, and the simulations' time."""
    errors = read_errors([fit.path for fit in fits])
    largest = float(errors.max()) if errors is not None and np.isfinite(errors).all() else None
    task.log(f"With {simulations:,} simulations, the largest error is {largest or 'unknown'}.")
    speed, seconds, each = model.speed or Speed(0.0), 0.0, 0.0
    for shard in shards:
        speed, rows = find(shard.path, "speed", Speed) or speed, shard_rows(shard.path)
        each = speed.seconds(1, 1 / rows.step)
        seconds += each * (rows.stop - rows.start)
    task.write(simulations=simulations, largest_error=largest, seconds=seconds, seconds_each=each)


@stage(version=2)
def judge_reach(
    task: Task, fits: list[PosteriorsFile], region: RegionFile | None, *, newcomers: list[int]
) -> None:
    """Whether later data sets, or a new prior, lie within reach of the earlier fit."""
    each, rng = [own for fit in fits for own in fit.each], task.stream("reach")
    # Each one's first check is of conflict with the prior, or of values that no simulation had.
    checks = [check for i in newcomers for check in each[i].checks[:1]]
    if population := fits[0].population:
        own = [*population.checks, *(check for i in newcomers for check in each[i].checks)]
        checks += [check for check in own if check.name == "rounds"]
    elif region:
        densities = (each[i].estimate.density for i in newcomers)
        checks += [check_reach(region.region.mass_outside(x, rng)) for x in densities]
    # Most rows were drawn near the earlier posteriors, and are wasted if none is there now.
    near = region.near_posterior if region and newcomers and not population else None
    is_wasted = near and not any(_is_within(own.estimate.density, near, rng) for own in each)
    task.write(within_reach=not (is_wasted or any(check.troubled for check in checks)))


def _is_within(posterior: Density, near: Mixture, rng: np.random.Generator) -> bool:
    level = np.quantile(near.log_prob(near.sample(2000, rng)), 0.01)
    return bool(np.median(near.log_prob(posterior.sample(200, rng))) > level)
