"""Parameter recovery: held-out simulations, as many data sets of one fit over the whole prior."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.analyses.predictive import count_rows, require_room
from kaspe.data.axes import by_label
from kaspe.errors import KaspeError
from kaspe.experiment.cache import Cache
from kaspe.experiment.problem import Problem, pose
from kaspe.experiment.versions import tried
from kaspe.readers.data.groups import MOST_DATASETS, groups_in_memory
from kaspe.readers.data.sources import Handling
from kaspe.stages.held_out import HeldOutFile, simulate_held_out
from kaspe.store.digests import digest, rounded_digest
from kaspe.store.user.code import UserCode

FEWEST_DATASETS = 10


def pose_recovery(
    code: UserCode,
    design: Mapping[str, Any],
    seed: int,
    cache: Cache,
    unobserved: Sequence[str],
    forced: int = 0,
) -> Problem:
    """The held-out data sets stand in for observed ones. `design` is from `recovery_design`."""
    path = _held_out(code, {**design, "unobserved": list(unobserved)}, seed, cache)
    data = dict(enumerate(HeldOutFile(path).data_sets, start=1))
    rows = count_rows(design["conditions"] or None, design["trials"])
    columns = {name: np.resize(x, rows) for name, x in design["conditions"].items()}
    conditions = dict.fromkeys(data, columns) if columns else None
    groups = groups_in_memory(data, conditions, Handling(missing="skip", order="keep"))
    return replace(pose(code, groups, seed, cache, unobserved, forced), held_out=path)


def recovery_design(datasets: Any, trials: Any, conditions: Any) -> dict[str, Any]:
    """Checked, and as a stage's settings."""
    if not (
        isinstance(datasets, int | np.integer) and FEWEST_DATASETS <= datasets <= MOST_DATASETS
    ):
        raise KaspeError(
            f"datasets is {datasets!r}. Give a whole number from {FEWEST_DATASETS} to "
            f"{MOST_DATASETS:,}."
        )
    if trials is not None and not (isinstance(trials, int | np.integer) and trials > 0):
        raise KaspeError(f"trials is {trials!r}. Give a whole number above 0.")
    if conditions is not None and not hasattr(conditions, "items"):
        raise KaspeError(
            "conditions: there are no observed columns to name. Give their values, as in "
            '{"dose": [0, 1, 2]}, with one for each row of a data set.'
        )
    datasets, trials = int(datasets), trials and int(trials)
    require_room(datasets, count_rows(conditions, trials))
    given = () if conditions is None else by_label(conditions).items()
    values = {str(name): np.asarray(x).tolist() for name, x in given}
    return {"datasets": datasets, "trials": trials, "conditions": values}


def _held_out(code: UserCode, design: dict[str, Any], seed: int, cache: Cache) -> Path:
    """One data set is simulated each time, since it shows whether the simulator has changed."""
    code = replace(code, sources=dict(code.sources), notes=dict(code.notes))
    shape = (design["trials"] or 1,)
    settings = {"seed": [seed], "size": shape[0], **design, **code.model_settings(shape)}
    settings["shape"] = shape
    if cache.runner.resumable:
        first = cache.task(simulate_held_out, code, {}, settings | {"datasets": 1})
        with cache.made_afresh(first, watching="model") as result:
            settings["behaviour"] = rounded_digest(HeldOutFile(result).record.flat)
    return tried(
        cache, cache.task(simulate_held_out, code, {}, settings), "model", digest(settings)
    )
