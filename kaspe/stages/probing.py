"""The quick stages that try the user's code before the first job, so that its faults show early."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.data.axes import axes_text
from kaspe.data.form import VARIES, Form, Shape, as_records, padded, sides
from kaspe.data.labels import in_same_order, some
from kaspe.diagnostics.model import Constants
from kaspe.errors import KaspeError
from kaspe.method.summarize.named import check_batching, names_of, observed_summary
from kaspe.model.prior_checks import check_prior
from kaspe.model.priors import constants_of, support_of
from kaspe.model.probe import Probe, probe
from kaspe.model.randomness import check_randomness
from kaspe.readers.data.simulations import FEWEST_ROWS, Simulations, check_support, row_counts
from kaspe.seeds import stream
from kaspe.stages import user_code
from kaspe.stages.files import ModelFile, ObservationFile
from kaspe.stages.stage import stage
from kaspe.stages.task import Task
from kaspe.store.storage import read

PRIOR_DRAWS = 4000  # for the figures
TRIALS_FOR_GAPS = 300
MORE_EXAMPLES, THEIR_VALUES = 40, 4_000_000  # at most


@dataclass(frozen=True)
class Imported:
    note: str  # what was read from the user's table
    columns: list[str]  # that the simulator's labels ask of it


@stage(version=2)
def probe_population(task: Task) -> None:
    """The population's parameters and one subject's prior, if any entry of the prior varies."""
    from kaspe.model.population import has_varying

    if not has_varying(task.definition("prior")):
        return task.write()
    population = user_code.population(task)
    check_prior(population.prior, task.stream("prior"))
    task.write(
        structure=population.structure,
        parameters=population.prior.names,
        support=support_of(population.prior),
        prior_draws=population.prior.sample(PRIOR_DRAWS, task.stream("prior draws")),
        varying=list(population.families),
        constants=Constants.of(constants_of(population.prior) | population.fixed_arguments),
        marginal=population.marginal(stream(0, "marginal")),
    )


@stage(version=1)
def probe_model(task: Task) -> None:
    """The model's parameters, their bounds, and a few simulations."""
    prior, table = user_code.prior(task), task.code.table
    check_prior(prior, task.stream("prior"))
    facts: dict[str, Any] = {
        "can_simulate": not table
        or bool(task.code.simulator["command"])
        or task.definition("simulate", required=False) is not None
    }
    trial = None
    if facts["can_simulate"]:
        with user_code.simulator(task) as simulator:
            trial = probe(prior, simulator, task.stream("probe"))
            trial = replace(trial, axes=axes_text(simulator.axes))
            facts["speed"] = simulator.speed
            rng, testing = task.stream("randomness"), task.code.checks_randomness
            facts["randomness"] = check_randomness(simulator, trial, rng, testing)
    if table:
        labels = trial.labels if trial else []
        form = Form.parse(trial.form) if trial and trial.form else user_code.expected_form(task)
        with user_code.table(task, labels, form) as found:
            check_support(found.theta, support_of(prior), Path(table))
            trial = _with_table(trial, found, form, table)
            facts |= {"table_rows": len(found.y), "table": Imported(found.note, labels)}
    assert trial
    task.write(
        parameters=prior.names,
        support=support_of(prior),
        trial=trial,
        constants=Constants.of(constants_of(prior)),
        shape=np.array(trial.example.shape[1:]),
        prior_draws=prior.sample(PRIOR_DRAWS, task.stream("prior draws")),
        **facts,
    )


@stage(version=1)
def replay_model(task: Task, *, tried: str) -> None:
    """Whether the simulator and the prior still give the numbers in the file of their trial."""
    model, prior = ModelFile(Path(tried)), user_code.prior(task)
    call = model.probe.first_call
    assert call
    # A population's simulations serve any prior on it.
    count = 0 if task.code.is_population else len(call.theta)

    def replayed() -> Array:
        with user_code.simulator(task) as simulator:
            draws = prior.sample(PRIOR_DRAWS, task.stream("prior draws"))
            return np.append(call.replayed(simulator), draws[:count])

    def is_close(a: Array, b: Array) -> bool:
        return a.shape == b.shape and np.allclose(a, b, 1e-6, 1e-12, equal_nan=True)

    then = np.append(call.y, read(model.path, "prior_draws", np.ndarray)[:count])
    is_same = is_close(now := replayed(), then)
    # A model that no seed decides differs from itself too, and that shows no change.
    task.write(is_same=is_same, is_seeded=is_same or is_close(now, replayed()))


