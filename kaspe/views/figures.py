"""The `plot` stage: which figures an experiment gets."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from kaspe.abc.sampler import AbcResult
from kaspe.pilot.curve import Pilot
from kaspe.plot import diagnostic_plots, posterior_plots
from kaspe.plot.canvas import style
from kaspe.stages import tables
from kaspe.stages.diagnosis import encoder_histories
from kaspe.stages.evaluation import read_truth
from kaspe.stages.task import Task
from kaspe.store.atomic import replacing
from kaspe.store.results import load
from kaspe.train.estimate import Estimate


def plot(task: Task) -> None:
    """figures/*.png"""
    with replacing(task.output) as folder, style():
        folder.mkdir()
        for source in (_posterior_figures, _fit_figures, _predictive_figure):
            for name, figure in source(task):
                figure.savefig(folder / f"{name}.png")


def _posterior_figures(task: Task) -> Iterator[tuple[str, Figure]]:
    posteriors = {
        method: [
            load(task.paths(method)[0], r)
            for r in range(min(10, len(task.paths(f"{method} fits"))))
        ]
        for method in task.settings["methods"]
    }
    truth = read_truth(task)
    limits = posterior_plots.ranges(posteriors, truth)
    yield "marginals", posterior_plots.marginals(posteriors, truth, limits)
    if len(limits) == 2:
        yield "joint", posterior_plots.joint(posteriors, truth, limits)
    elif len(limits) > 2:
        for method, replicates in posteriors.items():
            yield f"joint_{method}", posterior_plots.corner(method, replicates[0], truth, limits)


def _fit_figures(task: Task) -> Iterator[tuple[str, Figure]]:
    names, methods = task.read("model", "parameters", list), task.settings["methods"]
    estimates = {m: task.read(f"{m} fits", "estimate", Estimate) for m in methods if m != "abc"}
    pilot = task.read("kaspe pilots" if "kaspe" in methods else "pilots", "pilot", Pilot)
    yield (
        "acceptance",
        diagnostic_plots.acceptance(pilot, task.settings["shape"], estimates.get("kaspe")),
    )
    histories = {
        f"{method.upper()}: {fit.kind}, {fit.accepted:,} accepted": fit.history
        for method, estimate in estimates.items()
        for fit in estimate.candidates
        if fit.history
    }
    for method in estimates:
        for history in encoder_histories(task, method)[:1]:
            histories.setdefault("encoder", history)
    if histories:
        yield "loss", diagnostic_plots.losses(histories)
    if ranks := {
        method: estimate.ranks for method, estimate in estimates.items() if len(estimate.ranks)
    }:
        yield "calibration", diagnostic_plots.calibration(ranks, names)
    if "abc" in methods:
        draws = tables.support(task).to_bounded(task.read("abc fits", "chains", AbcResult).draws)
        yield "abc_chains", diagnostic_plots.chains(draws, names)


def _predictive_figure(task: Task) -> Iterator[tuple[str, Figure]]:
    for y in task.read_all("predictive", "y", np.ndarray):
        observed = task.read("observation", "y", np.ndarray)[0]
        observed = observed.reshape(len(observed), -1)
        replicas = y.reshape(-1, *observed.shape)
        replicas = replicas[np.isfinite(replicas).all((1, 2))]
        if len(replicas):
            yield (
                "predictive",
                diagnostic_plots.predictive(replicas, observed, task.settings["columns"]),
            )
