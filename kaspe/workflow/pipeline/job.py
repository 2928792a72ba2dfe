"""Run one job: `python -m kaspe.workflow.pipeline.job MANIFEST THREADS LOG OUTPUT...`."""

import json
import os
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, NoReturn, TextIO

from kaspe.cache.jobs import Job
from kaspe.cache.user.code import UserCode
from kaspe.cache.user.files import FileCode
from kaspe.errors import KaspeError, explain
from kaspe.workflow.pipeline.manifest import FAILURES, MANIFEST, load_manifest
from kaspe.workflow.steps.step import perform
from kaspe.workflow.steps.task import Runner, Task

PROGRESS_SECONDS = 15.0
INTERRUPTED = 130  # the shell's status for Ctrl-C


class Assignment(NamedTuple):
    job: Job
    code: FileCode
    log: Path
    threads: int
    is_probe: bool  # planning waits for it, and reports its failure


def run(job: Job, code: UserCode, log: Path, threads: int = 1) -> str | None:
    """Sends all output to the log. Returns a message for the user if the job failed."""
    log.parent.mkdir(parents=True, exist_ok=True)
    terminal = _redirect(log)
    try:
        print(f"{job.step} → {job.key}", job.context.get("note", ""), sep="\n")
        progress = _reporter(job, terminal)
        runner = Runner(Path.cwd(), print, progress, threads, environment=dict(os.environ))
        perform(Task(job, code, runner))
        print("Done.")
    except Exception as error:
        message = explain(error)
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


def _reporter(job: Job, terminal: TextIO) -> Callable[[str, int, int], None]:
    started = reported = time.monotonic()

    def report(name: str, done: int, total: int) -> None:
        nonlocal reported
        if (now := time.monotonic()) - reported > PROGRESS_SECONDS:
            reported = now
            line = f"{job.step} {job.key[:6]}, {name}: {done}/{total} after {now - started:.0f} s"
            print(line)
            print(line, file=terminal, flush=True)

    return report


def load(manifest: str, threads: str, log: str, output: str, *_: str) -> Assignment:
    """From the words of the command."""
    plan = load_manifest(Path(manifest))
    job = plan.jobs[output]
    code = plan.codes[job.context.get("experiment", "")]
    return Assignment(job, code, Path(log), int(threads), is_probe=Path(manifest) != MANIFEST)


def step_of(manifest: str, threads: str, log: str, *_: str) -> str:
    """Without reading the manifest: a log lies in the folder of its step."""
    return Path(log).parent.name


def main(assignment: Assignment) -> NoReturn:
    job, code, log, threads, is_probe = assignment
    failures = FAILURES.absolute()  # the user's code runs in a folder of its own
    try:
        message = run(job, code, log, threads)
        status = int(bool(message))
    except KeyboardInterrupt:
        message, status = None, INTERRUPTED
    except SystemExit as ending:  # the user's code asked for it
        message = f"The model ended its process with status {ending.code}. See {log}."
        status = 1
    if message and not is_probe:
        message = f"{job.context['experiment']}, {job.step}: {message}\n(log: {log})"
        with suppress(OSError), failures.open("a", encoding="utf-8") as file:
            print(json.dumps({"output": job.output, "step": job.step, "text": message}), file=file)
    if message:
        print(message, file=sys.stderr, flush=True)
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(status)  # tearing down torch would take another half second


if __name__ == "__main__":
    main(load(*sys.argv[1:]))
