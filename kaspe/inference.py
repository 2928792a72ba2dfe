"""`kaspe.infer`: the recipe's jobs, one after another in this process."""

import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, get_args

from numpy.typing import ArrayLike

from kaspe.arrays import Array, ArrayFunction
from kaspe.config.study import Experiment
from kaspe.config.validation import validate
from kaspe.data.observed import Missing, readings_in_memory
from kaspe.data.readings import Observed
from kaspe.errors import KaspeError
from kaspe.posterior import Posterior, from_result
from kaspe.recipe.cache import Cache, upgrades
from kaspe.recipe.graph import Graph
from kaspe.recipe.planning import plan_experiment
from kaspe.recipe.problem import pose
from kaspe.simulate.priors import Prior
from kaspe.simulate.simulator import Simulate
from kaspe.steps.diagnosis import diagnose
from kaspe.steps.step import perform
from kaspe.steps.tabulation import tabulate
from kaspe.steps.task import Runner, Task
from kaspe.store.jobs import Job
from kaspe.store.results import read_result
from kaspe.user.live import live_code
from kaspe.views.progress import Line


def infer(
    prior: Prior | Mapping[str, Any],
    simulate: Simulate,
    observed: ArrayLike | Mapping[str, Any],
    *,
    summary: ArrayFunction | Mapping[str, Any] | str | None = None,
    simulations: int | Mapping[str, float] = 125_000,
    rounds: int | str | None = None,
    kernel: Mapping[str, Any] | None = None,
    network: Mapping[str, Any] | None = None,
    seed: int = 1,
    missing: str = "refuse",
    derived: Callable[[Array], Mapping[str, ArrayLike]] | None = None,
    cache: str | Path | None = None,
    progress: bool = True,
) -> Posterior:
    """The posterior of `simulate`'s parameters. The keywords mean what they do in a config file.

    `cache` names a folder that keeps each step's result for later calls. A check that finds
    trouble is also raised as a warning.
    """
    function = summary if callable(summary) else None
    given = {
        "summary": None if function else summary,
        "simulations": dict(simulations) if isinstance(simulations, Mapping) else simulations,
        "rounds": rounds,
        "kernel": kernel or {},
        "network": network or {},
    }
    experiment = _experiment(given)
    if missing not in get_args(Missing):
        raise KaspeError(f"missing: {missing!r} is not understood. Give 'skip' or 'refuse'.")
    code = live_code(prior=prior, simulate=simulate, summarize=function, derived=derived)
    readings = readings_in_memory(observed, gaps=missing == "skip")

    with ExitStack() as stack:
        folder = cache or stack.enter_context(tempfile.TemporaryDirectory(prefix="kaspe-"))
        root, line = Path(folder).expanduser().absolute(), Line("kaspe", shown=progress)
        runner = Runner(root, lambda _: None, line.within_job, resumable=bool(cache))
        store = Cache(root, lambda job, code: perform(Task(job, code, runner)), lasting=bool(cache))
        problem = pose(code, readings, int(seed), store)
        if progress and not isinstance(readings.candidates, Observed):
            print(f"kaspe: read {problem.observed.note}", file=sys.stderr)
        plan = partial(plan_experiment, "", experiment, problem, int(seed), store)
        graph = plan()
        with line:
            while graph.awaited:
                line.budget = graph.budget.total
                _run(graph.awaited, graph, runner, line)
                perform(Task(graph.awaited, code, runner))
                graph = plan()
            _run(graph.only(tabulate), graph, runner, line)
        checks = diagnose(Task(graph.only(tabulate), code, runner))
        result = read_result(root / graph.shown["kaspe"][0].output, 0)

    for upgrade in upgrades(code):
        warnings.warn(f"kaspe: {upgrade}, since {cache} was filled.", stacklevel=2)
    for check in checks:
        if check.troubled:
            warnings.warn(f"kaspe, {check.name}: {check.message}", stacklevel=2)
    return from_result(result, [vars(check) for check in checks])


def _experiment(given: dict[str, Any]) -> Experiment:
    if isinstance(given["summary"], Mapping):
        given["summary"] = dict(given["summary"])
    elif given["summary"] not in (None, "auto", "identity"):
        raise KaspeError(
            f"summary: {given['summary']!r} is not understood. Give a function, 'auto', "
            "'identity' or {'learned': KIND}."
        )
    return validate(Experiment, {"model": "", "observed": [], **given}, "kaspe.infer")


def _needed(graph: Graph, last: Job) -> list[Job]:
    """The missing jobs behind `last`, depth first: a shard is summarised as soon as it is made."""
    order: dict[str, Job] = {}

    def visit(job: Job) -> None:
        for path in job.input_files:
            if path not in order and not (graph.cache.root / path).exists():
                visit(graph.jobs[path])
                order[path] = graph.jobs[path]

    visit(last)
    return list(order.values())


def _run(last: Job, graph: Graph, runner: Runner, line: Line) -> None:
    """All that `last` needs. Without a cache, a file goes as soon as its last reader is done."""
    jobs, keeping = _needed(graph, last), graph.cache.lasting or graph.awaited
    readers = Counter(path for job in (*jobs, last) for path in job.input_files)
    for done, job in enumerate(jobs):
        line.show(done, len(jobs), job.step)
        perform(Task(job, graph.problem.code, runner))
        readers.subtract(job.input_files)
        for path in job.input_files:
            if not readers[path] and not keeping:
                (runner.root / path).unlink()
    line.show(len(jobs), len(jobs), "done" if jobs else "cached")
