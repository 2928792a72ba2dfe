"""The user's prior, simulator and summary, as a running job needs them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kaspe.arrays import ArrayFunction
from kaspe.data.form import Form
from kaspe.data.view import View
from kaspe.method.simulate.budget import BLOCK_ROWS
from kaspe.method.summarize.named import without
from kaspe.model.conditions import Design
from kaspe.model.prior_checks import effective_support
from kaspe.model.priors import (
    Prior,
    all_names,
    as_prior,
    constants_of,
    with_constants,
    with_support,
    without_constants,
)
from kaspe.model.program import Program
from kaspe.model.simulator import Simulate, Simulator
from kaspe.model.speed import Speed
from kaspe.readers.data.simulations import Simulations, Wanted, open_table
from kaspe.seeds import stream
from kaspe.stages.files import DesignFile, EncoderFile, ModelFile
from kaspe.stages.task import Task
from kaspe.store.user.code import UserCode
from kaspe.store.user.watch import Watch

if TYPE_CHECKING:
    from kaspe.model.population import Population

TIMEOUT_FACTOR = 10  # a call may take this many times as long as expected


def prior(task: Task) -> Prior:
    """With the support that the model's probe found, on which all stored coordinates rest."""
    if task.code.is_population:  # then it is one subject's
        known = population(task)
        stored = DesignFile.of(task, "design").marginal if task.paths("design") else None
        return known.subject_prior(stored or known.marginal(stream(0, "marginal")))
    given = as_prior(task.definition("prior"))
    support = ModelFile.of(task).support if task.paths("model") else effective_support(given)
    return with_support(given, support)


def population(task: Task) -> "Population":
    from kaspe.model.population import Population  # which imports scipy.stats

    return Population(task.definition("prior"))


def expected_form(task: Task) -> Form:
    """In the model's probe, that of the observed data; afterwards, the simulator's own."""
    if task.paths("model"):
        return ModelFile.of(task).form
    given = task.settings.get("form")
    return Form.parse(given) if given else Form({"": tuple(task.settings["shape"]) or (1,)})


def design(task: Task) -> Design | None:
    """The model's probe comes before any file, so it is told a few of the conditions."""
    if given := task.settings.get("design"):
        table = np.array(given["table"])
        rows = np.array(given["rows"]), table, np.array([len(table)])
        return Design(given["names"], given["levels"], *rows, types=given["types"])
    return DesignFile.of(task, "design").design if task.paths("design") else None


@contextmanager
def simulator(task: Task) -> Iterator[Simulator]:
    settings, form, known = task.code.simulator, expected_form(task), prior(task)
    simulate: Simulate
    timeout = _timeout(task)
    if settings["command"]:
        simulate, timeout = Program(settings["command"], all_names(known), form, timeout), None
    else:
        simulate = task.definition("simulate")
    probe = ModelFile.of(task).probe if task.paths("model") else None
    size = (probe.size if probe else task.settings["size"]) or math.prod(form.shape)
    trials = design(task)
    fixed = ModelFile.of(task).randomness.fixed_generators if probe else None
    with closing(Simulator(simulate, size, timeout, settings["on_error"], trials, fixed)) as result:
        result.complete = partial(with_constants, known)
        if probe or form.ragged:
            result.form, result.exploring = form, False
        if probe:
            result.labels = probe.labels
        journal = task.code_in_use.watch.journal if task.code_in_use.watch else None
        result.worker.rebuild = partial(
            _simulate_afresh, task.code, task.root, result.size, trials, fixed, journal
        )
        yield result


def _timeout(task: Task) -> Any:
    """Unless the user has set it, a slow simulator's calls get the time that they need."""
    timeout = task.code.simulator["timeout"]
    if not timeout or task.code.simulator["has_set_timeout"] or not task.paths("model"):
        return timeout
    speed = ModelFile.of(task).speed or Speed(0.0)
    return max(timeout, TIMEOUT_FACTOR * speed.seconds(1 if speed.row_by_row else BLOCK_ROWS, 1))


def _simulate_afresh(
    code: UserCode,
    root: Path,
    size: int,
    design: Design | None,
    fixed: list[str] | None,
    journal: str | None,
) -> Callable[..., Any]:
    if journal:
        Watch(journal)
    simulate = code.definition("simulate", True, root)
    return Simulator(simulate, size, design=design, fixed_generators=fixed).worker.function


def table(task: Task, labels: Sequence[str], form: Form) -> AbstractContextManager[Simulations]:
    known = prior(task)
    constants = constants_of(known), partial(without_constants, known)
    wanted = Wanted(known.names, *constants, labels, None if form.plain else form)
    return open_table(Path(str(task.code.table)), wanted)


def summary(task: Task, view: View, encoder: EncoderFile | None = None) -> ArrayFunction | None:
    """Of records: the encoder's, or else the user's function. None stands for the identity."""
    if encoder:
        with task.off_the_clock():  # it may import torch
            function = encoder.function
    else:
        function = task.definition("summarize")
    if function is None:
        return None
    if encoder:
        return lambda records: function(view(records))
    return lambda records: without(function(view.as_given(records)), view.set_aside)
