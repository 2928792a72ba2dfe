"""The recipe's start: try the user's code, and check that it fits the observed data."""

import math
from dataclasses import dataclass, replace
from typing import Any

from kaspe.arrays import Array
from kaspe.data.choice import Output, Readings, conform
from kaspe.data.form import Form, Shape
from kaspe.data.parts import choose_data, listed_form
from kaspe.data.readings import Observed
from kaspe.data.view import View
from kaspe.recipe.cache import Cache
from kaspe.simulate.probe import Trial
from kaspe.steps.trials import Imported, probe_model, read_observation
from kaspe.store.digests import bytes_digest, digest
from kaspe.store.jobs import Job
from kaspe.store.storage import read
from kaspe.user.code import UserCode

RAGGED_SIZE = 1000  # stands for the size of data sets that have none


@dataclass(frozen=True)
class Problem:
    code: UserCode
    observed: Observed
    view: View
    data: list[Any]  # the observed values, as they enter keys
    probe: Job
    observation: Job
    versions: dict[str, list[str]]  # of the parts of the user's code, as they enter keys
    stems: dict[str, str]  # of the model and the summary, by which they can be forced
    table_columns: list[str]  # that the simulator's labels ask of the user's table

    @property
    def size(self) -> int:
        """Of a simulated data set, as far as the blocks of simulations go."""
        return RAGGED_SIZE if self.view.form.ragged else math.prod(self.view.form.shape)


@dataclass(frozen=True)
class _Tried:
    """The model, tried for observed data of one shape."""

    code: UserCode  # with what the trial saw it read
    stem: str
    probe: Job
    trial: Trial


def _try_model(code: UserCode, shape: Shape, form: Form | None, seed: int, cache: Cache) -> _Tried:
    """A `form` tells the trial what it could not find out for itself."""
    code = replace(code, sources=dict(code.sources), notes=dict(code.notes))
    settings = {"seed": seed, "size": math.prod(shape), **code.model_settings(shape)}
    settings |= {"form": form.text} if form else {}
    job = probe_model.job(settings, {}, {"shape": shape}, forced=cache.forced)
    probe, _ = cache.settle(job, code, "model", job.key)
    return _Tried(code, job.stem, probe, read(cache.file(probe), "trial", Trial))


def _choose(code: UserCode, readings: Readings, seed: int, cache: Cache) -> tuple[Observed, _Tried]:
    """The reading that fits the model. One trial judges them all, unless the model adapts."""
    trials: dict[Shape, _Tried] = {}
    listed = listed_form(readings) if code.table or code.simulator["command"] else None

    def tried(shape: Shape) -> _Tried:
        if (shape := tuple(side for side in shape if side > 1)) not in trials:
            trials[shape] = _try_model(code, shape, listed, seed, cache)
        return trials[shape]

    def output_for(shape: Shape) -> Output:
        first = next(iter(trials.values()), None)
        trial = (first if first and not first.trial.adapts else tried(shape)).trial
        if (form := _form(trial)).named:
            return Output(trial.records, form=form)
        return Output.of(form, form.unpack(trial.records)[""], trial.labels, trial.flat)

    observed, first = choose_data(readings, output_for), next(iter(trials.values())).trial
    if _form(first).ragged and not first.adapts:  # its simulations serve data of any length
        return observed, _try_model(code, (RAGGED_SIZE,), _form(first), seed, cache)
    return observed, tried(observed.shape)


def _form(trial: Trial) -> Form:
    return Form.parse(trial.form) if trial.form else Form({"": trial.example.shape[1:]})


def _record(observed: Observed, form: Form) -> Array:
    """As a batch of one."""
    if form.plain:
        return conform(observed.values, form.shape)[None]
    parts = observed.parts or {"": observed.values}
    return form.pack({name: [parts[name].reshape(shape)] for name, shape in form.shapes.items()})


def pose(code: UserCode, readings: Readings, seed: int, cache: Cache) -> Problem:
    """The two trials run now, unless they are cached, so that a fault shows before any long job."""
    observed, model = _choose(code, readings, seed, cache)
    code.sources, code.notes = model.code.sources, model.code.notes
    probe, stems, columns = model.probe, {"model": model.stem}, []
    if code.table:
        table = read(cache.file(probe), "table", Imported)
        observed, columns = (
            replace(observed, note=f"{observed.note} And {table.note}"),
            table.columns,
        )
    form = _form(model.trial)
    record = _record(observed, form)
    view = View.of(form, record, model.trial.records, observed.columns)
    values = record[0].squeeze() + 0.0  # −0 is 0
    data = [values.shape, bytes_digest(values.tobytes())]
    seen = {} if view.plain else {"view": view.text}

    summary = code.identities.get("summary", ["identity"])
    stems["summary"] = digest([summary, probe.key])
    if times := cache.forced.get(stems["summary"]):
        summary = [*summary, f"forced {times}"]
    trial = read_observation.job(
        {"seed": seed, "data": data, "summary": summary, **seen},
        {"model": probe},
        {"values": record[0].tolist(), "note": f"Observed: {observed.note}"},
    )
    observation, salt = cache.settle(trial, code, "summary", digest([summary, probe.key]))

    versions = {"summary": summary + salt}
    for part in ("truth", "derived"):
        if identity := code.identities.get(part):
            versions[part] = identity + cache.salt(code, part, digest([part, identity, probe.key]))
    return Problem(code, observed, view, data, probe, observation, versions, stems, columns)