@stage(version=1)
def probe_gaps(task: Task, model: ModelFile) -> None:
    """The share of a simulator's trials that hold NaN."""
    theta = user_code.prior(task).sample(TRIALS_FOR_GAPS, rng := task.stream("gaps"))
    with user_code.simulator(task) as simulator:
        task.write(share=np.isnan(simulator(theta, rng)).reshape(len(theta), -1).any(1).mean())


def _with_table(trial: Probe | None, table: Simulations, form: Form, path: str) -> Probe:
    """The simulator's trial, if it agrees with the table, or else one made of the table's rows."""
    if table.form and not (table.form.plain and form.plain):
        if trial and _outputs(table.form) != _outputs(form):
            raise KaspeError(
                f"{path} holds the outputs {table.form.text}, but the simulator gives {form.text}, "
                "where -1 is a length that varies. Make them agree."
            )
        form = table.form
    if not form.plain:
        labels = [] if form.named else table.labels
        return trial or Probe(padded(table.y[:3]), False, calls=0, labels=labels, form=form.text)
    example = np.asarray(table.y[:FEWEST_ROWS], dtype=float)
    misfits = not trial and example.ndim > 1 and example[0].size != math.prod(form.shape)
    if misfits and np.ptp(counts := row_counts(example)) and np.median(counts) < example.shape[1]:
        form = Form({"": (VARIES, *example.shape[2:])})
        records = form.pack({"": [y[:m] for y, m in zip(example[:3], counts, strict=False)]})
        return Probe(padded(records), frozen=False, calls=0, form=form.text)
    example = example[:3].reshape(3, *sides(example.shape[1:]))
    shape, flat = trial.example.shape[1:] if trial else form.shape, example.ndim == 2
    if flat and example[0].size == np.prod(shape):
        example = example.reshape(-1, *shape)
    if trial is None:
        return Probe(example, frozen=False, calls=0, labels=table.labels, flat=flat)
    if example.shape[1:] != shape:
        raise KaspeError(
            f"{path} holds data sets of shape {example.shape[1:]}, but the simulator gives "
            f"{shape}. Make them agree. Read {table.note}"
        )
    if not in_same_order(table.labels, trial.labels, math.prod(shape) // shape[-1]):
        raise KaspeError(
            f"{path} has {some(table.labels)}, but the simulator gives {some(trial.labels)}, row "
            "by row. Labels are matched by name: rename or reorder them on one side."
        )
    return replace(trial, labels=trial.labels or table.labels)


def _outputs(form: Form) -> dict[str, Shape]:
    return {name: sides(shape) for name, shape in form.shapes.items()}


@stage(version=2)
def read_observation(task: Task, model: ModelFile, data: ObservationFile) -> None:
    """The observed data in the simulator's shape, and their summary."""
    view, record = model.view, data.y if data.record is None else data.record
    records, summary = (
        as_records(list(record)) if view.form.ragged else record,
        user_code.summary(task, view),
    )
    observed = observed_summary(summary, records, view)
    check_batching(summary, records, model.probe.records, view)
    names = None
    if summary:
        returned = task.definition("summarize")(view.as_given(np.concatenate([records] * 2)))
        names = np.delete(names_of(returned), list(view.set_aside)).tolist()
    task.write(y=data.y, observed=observed, record=data.record, summary_names=names)


@stage(version=1)
def probe_output(task: Task, model: ModelFile, *, name: str) -> None:
    """More data sets of one output than the model's trial keeps."""
    count = min(MORE_EXAMPLES, 1 + THEIR_VALUES // model.probe.example[0].size)
    theta = user_code.prior(task).sample(count, rng := task.stream("examples"))
    with user_code.simulator(task) as simulator:
        task.write(examples=model.form.unpack(simulator(theta, rng))[name])
