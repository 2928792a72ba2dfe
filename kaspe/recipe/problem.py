"""The recipe's start: try the user's code, and check that it fits the observed data."""

import math
from dataclasses import dataclass, replace

from kaspe.data.choice import Output, Readings, Shape, choose
from kaspe.data.readings import Observed
from kaspe.recipe.cache import Cache
from kaspe.simulate.probe import Trial
from kaspe.steps.trials import Imported, probe_model, read_observation
from kaspe.store.digests import bytes_digest, digest
from kaspe.store.jobs import Job
from kaspe.store.storage import read
from kaspe.user.code import UserCode


@dataclass(frozen=True)
class Problem:
    code: UserCode
    observed: Observed
    probe: Job
    observation: Job
    versions: dict[str, list[str]]  # of the parts of the user's code, as they enter keys
    stems: dict[str, str]  # of the model and the summary, by which they can be forced
    table_columns: list[str]  # that the simulator's labels ask of the user's table


@dataclass(frozen=True)
class _Tried:
    """The model, tried for observed data of one shape."""

    code: UserCode  # with what the trial saw it read
    stem: str
    probe: Job
    trial: Trial


def _try_model(code: UserCode, shape: Shape, seed: int, cache: Cache) -> _Tried:
    code = replace(code, sources=dict(code.sources), notes=dict(code.notes))
    settings = {"seed": seed, "size": math.prod(shape), **code.model_settings(shape)}
    job = probe_model.job(settings, {}, {"shape": shape}, forced=cache.forced)
    probe, _ = cache.settle(job, code, "model", job.key)
    return _Tried(code, job.stem, probe, read(cache.file(probe), "trial", Trial))


def _choose(code: UserCode, readings: Readings, seed: int, cache: Cache) -> tuple[Observed, _Tried]:
    """The reading that fits the model. One trial judges them all, unless the model adapts."""
    trials: dict[Shape, _Tried] = {}

    def tried(shape: Shape) -> _Tried:
        if (shape := tuple(side for side in shape if side != 1)) not in trials:
            trials[shape] = _try_model(code, shape, seed, cache)
        return trials[shape]

    def output_for(shape: Shape) -> Output:
        first = next(iter(trials.values()), None)
        trial = (first if first and not first.trial.adapts else tried(shape)).trial
        return Output(trial.example, trial.labels, trial.flat)

    observed = choose(readings, output_for)
    return observed, tried(observed.shape)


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
    values = observed.values.squeeze() + 0.0  # −0 is 0

    summary = code.identities.get("summary", ["identity"])
    stems["summary"] = digest([summary, probe.key])
    if times := cache.forced.get(stems["summary"]):
        summary = [*summary, f"forced {times}"]
    trial = read_observation.job(
        {"seed": seed, "data": [values.shape, bytes_digest(values.tobytes())], "summary": summary},
        {"model": probe},
        {"values": observed.values.tolist(), "note": f"Observed: {observed.note}"},
    )
    observation, salt = cache.settle(trial, code, "summary", digest([summary, probe.key]))

    versions = {"summary": summary + salt}
    for part in ("truth", "derived"):
        if identity := code.identities.get(part):
            versions[part] = identity + cache.salt(code, part, digest([part, identity, probe.key]))
    return Problem(code, observed, probe, observation, versions, stems, columns)
