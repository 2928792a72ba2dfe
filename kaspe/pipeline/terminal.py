"""What a run says to the person who started it."""

import json
import sys
import textwrap
import threading
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager
from pathlib import Path

from kaspe.checks.verdict import HEADLINES, Check
from kaspe.pipeline import folder
from kaspe.pipeline.manifest import FAILURES
from kaspe.pipeline.plan import Plan
from kaspe.recipe.cache import upgrades
from kaspe.steps.figures import broken_figures
from kaspe.store.atomic import remove
from kaspe.store.jobs import RESULTS, Job
from kaspe.store.results import locate, read_draws
from kaspe.views import estimates
from kaspe.views.progress import Line

MOST_ROWS, MOST_TROUBLES, MOST_FAILURES = 14, 10, 3
REDRAW_SECONDS = 0.5


class Terminal:
    """Under plain Snakemake, which reports on the jobs itself."""

    def say(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    @contextmanager
    def following(self, plan: Plan, targets: list[str]) -> Iterator[None]:
        for name, graph in plan.graphs.items():
            self.say(f"{name}: read {graph.problem.observed.note}")
        yield

    def conclude(self, plan: Plan, workdir: Path) -> None:
        with chdir(workdir):
            failed = failures(workdir)
            for name in plan.graphs:
                if folder.is_complete(plan, name):
                    remove(RESULTS / name / folder.OUTDATED)
                    self.say("\n".join(["", *_outcome(plan, name)]))
                elif not failed:
                    self.say(f"\n{name}: no verdict yet. A full run will finish its report.")
        if failed:
            print("\nkaspe stopped. Finished jobs are kept.", *failed, sep="\n", file=sys.stderr)


class BriefTerminal(Terminal):
    """Under `kaspe run`, which keeps Snakemake's output to itself."""

    has_run, workdir = False, Path()

    def say(self, text: str) -> None:
        print(text, flush=True)

    @contextmanager
    def following(self, plan: Plan, targets: list[str]) -> Iterator[None]:
        self.has_run, self.workdir = True, Path.cwd()
        missing = plan.behind(targets, missing=True)
        with super().following(plan, targets), ExitStack() as stack:
            lines = [
                (stack.enter_context(Line(name, file=sys.stdout)), jobs)
                for name, graph in plan.graphs.items()
                if (jobs := [job for job in missing if job.output in graph.jobs])
            ]
            finished = threading.Event()
            drawer = threading.Thread(target=_follow, args=(lines, finished), daemon=True)
            drawer.start()
            try:
                yield
            finally:
                finished.set()
                drawer.join()
                for line, _ in lines:  # from the top down
                    line.close()


def _follow(lines: list[tuple[Line, list[Job]]], finished: threading.Event) -> None:
    waiting = [jobs for _, jobs in lines]
    while True:
        last = finished.is_set()
        for i, (line, jobs) in enumerate(lines):
            waiting[i] = left = [job for job in waiting[i] if not Path(job.output).exists()]
            doing = ("stopped at " * last + left[0].step) if left else "done"
            line.show(len(jobs) - len(left), len(jobs), doing)
            if not left and not line.is_live:
                line.close()
        if last:
            return
        finished.wait(REDRAW_SECONDS + sum(map(len, waiting)) / 1000)


def _outcome(plan: Plan, name: str) -> Iterator[str]:
    place = RESULTS / name
    rows = estimates.rounded({n: x.ravel() for n, x in read_draws(locate(place)).items()})
    yield from estimates.as_text(rows[:MOST_ROWS])
    if len(rows) > MOST_ROWS:
        yield f"… and {len(rows) - MOST_ROWS} more in {place / 'summary.csv'}"
    diagnostics = json.loads((place / "diagnostics.json").read_text("utf-8"))
    yield f"{name}: {diagnostics['status']}. {HEADLINES[diagnostics['status']]}"
    checks = [Check(**check) for check in diagnostics["checks"]]
    remarks = [f"{check.name}: {check.message}" for check in checks if check.troubled]
    for figure, cause in broken_figures(place / "figures").items():
        remarks.append(f"The figure {figure} could not be drawn: {cause.splitlines()[-1]}")
    if changed := upgrades(plan.codes[name]):
        remarks.append(
            f"Since the simulations were cached, {', and '.join(changed)}. If that changes the "
            "model, run again with --forceall."
        )
    yield from (textwrap.indent(remark, "  ") for remark in remarks[:MOST_TROUBLES])
    if len(remarks) > MOST_TROUBLES:
        yield f"  … and {len(remarks) - MOST_TROUBLES} more in the report."
    yield f"  Report: {place.absolute() / 'report.html'}"


def failures(workdir: Path) -> list[str]:
    """Shards and retries repeat a failure, so each step's first will do."""
    record = workdir / FAILURES
    lines = record.read_text("utf-8").splitlines() if record.exists() else []
    firsts: dict[str, str] = {}
    for failure in map(json.loads, lines):
        if not (workdir / failure["output"]).exists():
            firsts.setdefault(failure["step"], failure["text"])
    return list(firsts.values())[:MOST_FAILURES]
