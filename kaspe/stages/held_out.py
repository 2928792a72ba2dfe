"""The data sets of a parameter recovery, which stand in for observed ones."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from kaspe.analyses.predictive import SimulatorInputs, require_room, simulate_at
from kaspe.arrays import Array
from kaspe.data.form import Form, Parts, as_records, padded
from kaspe.errors import KaspeError
from kaspe.method.evaluate.derived import derive
from kaspe.model.prior_checks import check_prior
from kaspe.model.priors import Prior, with_constants
from kaspe.model.probe import probe
from kaspe.readers.data.unobserved import require_outputs
from kaspe.stages import user_code
from kaspe.stages.files import File, Stored
from kaspe.stages.stage import stage
from kaspe.stages.task import Task

MOST_BATCHES = 20
Simulate = Callable[[Array], tuple[Form, Array]]  # from θ to the data sets' form and records


class HeldOutFile(File):
    theta = Stored(np.ndarray)
    record = Stored(np.ndarray)
    form = Stored(str)

    @property
    def data_sets(self) -> list[Any]:
        """Each as a user would give it."""
        form = Form.parse(self.form)
        parts = form.unpack(as_records(list(self.record)) if form.ragged else self.record)
        each = [{name: x[i] for name, x in parts.items()} for i in range(len(self.theta))]
        return each if form.named else [own[""] for own in each]


@stage(version=1)
def simulate_held_out(
    task: Task,
    *,
    datasets: int,
    trials: int | None,
    conditions: dict[str, Any],
    unobserved: Sequence[str] = (),
) -> None:
    """Draws from the prior, each with a valid data set that no fit will learn from."""
    prior, rng = user_code.prior(task), task.stream("held out")
    check_prior(prior, rng)
    kept, form = list[tuple[Array, Array]](), None
    with _simulator(task, prior, datasets, trials, conditions, rng) as (simulate, is_valid):
        for _ in range(MOST_BATCHES):
            form, records = simulate(theta := prior.sample(datasets, rng))
            if unobserved:
                require_outputs(unobserved, form)
                form, parts = form.without(unobserved), form.unpack(records)
                records = form.pack(parts)
            kept += [
                (x, y) for x, y in zip(theta, records, strict=True) if is_valid(np.isfinite(y))
            ]
            if len(kept) >= datasets:
                break
        else:
            raise KaspeError(
                f"Only {len(kept)} of {MOST_BATCHES * datasets:,} simulations from the prior are "
                "valid: the others hold NaN or infinity. Mend the simulator, or narrow the prior."
            )
    thetas, ys = zip(*kept[:datasets], strict=True)
    record = padded(as_records(ys)) if form.ragged else np.array(ys)
    task.write(theta=np.array(thetas), record=record, form=form.text)


@contextmanager
def _simulator(
    task: Task,
    prior: Prior,
    datasets: int,
    trials: int | None,
    conditions: dict[str, Any],
    rng: np.random.Generator,
) -> Iterator[tuple[Simulate, Callable[[Array], Any]]]:
    """With the test of a valid data set. An invalid trial is only a gap in its data set."""
    function: Any = None if task.code.simulator["command"] else task.definition("simulate")
    arguments = inspect.signature(function).parameters if callable(function) else {}
    per_trial = getattr(function, "per_trial", False)
    rows = trials or any(np.ndim(values) for values in conditions.values())
    needs_rows = per_trial or "observed_size" in arguments or task.code.simulator["command"]
    if needs_rows and not rows:
        what = "trials" if per_trial else "values"
        raise KaspeError(
            f"Without observed data, it is unknown how many {what} a data set has. Say so with "
            "trials=50, or with --trials 50."
        )
    if trials and not (needs_rows or conditions):
        raise KaspeError(
            "trials is for a per_trial simulator, or one that takes observed_size. This one "
            "decides the size of its data itself: change that in the simulator."
        )
    wanted = arguments.get("conditions")
    if per_trial or conditions or (wanted and wanted.default is wanted.empty):
        inputs = SimulatorInputs.of(prior, trials).with_failures(task.code.simulator)
        under = partial(simulate_at, inputs=inputs, conditions=conditions, trials=trials)
        yield lambda theta: _packed(under(function, theta, rng)), np.any if per_trial else np.all
        return
    with user_code.simulator(task) as simulator:
        require_room(datasets, probe(prior, simulator, rng).example[0].size)
        assert simulator.form
        form = simulator.form
        yield lambda theta: (form, simulator(theta, rng)), np.all


def _packed(parts: Parts) -> tuple[Form, Array]:
    return Form.of(parts), Form.of(parts).pack(parts)


def true_values(task: Task, theta: Array, names: list[str]) -> Array:
    """Of these quantities: the parameters, and then any derived ones."""
    if len(names) == theta.shape[1]:
        return theta
    prior, function = user_code.prior(task), task.definition("derived")
    derived = derive(lambda x: function(with_constants(prior, x)), theta, prior.names)
    return np.column_stack([theta, *(derived[name] for name in names[theta.shape[1] :])])
