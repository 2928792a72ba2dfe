"""`kaspe run`: start Snakemake on kaspe's workflow, and show a line of progress for its output."""

import argparse
import gc
import os
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from io import StringIO
from pathlib import Path
from typing import TextIO

from kaspe.installation import is_writable, snakefile
from kaspe.readers.config.validation import nearest
from kaspe.readers.config.yaml_file import read_yaml
from kaspe.report.cost import interruption
from kaspe.report.progress import Line
from kaspe.store.folders import RESULTS
from kaspe.workflow import scheduler
from kaspe.workflow.job import INTERRUPTED
from kaspe.workflow.results import rule_names
from kaspe.workflow.session import CONFIG, Session
from kaspe.workflow.terminal import Terminal, failures

LAST_LINES = 15
REDRAW_SECONDS = 0.5
TOTAL = re.compile(r"^total\s+(\d+)", re.MULTILINE)


def launch(arguments: list[str], verbose: bool) -> None:
    gc.set_threshold(100_000)  # imports leave little garbage, and looking for it would slow them
    from snakemake.cli import main

    with ExitStack() as stack:
        words, options = completed(arguments)
        if options.dryrun and not options.directory and not is_writable(Path(".snakemake")):
            words += stack.enter_context(_writable_stand_in(options))
        sys.argv = ["snakemake", *words]
        if not verbose:
            Session.terminal = terminal = Terminal(is_brief=True)
            stack.enter_context(_withheld(terminal, options))
        main(words)


def completed(arguments: list[str]) -> tuple[list[str], argparse.Namespace]:
    """Snakemake's arguments: the user's, over kaspe's default profile and all the cores."""
    parser = argparse.ArgumentParser("kaspe run", add_help=False, allow_abbrev=False)
    parser.add_argument("--profile", action="append", default=[])
    own, others = parser.parse_known_args(arguments)
    bundled = Path(snakefile()).with_name("profiles")
    # As flags, the default profile holds beside any of the user's.
    defaults = read_yaml(bundled / "default" / "config.yaml").items()
    words = [f"--{name}" if value is True else f"--{name}={value}" for name, value in defaults]
    words += [f"--snakefile={snakefile()}", "--workflow-profile=none"]
    for name in own.profile:
        is_bundled = not Path(name).exists() and (bundled / name).is_dir()
        words.append(f"--profile={bundled / name if is_bundled else name}")
    options = _parsed(words := words + others)
    if options.cores is None and options.jobs is None:
        words += ["--cores", "all"]
    given = {name: value for name, value in vars(options).items() if isinstance(value, str)}
    commands = (given.get(f"cluster_generic_{x}_cmd", "") for x in ("submit", "status", "cancel"))
    words += scheduler.flags_for(*commands)
    return words, options


def _parsed(words: list[str]) -> argparse.Namespace:
    """With what the profiles say. Snakemake parses them again, and says then what is wrong."""
    from snakemake.cli import parse_args

    with redirect_stdout(StringIO()), redirect_stderr(StringIO()), suppress(SystemExit, Exception):
        return parse_args(words)[1]
    return argparse.Namespace(cores=None, jobs=None, dryrun=False)


@contextmanager
def _writable_stand_in(options: argparse.Namespace) -> Iterator[list[str]]:
    """Even a dry run writes in .snakemake/. So it runs elsewhere, with a link to the results."""
    with tempfile.TemporaryDirectory(prefix="kaspe-") as folder:
        if RESULTS.exists():
            (folder / RESULTS).symlink_to(RESULTS.absolute())
        if (records := Path(".snakemake", "metadata")).exists():
            shutil.copytree(records, folder / records)
            (folder / records).chmod(0o700)
        config = [] if options.configfile else ["--configfile", str(CONFIG.absolute())]
        yield ["--directory", folder, *config]


@contextmanager
def _withheld(terminal: Terminal, options: argparse.Namespace) -> Iterator[None]:
    """Snakemake's messages are shown only where kaspe has nothing better to say."""
    status: object = 1
    original = os.dup(2)
    with tempfile.NamedTemporaryFile("a+", buffering=1, errors="replace") as messages:
        os.dup2(messages.fileno(), 2)
        try:
            # In a dry run, Snakemake writes to stdout: every job, and any error too.
            with redirect_stdout(messages) if options.dryrun else _progress(Path(messages.name)):
                yield
        except SystemExit as ending:
            status = ending.code
            raise
        except KeyboardInterrupt:
            status = INTERRUPTED if terminal.has_begun else interruption(0, 0)
            sys.exit(status)
        finally:
            sys.stderr.flush()
            os.dup2(original, 2)
            messages.seek(0)
            if not (isinstance(status, str) or (terminal.is_interrupted and terminal.has_begun)):
                _relay(terminal, messages.read(), bool(status), options)


def _relay(terminal: Terminal, text: str, has_failed: bool, options: argparse.Namespace) -> None:
    lines = [line for line in text.splitlines(keepends=True) if not line.startswith("Using ")]
    if "No rule to produce" in text and (study := terminal.study):
        known = [*study.experiments, *study.comparisons]
        for word in (x for x in set(options.targets) - {*known, *rule_names()} if "/" not in x):
            sys.exit(f"kaspe: There is no experiment {word!r}. {nearest(word, known)}")
    if options.dryrun and not has_failed:
        count = int(found[1]) if (found := TOTAL.search(text)) else 0
        terminal.say(f"{count} job{'s' * (count != 1)} would run. --verbose lists them.")
    elif not terminal.has_begun:
        sys.stderr.writelines(lines[-LAST_LINES if options.dryrun else 0 :])
    elif has_failed and not (terminal.fault or failures(terminal.workdir)):
        sys.stderr.writelines(lines[-LAST_LINES:])
        print("Snakemake stopped. --verbose shows all that it says.", file=sys.stderr)


@contextmanager
def _progress(messages: Path) -> Iterator[None]:
    finished = threading.Event()
    with messages.open(errors="replace") as file:
        follower = threading.Thread(target=_follow, args=(file, finished), daemon=True)
        follower.start()
        try:
            yield
        finally:
            finished.set()
            follower.join()


def _follow(messages: TextIO, finished: threading.Event) -> None:
    """The line appears with the first job. Snakemake says what starts, and how much is done."""
    done, total, rule, line, is_last = 0, 0, "", Line("kaspe", file=sys.stdout), False
    with ExitStack() as stack:
        while not is_last:
            is_last, text = finished.wait(REDRAW_SECONDS), messages.read()
            total = total or int(found[1] if (found := TOTAL.search(text)) else 0)
            for steps in re.finditer(r"^(\d+) of (\d+) steps", text, re.MULTILINE):
                done, total = int(steps[1]), int(steps[2])
            if rules := re.findall(r"^(?:local)?(?:rule|checkpoint) (\w+):", text, re.MULTILINE):
                if not rule:
                    stack.enter_context(line)
                rule = rules[-1]
            line.show(done, total, "done" if done == total else "stopped at " * is_last + rule)
