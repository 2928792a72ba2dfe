"""What the checks, the tables and the report know of an experiment, besides its files."""

from typing import Any

from kaspe.experiment.attempt import Attempt
from kaspe.experiment.place import Place
from kaspe.experiment.problem import Problem
from kaspe.readers.data.times import TimeAxis

NO_SIMULATOR = "It needs a simulator, and this experiment has only a table."
NO_HISTORY = {"name": "", "newcomers": 0, "has_history": False, "wanted_error": None}


def time_axes_of(problem: Problem) -> dict[str, TimeAxis]:
    """Of each output whose rows were observed at known times."""
    observed, axes = problem.observed, {}
    for part, times in observed.times.items():
        down = not times.axis or observed.parts.get(part, observed.values).size == len(times)
        if down and times.can_be_plotted and part not in problem.view.windows:
            axes[part] = TimeAxis(name=times.name, values=times.values.tolist(), dated=times.dated)
    return axes


def _skipped(attempt: Attempt) -> dict[str, str]:
    experiment, data_sets, kernel = (
        attempt.experiment,
        attempt.problem.data_sets,
        attempt.experiment.kernel,
    )
    reasons = {
        "posterior_predictive": not (attempt.model.can_simulate or attempt.is_shared)
        and NO_SIMULATOR,
        "abc_baseline": len(attempt.methods) < len(experiment.methods) and NO_SIMULATOR,
        "later_rounds": experiment.table
        and experiment.rounds not in (None, 1)
        and "A table of simulations makes one round.",
        "kernel": data_sets
        and (kernel.bandwidth or kernel.acceptance not in ("auto", 1))
        and "A shared fit has no one observation to centre a kernel on.",
        "true_posterior": (data_sets or attempt.problem.set_aside)
        and "truth" in attempt.problem.versions
        and "It is scored only for one ordinary data set, of which nothing is set aside.",
        "summary": data_sets
        and data_sets.is_by_row
        and experiment.summary not in (None, "auto", "identity")
        and "Each row is used whole.",
    }
    return {check: f"Skipped. {reason}" for check, reason in reasons.items() if reason}


def facts_of(attempt: Attempt) -> dict[str, Any]:
    """The fields of `Facts`, which the checks, the tables, the figures and the report read."""
    return {
        "name": attempt.name,
        "methods": attempt.methods,
        "datasets": attempt.problem.names,
        "shared": attempt.is_shared,
        "newcomers": len(attempt.newcomers),
        "simulations": attempt.simulations,
        "wanted_error": attempt.experiment.wanted_error,
        "rounds": len(Place(attempt).rounds),
        "shape": attempt.experiment.kernel.form,
        "automatic": attempt.experiment.kernel.automatic or attempt.is_by_row,
        "raw": attempt.summary.raw,
        "own_summary": attempt.summary.named,
        "learned": bool(attempt.summary.learned),
        "is_robust": attempt.is_robust,
        "effort": attempt.experiment.effort,
        "is_short_of_training": attempt.is_short_of_training,
        "steps_are_set": bool(attempt.experiment.network.max_steps),
        "short": attempt.summary.raw and attempt.summary.automatic,
        "searches": attempt.searches,
        "columns": attempt.problem.observed.columns,
        "has_history": attempt.has_history,
        "note": attempt.problem.observed.note,
        "skipped": _skipped(attempt),
        "data_remarks": list(attempt.problem.observed.remarks),
    }
