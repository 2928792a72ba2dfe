"""Try the model, and let it choose among the readings of the observed data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.data.axes import parse_axes
from kaspe.data.form import VARIES, Form, Shape
from kaspe.errors import KaspeError
from kaspe.experiment.cache import Cache
from kaspe.experiment.versions import tried
from kaspe.model.conditions import Design
from kaspe.model.probe import Probe
from kaspe.model.randomness import refusal
from kaspe.readers.data.choice import conform
from kaspe.readers.data.names import names_a_time
from kaspe.readers.data.parts import choose_data, listed_form
from kaspe.readers.data.readings import Observed, Output, Readings, has_passing_gaps
from kaspe.readers.data.unobserved import remarks_on_data, require_outputs
from kaspe.stages.files import ModelFile
from kaspe.stages.probing import probe_gaps, probe_model, probe_output
from kaspe.store.digests import digest
from kaspe.store.storage import read
from kaspe.store.user.code import UserCode

RAGGED_SIZE = 1000  # stands for the size of data sets that have none
TRIED_CONDITIONS = 200
RARE_FAILURES = 0.01  # of the trials
ONLY_ONE_DATA_SET = (
    "unobserved outputs are inferred for one whole data set, not for trials, conditions or many "
    "data sets. Give each data set an experiment, with a simulator that returns all of it."
)


@dataclass(frozen=True)
class Probed:
    """The model, tried for observed data of one shape."""

    code: UserCode  # with what the trial saw it read
    file: Path
    trial: Probe

    @property
    def form(self) -> Form:
        trial = self.trial
        return Form.parse(trial.form) if trial.form else Form({"": trial.example.shape[1:]})


@dataclass
class Matcher:
    """One trial judges all the readings, unless the model adapts to their size."""

    code: UserCode
    seed: int
    cache: Cache
    design: Design
    unobserved: Sequence[str] = ()
    forced: int = 0  # how often its simulations were forced to start afresh
    listed: Form | None = None
    trials: dict[Shape, Probed] = field(default_factory=dict)

    def choose(self, readings: Readings) -> Observed:
        if self.code.table or self.code.simulator["command"]:
            self.listed = listed_form(readings)
        remarks = remarks_on_data(self.unobserved, readings)
        return choose_data(readings, self._output_for).remarking(*remarks)

    def model(self, observed: Observed) -> Probed:
        first = next(iter(self.trials.values()))
        if first.trial.is_by_row:
            return self._tried(())
        if first.form.ragged and not first.trial.adapts:  # it serves data of any length
            return self._try((RAGGED_SIZE,), first.form)
        if self.unobserved and not first.trial.adapts:  # as if all were, to share the simulations
            return self._tried(first.form.shape)
        return self._tried(observed.shape)

    def _output_for(self, shape: Shape) -> Output:
        first = next(iter(self.trials.values()), None)
        shape = () if self.design.names else shape  # a table with conditions may have any length
        model = first if first and not first.trial.adapts else self._tried(shape)
        trial, form = model.trial, model.form
        if self.unobserved:
            if trial.is_by_row:
                raise KaspeError(ONLY_ONE_DATA_SET)
            require_outputs(self.unobserved, form)
        if trial.is_by_row:
            rows = np.vstack(sets := form.unpack(trial.records)[""])
            k = rows.shape[1] - len(self.design.names)
            output = Output.of(Form({"": (VARIES, k)}), [rows[:, :k]], trial.labels[:k])
            if trial.per_trial:
                return replace(output, ordered=False, makes_gaps=lambda: self._makes_gaps(model))
            ordered = not any(map(names_a_time, self.design.names))  # else it sees the times
            return replace(
                output, ordered=ordered, makes_gaps=lambda: any(map(has_passing_gaps, sets))
            )
        if form.named:
            seen = form.without(self.unobserved)
            output = Output(seen.pack(form.unpack(trial.records)), form=seen)
        else:
            output = Output.of(form, form.unpack(trial.records)[""], trial.labels, trial.flat)
        if trial.calls:  # there is a simulator, and not just a table
            output = replace(output, more_examples=partial(self._more_examples, model))
        return replace(output, axes=parse_axes(trial.axes))

    def _more_examples(self, model: Probed, name: str) -> Array:
        """Three sparse networks could be symmetric by chance, so this runs for a table of ties."""
        inputs, settings = {"model": model.file}, {"seed": [self.seed], "name": name}
        task = self.cache.task(probe_output, model.code, inputs, settings, self._context(()))
        return read(self.cache.made(task), "examples", np.ndarray)

    def _makes_gaps(self, model: Probed) -> bool:
        """The model's trial is too small to tell, so this one runs when the data have gaps."""
        inputs, settings = {"model": model.file}, {"seed": [self.seed]}
        task = self.cache.task(probe_gaps, model.code, inputs, settings, self._context(()))
        return read(self.cache.made(task), "share", float) > RARE_FAILURES

    def _tried(self, shape: Shape) -> Probed:
        if (shape := tuple(side for side in shape if side > 1)) not in self.trials:
            self.trials[shape] = self._try(shape, self.listed)
        return self.trials[shape]

    def _try(self, shape: Shape, form: Form | None) -> Probed:
        """A `form` tells the trial what it could not find out for itself."""
        code = replace(self.code, sources=dict(self.code.sources), notes=dict(self.code.notes))
        settings = {"seed": [self.seed], "size": math.prod(shape), "forced": self.forced}
        settings |= code.model_settings(shape) | {"form": form and form.text}
        settings |= {"conditions": self.design.names, "types": self.design.types}
        task = self.cache.task(probe_model, code, {}, settings, self._context(shape))
        model = ModelFile(tried(self.cache, task, "model", digest(settings)))
        if code.checks_randomness and model.randomness.fault:
            raise refusal(model.randomness.fault)
        return Probed(code, model.path, model.probe)

    def _context(self, shape: Shape) -> dict[str, Any]:
        if not (design := self.design).names:
            return {"shape": shape}
        told = {"names": design.names, "levels": design.levels, "types": design.dtypes}
        rows = design.rows[:: 1 + len(design.rows) // TRIED_CONDITIONS].tolist()
        # The test of its randomness compares calls, so they must all have as many rows.
        table = max(design.each, key=len).tolist()
        return {"shape": shape, "design": told | {"rows": rows, "table": table}}


def record_of(observed: Observed, form: Form) -> Array:
    """As a batch of one, with NaN for the outputs that were not observed."""
    if form.plain:
        return conform(observed.values, form.shape)[None]
    parts = form.failure() | (observed.parts or {"": observed.values})
    return form.pack({name: [parts[name].reshape(shape)] for name, shape in form.shapes.items()})
