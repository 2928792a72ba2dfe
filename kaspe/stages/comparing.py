"""The stages that compare the models of several experiments."""

import json
from typing import Any

import numpy as np
from scipy.special import softmax

from kaspe.data.parts import parts_of
from kaspe.data.view import View
from kaspe.diagnostics import model
from kaspe.diagnostics.comparison import check_adequacy, check_odds, check_regions
from kaspe.diagnostics.verdict import overall
from kaspe.seeds import draw_seed
from kaspe.stages import user_code
from kaspe.stages.files import File, ObservationFile, Stored
from kaspe.stages.shards import Shards
from kaspe.stages.stage import stage
from kaspe.stages.task import Task
from kaspe.store.atomic import write_text
from kaspe.store.results import csv_text
from kaspe.store.storage import as_stored, read


class CandidateFile(File):
    leak = Stored(float)


class OddsFile(File):
    log_evidence = Stored(np.ndarray)
    errors = Stored(np.ndarray)
    confusion_matrix = Stored(np.ndarray)
    fits = Stored(list)  # whether each model could have made the data


@stage(version=7, depends_on=["effort", "device"])
def weigh_model(task: Task, shards: Shards, first: Shards, observation: ObservationFile) -> None:
    """One model's simulations near the data, and the share of its prior that they stand for."""
    from kaspe.analyses.comparison.candidate_model import weigh

    candidate = weigh(
        shards.in_region,
        shards.every_row(),
        first.every_row(),
        observation.y[0],
        parts_of(shards.model.view),
        user_code.prior(task),
        shards.region,
        draw_seed(task.stream("contender")),
        task,
    )
    task.write(candidate=candidate, leak=candidate.leak)


@stage(version=4, depends_on=["effort", "device"])
def compare_models(
    task: Task, candidates: list[CandidateFile], observation: ObservationFile, *, view: str
) -> None:
    """Each model's evidence, and whether it could have made the data."""
    with task.off_the_clock():
        from kaspe.analyses.comparison.candidate_model import CandidateModel
        from kaspe.analyses.comparison.description import Description
        from kaspe.analyses.comparison.odds import find_odds

    models = [read(file.path, "candidate", CandidateModel) for file in candidates]
    observed, parts = observation.y.ravel(), parts_of(View.parse(view))

    def fits(replicas: np.ndarray) -> bool:
        both = np.vstack([observed, replicas])
        views = both, Description.of(replicas, parts)(both)[0]
        return not model.check_predictive(
            [(x[1:], x[0], [""] * x.shape[1]) for x in views]
        ).troubled

    odds = find_odds(models, observed, parts, draw_seed(task.stream("odds")), task)
    task.write(**as_stored(odds), fits=[fits(own.replicas) for own in models])


def outcome(
    task: Task, odds: OddsFile, candidates: list[CandidateFile], *, weights: list[tuple[str, float]]
) -> dict[str, Any]:
    """The contents of diagnostics.json."""
    names, evidence = list(dict(weights)), odds.log_evidence
    chances, best = softmax(evidence + np.log([w for _, w in weights])), evidence.argmax()
    factors, errors = evidence - evidence[best], odds.errors[best]
    checks = [
        check_adequacy(dict(zip(names, odds.fits, strict=True)), names[best]),
        check_odds(factors, errors, names),
        check_regions({name: own.leak for name, own in zip(names, candidates, strict=True)}),
        model.check_reading(task.settings["note"], task.settings["data_remarks"]),
    ]
    confusion = odds.confusion_matrix.round(3).tolist()
    return {
        "status": overall(checks),
        "comparison": [
            {"experiment": name, "probability": p, "log_bayes_factor": factor, "error": error}
            for name, p, factor, error in zip(names, chances, factors, errors, strict=True)
        ],
        "weights": dict(weights),
        "recognition": {
            name: dict(zip(names, shares, strict=True))
            for name, shares in zip(names, confusion, strict=True)
        },
        "checks": [vars(check) for check in checks],
    }


@stage(version=1, publishes=True, depends_on=["note", "data_remarks"])
def tabulate_comparison(
    task: Task, odds: OddsFile, candidates: list[CandidateFile], *, weights: list[tuple[str, float]]
) -> None:
    """comparison.csv and diagnostics.json."""
    rows = (found := outcome(task, odds, candidates, weights=weights))["comparison"]
    table = [list(rows[0]), *(list(row.values()) for row in rows)]
    write_text(task.output.with_name("comparison.csv"), csv_text(table))
    write_text(task.output, json.dumps(found, indent=2, ensure_ascii=False) + "\n")
