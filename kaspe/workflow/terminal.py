"""What a run says to the person who started it."""

import json
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn

from kaspe.diagnostics import recovery
from kaspe.diagnostics.verdict import (
    COMPARISON_HEADLINES,
    HEADLINES,
    MANY_HEADLINES,
    Check,
    beside_the_verdict,
    overall,
)
from kaspe.errors import KaspeError
from kaspe.readers.config.study import Study
from kaspe.readers.data.readings import Observed
from kaspe.report import estimates
from kaspe.report.cost import interruption
from kaspe.report.progress import say_above
from kaspe.stages.figures import broken_figures
from kaspe.store.folders import FAILURES
from kaspe.store.results import locate, read_each, read_pooled
from kaspe.workflow.folder import Folder

MOST_ROWS, MOST_REMARKS, MOST_FAILURES = 14, 10, 3


class Terminal:
    """Snakemake itself reports on the jobs."""

    def __init__(self, is_brief: bool = False) -> None:
        """Under `kaspe run` it is brief, and writes to stdout: Snakemake's text is out of sight."""
        self.brief_file = sys.stdout if is_brief else None
        self.has_begun = self.is_interrupted = False
        self.fault = ""  # that stopped a run which had begun
        self.study: Study | None = None
        self.workdir = Path.cwd()

    def say(self, text: str) -> None:
        file = self.brief_file or sys.stderr
        say_above(text, file, file.isatty())

    def stop(self, fault: str) -> NoReturn:
        """After a checkpoint, Snakemake takes an exit for Ctrl-C, and drops its message."""
        if self.has_begun:
            self.fault = fault
        sys.exit(1 if self.has_begun else f"kaspe: {fault}")

    @contextmanager
    def stopping_on_faults(self) -> Iterator[None]:
        """Snakemake would bury the message in a traceback."""
        try:
            yield
        except (KaspeError, OSError) as error:
            self.stop(str(error))

    def introduce(self, name: str, observed: Observed) -> None:
        for text in (f"read {observed.note}", *observed.remarks):
            self.say(f"{name}: {text}")

    def interrupted(self, simulations: int, kept: int) -> None:
        print(interruption(simulations, kept), file=sys.stderr)

    def conclude(self, folders: list[Folder]) -> None:
        failed = [self.fault] if self.fault else failures(Path.cwd())
        for folder in folders:
            if folder.is_complete:
                is_recovery = "recovery.json" in folder.results
                self.say("\n".join(["", *(_recovery if is_recovery else _outcome)(folder.path)]))
            elif not failed:
                self.say(f"\n{folder.name}: no verdict yet. A full run will finish its report.")
        if failed:
            print("\nkaspe stopped. Finished jobs are kept.", *failed, sep="\n", file=sys.stderr)


def _recovery(place: Path) -> Iterator[str]:
    found = json.loads((place / "recovery.json").read_text("utf-8"))
    (header, *rows), checks = found["table"], [Check(**check) for check in found["checks"]]
    shown = [[f"{x:.2g}" if isinstance(x, float) else x for x in row] for row in rows]
    yield from estimates.as_text(shown, header)
    yield f"{place.parent.name}: {overall(checks)}. {recovery.HEADLINES[overall(checks)]}"
    yield from (f"  {check.name}: {check.message}" for check in beside_the_verdict(checks))
    yield f"  Table: {place.absolute()}.csv\n  Figure: {place.absolute()}.png"


def _many(diagnostics: dict[str, Any]) -> dict[str, Any]:
    """The data sets, unless they are a population's subjects."""
    return {} if diagnostics.get("is_population") else diagnostics.get("datasets", {})


def _estimates(place: Path, diagnostics: dict[str, Any]) -> Iterator[str]:
    if datasets := _many(diagnostics):
        header, *rows = estimates.by_dataset(islice(read_each(locate(place)), MOST_ROWS))
    elif "comparison" in diagnostics:
        header, *rows = estimates.odds_rows(diagnostics)
    else:
        header, rows = estimates.HEADER, estimates.rounded(read_pooled(locate(place)))
    yield from estimates.as_text(rows[:MOST_ROWS], header)
    if (more := len(datasets or rows) - MOST_ROWS) > 0:
        table = "comparison.csv" if "comparison" in diagnostics else "summary.csv"
        yield f"… and {more} more in {place / table}"


def _outcome(place: Path) -> Iterator[str]:
    diagnostics = json.loads((place / "diagnostics.json").read_text("utf-8"))
    yield from _estimates(place, diagnostics)
    headlines = MANY_HEADLINES if _many(diagnostics) else HEADLINES
    headlines = COMPARISON_HEADLINES if "comparison" in diagnostics else headlines
    yield f"{place.name}: {diagnostics['status']}. {headlines[diagnostics['status']]}"
    checks = [Check(**check) for check in diagnostics["checks"]]
    remarks = [f"{check.name}: {check.message}" for check in beside_the_verdict(checks)]
    for figure, cause in broken_figures(place / "figures").items():
        remarks.append(f"The figure {figure} could not be drawn: {cause.splitlines()[-1]}")
    yield from (textwrap.indent(remark, "  ") for remark in remarks[:MOST_REMARKS])
    if len(remarks) > MOST_REMARKS:
        yield f"  … and {len(remarks) - MOST_REMARKS} more in the report."
    yield f"  Report: {place.absolute() / 'report.html'}"


def failures(workdir: Path) -> list[str]:
    """Shards and retries repeat a failure, so each stage's first will do."""
    record = workdir / FAILURES
    lines = record.read_text("utf-8").splitlines() if record.exists() else []
    firsts: dict[str, str] = {}
    for failure in map(json.loads, lines):
        if not (workdir / failure["output"]).exists():
            firsts.setdefault(failure["stage"], failure["text"])
    return list(firsts.values())[:MOST_FAILURES]
