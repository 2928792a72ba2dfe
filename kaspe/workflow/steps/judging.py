"""Steps that tell whether the simulations are enough, and reach every data set."""

import numpy as np

from kaspe.cache.results import read_errors
from kaspe.diagnostics.datasets import check_reach
from kaspe.workflow.steps.files import PosteriorsFile, RegionFile
from kaspe.workflow.steps.step import step
from kaspe.workflow.steps.task import Task


@step(version=1)
def judge_budget(task: Task, fits: list[PosteriorsFile], *, simulations: int) -> None:
    """The largest estimated error of any parameter in any replicate, if all of them are known."""
    errors = read_errors([fit.path for fit in fits])
    largest = float(errors.max()) if errors is not None and np.isfinite(errors).all() else None
    task.log(f"With {simulations:,} simulations, the largest error is {largest or 'unknown'}.")
    task.write(simulations=simulations, largest_error=largest)


@step(version=1)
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
    task.write(within_reach=not any(check.troubled for check in checks))


@step(version=1)
def await_results(task: Task) -> None:
    """A note that another experiment's results, which this one's model reads, are up to date."""
    task.write()
