"""The steps behind `rounds: auto` and `summary: auto`. Both learn the likelihood."""

import numpy as np

from kaspe.seeds import draw_seed
from kaspe.steps import tables, user_code
from kaspe.steps.step import step
from kaspe.steps.task import Task
from kaspe.store.storage import read


@step(version=1)
def keep_observation(task: Task) -> None:
    """The observed data alone."""
    task.write(y=read(task.root / task.context["observation"], "y", np.ndarray))


@step(version=4)
def place_round(task: Task) -> None:
    """The region that the next round is drawn from, and where the search for it stands."""
    search = tables.search(task)
    if search.settled:
        search = search.stayed(settled=True, note="The region has settled.").aiming(search.aim)
    else:
        from kaspe.rounds.scout import scout

        prior, observed = user_code.prior(task), task.read("observation", "y", np.ndarray)[0]
        blocks = tables.every_row(task, "y", observed.shape)
        shapes, seed = tables.view(task).shapes, draw_seed(task.stream("scout"))
        search = scout(blocks, observed, shapes, prior, search, seed, task)
    task.log(search.note)
    task.write(**vars(search))


@step(version=4)
def choose_summary(task: Task) -> None:
    """A summary of long data that is made from their learned likelihood, as plain arrays."""
    from kaspe.summaries.scores import learn_scores

    prior, observed = user_code.prior(task), task.read("observation", "y", np.ndarray)[0]
    blocks, seed = tables.every_row(task, "y", observed.shape), draw_seed(task.stream("summary"))
    shapes, region = tables.view(task).shapes, tables.region(task)
    shared = task.settings.get("shared", False)
    summary = learn_scores(blocks, observed, shapes, prior, region, seed, task, shared)
    task.log(summary.note)
    task.write(scores=summary, note=summary.note)
