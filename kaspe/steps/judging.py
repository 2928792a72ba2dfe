"""The step that tells whether a budget was enough."""

import numpy as np

from kaspe.steps.step import step
from kaspe.steps.task import Task
from kaspe.store.results import read_errors


@step(version=1)
def judge_budget(task: Task) -> None:
    """The largest estimated error of any parameter in any replicate, if all of them are known."""
    errors, simulations = read_errors(task.paths("fits")), task.settings["simulations"]
    largest = float(errors.max()) if errors is not None and np.isfinite(errors).all() else None
    task.log(f"With {simulations:,} simulations, the largest error is {largest or 'unknown'}.")
    task.write(simulations=simulations, largest_error=largest)
