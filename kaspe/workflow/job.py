"""Run one stage: `python -m kaspe.workflow.job MODULE:STAGE CODE THREADS LOG OUTPUT...`.

The file CODE says where the user's code lies. Each line of the standard input is NAME=JSON: the
rule's `files` by their roles, and then its settings.
"""

import json
import os
import pkgutil
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import NoReturn, TextIO

from kaspe.errors import KaspeError, explain
from kaspe.stages.stage import Stage, perform
from kaspe.stages.task import Runner, Task
from kaspe.store.atomic import soft_link, write_text
from kaspe.store.folders import FAILURES
from kaspe.store.locks import locked
from kaspe.store.user.files import FileCode, restore

PROGRESS_SECONDS = 15.0
INTERRUPTED = 130  # the shell's status for Ctrl-C


def write_code(path: Path, code: FileCode, forced: Mapping[str, int]) -> None:
    """`forced` says how often each stage has been forced to run again."""
    text = json.dumps({"code": asdict(code), "forced": forced})
    if not path.exists() or path.read_text() != text:
        write_text(path, text)


def read_code(path: Path) -> tuple[FileCode, dict[str, int]]:
    values = json.loads(path.read_text())
    return restore(values["code"]), values["forced"]


def _run(stage: Stage, code_file: Path, runner: Runner, output: Path) -> None:
    code, forced = read_code(code_file)
    code.require_environment()
    lines = (line.partition("=") for line in sys.stdin.read().strip().split("\n"))
    settings = {name: json.loads(value) for name, _, value in lines}
    files = settings.pop("files").items()
    inputs = {role: [Path(name).resolve() for name in names] for role, names in files}
    if trial := settings.pop("trial", None):  # which comes before any job, and has its key
        task = stage.task(inputs, settings, code, replace(runner, root=Path(trial["root"])))
        return perform(replace(task, key=trial["key"], output=output))
    task = stage.task(inputs, settings, code, runner, forced.get(stage.name, 0))
    if stage.publishes:
        return perform(replace(task, output=output))
    _make(task)
    soft_link(task.output, output)


def _make(task: Task) -> None:
    """Unless the cache has its result. Another experiment's job may be making that right now."""
    with locked(task.root, task.key, lambda: print("Waiting for another job with the same task.")):
        print(f"{task.key}: {'cached' if task.output.exists() else 'not yet cached'}.")
        if not task.output.exists():
            perform(task)


def _redirect(log: Path) -> TextIO:
    """Sends all output to the log, and returns the terminal."""
    log.parent.mkdir(parents=True, exist_ok=True)
    terminal = os.fdopen(os.dup(2), "w", errors="replace")
    with log.open("w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    sys.stdout = os.fdopen(1, "w", buffering=1, encoding="utf-8", closefd=False)
    return terminal


def _reporter(job: str, terminal: TextIO) -> Callable[[str, int, int], None]:
    started = reported = time.monotonic()

    def report(name: str, done: int, total: int) -> None:
        nonlocal reported
        if (now := time.monotonic()) - reported > PROGRESS_SECONDS:
            reported = now
            line = f"{job}, {name}: {done}/{total} after {now - started:.0f} s"
            print(line)
            print(line, file=terminal, flush=True)

    return report


def main(name: str, code: str, threads: str, log: str, output: str, *_: str) -> NoReturn:
    root, stage, terminal = Path.cwd(), pkgutil.resolve_name(name), _redirect(Path(log))
    job, message, status = f"{Path(code).parent.parent.name}, {stage.name}", "", 1
    try:
        runner = Runner(root, print, _reporter(job, terminal), int(threads))
        _run(stage, root / code, runner, root / output)  # the user's code runs in its own folder
        status = 0
    except KeyboardInterrupt:
        status = INTERRUPTED
    except SystemExit as ending:  # the user's code asked for it
        message = f"The model ended its process with status {ending.code}. See {log}."
    except Exception as error:
        message = explain(error)
        with suppress(OSError):
            print(message if isinstance(error, KaspeError) else traceback.format_exc())
    if message and not Path(output).is_absolute():  # a trial's failure is its caller's to report
        message = f"{job}: {message}\n(log: {log})"
        with suppress(OSError), (root / FAILURES).open("a", encoding="utf-8") as file:
            print(json.dumps({"output": output, "stage": stage.name, "text": message}), file=file)
    with suppress(OSError):
        print(message, file=terminal, flush=True, end="\n" * bool(message))
        sys.stdout.flush()
    os._exit(status)  # tearing down torch would take another half second


if __name__ == "__main__":
    main(*sys.argv[1:])
