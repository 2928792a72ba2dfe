"""Stages that train networks. Only these import torch."""

from kaspe.core.algorithm import estimate_posterior
from kaspe.core.encoders import learning
from kaspe.core.pilot import Pilot
from kaspe.core.seeds import draw_seed
from kaspe.core.settings import EncoderSettings, NetworkSettings
from kaspe.core.weights import Weights
from kaspe.stages import tables
from kaspe.stages.task import Task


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
