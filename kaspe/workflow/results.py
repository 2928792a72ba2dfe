"""Which results an experiment publishes, each with a digest of all that it depends on."""

import pkgutil
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module
from typing import Any

from kaspe import __version__, stages
from kaspe.experiment.attempt import Attempt
from kaspe.experiment.comparing import Comparison
from kaspe.experiment.facts import time_axes_of
from kaspe.stages.stage import Stage
from kaspe.store.digests import digest

PRESENTATION = "simulations.h5", "diagnostics.json", "figures", "report.html"
# The keys of the config that a method's posterior does not depend on.
IGNORED: dict[str, dict[str, Any]] = {
    "kaspe": {"methods": True, "abc": True},
    "mdn": {"methods": True, "abc": True, "kernel": True},
    "abc": {"methods": True, "network": True, "kernel": {"acceptance", "bandwidth"}},
}
# These count through what they lead to, such as the model's trial.
INDIRECT = dict.fromkeys(["model", "observed", "simulator", "files", "table", "reference"], True)


@cache
def all_stages() -> dict[str, Stage]:
    names = (module.name for module in pkgutil.iter_modules(stages.__path__, "kaspe.stages."))
    values = (value for name in names for value in vars(import_module(name)).values())
    return {value.name: value for value in values if isinstance(value, Stage)}


def rule_names() -> set[str]:
    return {"all", "all_simulations", "await_results", *all_stages()}


def result_names(methods: Sequence[str]) -> list[str]:
    """For an experiment that waits for another's results, and so has not been tried yet."""
    return [*(f"{method}.h5" for method in methods), *PRESENTATION]


def results_of(attempt: Attempt, forced: Mapping[str, int]) -> dict[str, str]:
    """By their names in the experiment's folder."""
    problem, observed = attempt.problem.whole, attempt.problem.observed
    data_sets = problem.data_sets.by_name.items() if problem.data_sets else ()
    files = problem.observation, problem.population, problem.held_out
    common = [
        [file and file.stem for file in files],
        [problem.versions, repr(attempt.summary)],
        [[name, each.digest] for name, each in data_sets],
        [
            observed.note,
            observed.remarks,
            observed.columns,
            time_axes_of(problem),
            problem.index_digest,
        ],
        [__version__, {name: stage.version for name, stage in all_stages().items()}, forced],
    ]

    def key(ignored: dict[str, Any]) -> str:
        return digest([common, attempt.experiment.model_dump(exclude=INDIRECT | ignored)])

    if problem.is_held_out:
        return {"recovery.json": key({})}
    posteriors = {f"{method}.h5": key(IGNORED[method]) for method in attempt.methods}
    return posteriors | dict.fromkeys(PRESENTATION, key({}))


def results_of_comparison(
    comparison: Comparison, members: list[Mapping[str, str]], forced: Mapping[str, int]
) -> dict[str, str]:
    key = digest([members, comparison.weights, forced])
    return dict.fromkeys(["diagnostics.json", "report.html"], key)
