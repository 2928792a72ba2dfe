"""`kaspe run`: start Snakemake on kaspe's workflow, and keep its output out of sight."""

import argparse
import gc
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from io import StringIO
from pathlib import Path

from kaspe.installation import snakefile
from kaspe.report.cost import interruption
from kaspe.workflow.pipeline.job import INTERRUPTED
from kaspe.workflow.pipeline.session import Session
from kaspe.workflow.pipeline.snakemake_internals import sets_cores
from kaspe.workflow.pipeline.terminal import BriefTerminal, failures

DRY_RUN = {"-n", "--dry-run", "--dryrun"}
LAST_LINES = 15


def launch(arguments: list[str], verbose: bool) -> None:
    gc.set_threshold(100_000)  # imports leave little garbage, and looking for it would slow them
    from snakemake.cli import main

    sys.argv = ["snakemake", *completed(arguments)]
    if verbose:
        main(sys.argv[1:])
    Session.terminal = terminal = BriefTerminal()
    # In a dry run, Snakemake writes to stdout: every job, with its hashes, and any error too.
    listing = _shown_on_failure() if DRY_RUN & set(arguments) else nullcontext()
    with _withheld(terminal), listing:
        main(sys.argv[1:])


def completed(arguments: list[str]) -> list[str]:
    """Snakemake's arguments: the user's, over kaspe's default profile and all the cores."""
    parser = argparse.ArgumentParser("kaspe run", add_help=False, allow_abbrev=False)
    parser.add_argument("--profile", action="append")
    options, others = parser.parse_known_args(arguments)
    # Snakemake reads the variable only if no profile is named, and kaspe always names its own.
    names = options.profile or [os.environ.get("SNAKEMAKE_PROFILE") or "none"]
    bundled = Path(snakefile()).with_name("profiles")
    words = ["--snakefile", snakefile(), "--workflow-profile", "none"]
    words += ["--profile", str(bundled / "default")]
    for name in names:
        is_bundled = not Path(name).exists() and (bundled / name).is_dir()
        words += ["--profile", str(bundled / name) if is_bundled else name] * (name != "none")
    words += others
    return words if sets_cores(words) else ["--cores", "all", *words]


@contextmanager
def _shown_on_failure() -> Iterator[None]:
    with redirect_stdout(StringIO()) as listing:
        try:
            yield
        except SystemExit as ending:
            if ending.code:
                sys.stderr.writelines(listing.getvalue().splitlines(keepends=True)[-LAST_LINES:])
            raise


@contextmanager
def _withheld(terminal: BriefTerminal) -> Iterator[None]:
    """Snakemake's messages are shown only where kaspe has nothing better to say."""
    status: object = 1
    original = os.dup(2)
    with tempfile.TemporaryFile("a+", errors="replace") as messages:
        os.dup2(messages.fileno(), 2)
        try:
            yield
        except SystemExit as ending:
            status = ending.code
            raise
        except KeyboardInterrupt:
            status = INTERRUPTED if terminal.is_interrupted else interruption(0, 0)
            sys.exit(status)
        finally:
            sys.stderr.flush()
            os.dup2(original, 2)
            messages.seek(0)
            if isinstance(status, str) or terminal.is_interrupted:  # kaspe's own message follows
                pass
            elif not terminal.has_run:
                sys.stderr.writelines(line for line in messages if not line.startswith("Using "))
            elif status and not failures(terminal.workdir):
                sys.stderr.writelines(messages.readlines()[-LAST_LINES:])
                print("Snakemake stopped. --verbose shows all that it says.", file=sys.stderr)
