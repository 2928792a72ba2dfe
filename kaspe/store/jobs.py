"""A job: one stage with its settings and inputs, addressed by their hash."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kaspe.store.atomic import write_text
from kaspe.store.fingerprint import digest

RESULTS = Path("results")
CACHE = RESULTS / "cache"
PLAN = CACHE / "plan.json"
FAILURES = CACHE / "failures.txt"

# These stages write under stable names. All others write to the cache.
PUBLISHED = {
    "publish_posterior": "results/{experiment}/{method}.h5",
    "tabulate": "results/{experiment}/diagnostics.json",
    "plot": "results/{experiment}/figures",
    "write_report": "results/{experiment}/report.html",
}

# Raise a stage's number whenever its results change, so that older files are not reused.
STAGE_VERSIONS = {
    "probe_model": 1,
    "read_observation": 1,
    "simulate_training_set": 1,
    "import_table": 1,
    "learn_summary": 2,
    "summarize": 1,
    "summarize_observation": 1,
    "pilot_acceptance_curve": 1,
    "kernel_weight": 1,
    "train_network": 2,
    "narrow_prior": 1,
    "abc_baseline": 1,
    "true_posterior": 1,
    "evaluate_posterior": 1,
    "predictive_check": 1,
    "publish_posterior": 1,
    "tabulate": 1,
    "plot": 1,
    "write_report": 1,
}


@dataclass(frozen=True)
class Job:
    stage: str
    key: str
    output: str
    settings: dict[str, Any]
    inputs: dict[str, list[str]]
    context: dict[str, Any] = field(
        default_factory=dict
    )  # what cannot change the result, such as paths

    @property
    def input_files(self) -> list[str]:
        return list(dict.fromkeys(path for paths in self.inputs.values() for path in paths))


Inputs = Mapping[str, Job | Sequence[Job] | None]


def make_job(
    stage: str,
    settings: Mapping[str, Any],
    inputs: Inputs,
    context: Mapping[str, Any] | None = None,
    *,
    length: int | None = None,
) -> Job:
    """`length` ends the key in plain view, so that a shard can find shorter versions of itself."""
    lists = {
        role: [jobs] if isinstance(jobs, Job) else jobs for role, jobs in inputs.items() if jobs
    }
    keys = {role: [job.key for job in jobs] for role, jobs in lists.items()}
    key = digest([stage, STAGE_VERSIONS[stage], settings, keys]) + (
        "" if length is None else f"-{length}"
    )
    paths = {role: [job.output for job in jobs] for role, jobs in lists.items()}
    output = (
        PUBLISHED[stage].format_map(context or {})
        if stage in PUBLISHED
        else str(CACHE / stage / f"{key}.h5")
    )
    return Job(stage, key, output, dict(settings), paths, dict(context or {}))


def save_jobs(jobs: Mapping[str, Job], path: Path) -> None:
    text = json.dumps([vars(job) for job in jobs.values()])
    if not path.exists() or path.read_bytes() != text.encode():
        write_text(path, text)


def load_jobs(path: Path) -> dict[str, Job]:
    return {values["output"]: Job(**values) for values in json.loads(path.read_text())}
