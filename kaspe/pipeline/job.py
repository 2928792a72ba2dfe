"""Run one job of the plan: `python -m kaspe.pipeline.job THREADS LOG OUTPUT...`."""

import errno
import importlib
import os
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from kaspe.errors import KaspeError
from kaspe.store.jobs import FAILURES, PLAN, Job, load_jobs
from kaspe.store.sources import require_unchanged
from kaspe.workers import WorkerError

# Imported only when needed: most stages can do without torch and matplotlib.
MODULES = {
    "stages.preflight": ["probe_model", "read_observation"],
    "stages.simulation": [
        "simulate_training_set",
        "import_table",
        "summarize",
        "summarize_observation",
    ],
    "stages.weighting": ["pilot_acceptance_curve", "kernel_weight", "narrow_prior"],
    "stages.training": ["train_network", "learn_summary"],
    "stages.baseline": ["abc_baseline"],
    "stages.evaluation": [
        "true_posterior",
        "evaluate_posterior",
        "predictive_check",
        "publish_posterior",
    ],
    "stages.tabulation": ["tabulate"],
    "views.figures": ["plot"],
    "views.report": ["write_report"],
}


def run(job: Job, log: Path, threads: int = 1) -> str | None:
    """Sends all output to the log. Returns a message for the user if the job failed."""
    from kaspe.stages.task import Task

    log.parent.mkdir(parents=True, exist_ok=True)
    terminal = _redirect(log)
    try:
        require_unchanged(job.context.get("sources", ()))
        [module] = [name for name, stages in MODULES.items() if job.stage in stages]
        stage = getattr(importlib.import_module(f"kaspe.{module}"), job.stage)
        print(f"{job.stage} → {job.output}", job.context.get("note", ""))
        stage(Task(job, terminal, stage.__doc__, threads))
        print("Done.")
    except Exception as error:
        message = _explain(error)
        with suppress(OSError):
            print(message if isinstance(error, KaspeError) else traceback.format_exc(), flush=True)
        return message
    finally:
        os.dup2(terminal.fileno(), 2)
    return None


def _redirect(log: Path) -> TextIO:
    terminal = os.fdopen(os.dup(2), "w", errors="replace")
    with log.open("w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    sys.stdout = os.fdopen(1, "w", buffering=1, encoding="utf-8", closefd=False)
    return terminal


def _explain(error: Exception) -> str:
    if isinstance(error, KaspeError | WorkerError):
        return str(error)
    if any(os.strerror(code) in str(error) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)):
        return "The disk is full. Free some space, perhaps with `kaspe clean`, and run again."
    return "".join(traceback.format_exception(error, limit=-3)).rstrip()


def main(threads: str, log: str, output: str, *_: str) -> None:
    job, failures = load_jobs(PLAN)[output], FAILURES.absolute()
    if message := run(job, Path(log), int(threads)):
        text = f"{job.context['experiment']}, {job.stage}: {message}\n(log: {log})\n"
        with suppress(OSError), failures.open("a", encoding="utf-8") as file:
            file.write(text)
        print(text, file=sys.stderr, flush=True)
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(bool(message))  # tearing down torch would take another half second


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
