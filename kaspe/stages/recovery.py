"""How well a fit finds the parameters of its held-out data sets."""

import json
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from kaspe.analyses.recovery import COLUMNS, Recovered, recovery_table
from kaspe.diagnostics.recovery import check_recovery
from kaspe.diagnostics.verdict import Check
from kaspe.report import plot as draw
from kaspe.seeds import stream
from kaspe.stages.diagnosis import diagnose
from kaspe.stages.held_out import HeldOutFile, true_values
from kaspe.stages.outcome import Outcome
from kaspe.stages.stage import stage
from kaspe.stages.task import Task
from kaspe.store.atomic import write_text
from kaspe.store.results import csv_text, read_each

# Among many sound data sets, some fail a check of their own by chance. Nothing was read, either.
OF_OBSERVED_DATA = ("datasets", "observed_data")


@dataclass(frozen=True)
class Recovery:
    table: dict[str, dict[str, Any]]  # by quantity
    each: list[Recovered]
    checks: list[Check]

    def by_name(self, field: str) -> dict[str, list[float]]:
        """A field of `Recovered`, with an entry for each data set."""
        values = np.array([getattr(own, field) for own in self.each])
        return dict(zip(self.table, values.T.tolist(), strict=True))


def recovered(task: Task, outcome: Outcome, held_out: HeldOutFile) -> Recovery:
    each, errors, rng = list[Recovered](), list[Any](), stream(task.seed, "recovery")
    with closing(task.code_in_use):
        for i, (_, [result], _) in enumerate(read_each(outcome.results["kaspe"].path)):
            if not i:
                names, parameters = list(result.draws), result.distribution.names
                truths = true_values(task, held_out.theta, names)
            draws, prior_draws = (
                np.column_stack([own[name] for name in names])
                for own in (result.draws, result.prior_draws)
            )
            kinds = [result.column(name) for name in names]
            each.append(Recovered.of(truths[i], draws, prior_draws, kinds, rng))
            errors.append(np.ones(len(parameters)) if result.error is None else result.error)
    typical = dict(zip(parameters, np.median(errors, axis=0).tolist(), strict=True))
    checks = [c for c in diagnose(outcome) if c.name not in OF_OBSERVED_DATA]
    checks.append(check_recovery(typical, sum(x.min() == 1 for x in errors), len(each)))
    return Recovery(recovery_table(each, names, typical), each, checks)


@stage(version=1, publishes=True, depends_on=["facts"])
def tabulate_recovery(task: Task, outcome: Outcome, held_out: HeldOutFile) -> None:
    """recovery.csv and its figure, and in recovery/ the same table with the checks."""
    found, name = recovered(task, outcome, held_out), task.output.parent
    rows = [[quantity, *(own[key] for key in COLUMNS)] for quantity, own in found.table.items()]
    table = [
        ["parameter", *COLUMNS],
        *(["" if x is None or x != x else x for x in r] for r in rows),
    ]
    write_text(name.with_suffix(".csv"), csv_text(table))
    with draw.canvas.style():
        figure = draw.recovery.recovery(found.each, found.table)
        draw.lettering.make_legible(figure, list(found.table))
        draw.canvas.save(figure, name)
    write_text(task.output, json.dumps({"table": table, "checks": list(map(vars, found.checks))}))
