"""Stages that train networks. Only these import torch."""

from kaspe.algorithm import estimate_posterior
from kaspe.kernel.weights import Weights
from kaspe.pilot.curve import Pilot
from kaspe.seeds import draw_seed
from kaspe.settings import EncoderSettings, NetworkSettings
from kaspe.stages import tables
from kaspe.stages.task import Task
from kaspe.summaries import learning


def train_network(task: Task) -> None:
    """The fitted density at the observation, its candidates, and its calibration ranks."""
    metric = task.read("pilot", "pilot", Pilot).metric
    estimate = estimate_posterior(
        tables.blocks(task, "summaries", metric.observed.shape),
        metric,
        task.read("weights", "accepted", Weights),
        tables.support(task),
        NetworkSettings(**task.settings["network"]),
        automatic=task.settings["automatic"],
        thorough=task.settings["thorough"],
        seed=draw_seed(task.stream("network")),
        checkpoints=task,
        processes=task.threads,
    )
    for fit in estimate.candidates:
        print(
            f"{fit.kind}, {fit.accepted} accepted: held-out loss {fit.held_out_loss:.4f}, weight "
            f"{fit.weight:.2f}"
        )
    task.write(estimate=estimate)


def learn_summary(task: Task) -> None:
    """An encoder from data sets to a few summaries, as plain arrays."""
    blocks = tables.blocks(task, "y", tables.data_shape(task))
    settings, seed = EncoderSettings(**task.settings["encoder"]), draw_seed(task.stream("encoder"))
    task.write(encoder=learning.learn_summary(blocks, tables.support(task), settings, seed, task))
