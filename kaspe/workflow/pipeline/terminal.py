"""What a run says to the person who started it."""

import json
import sys
import textwrap
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from kaspe.cache.atomic import remove
from kaspe.cache.jobs import RESULTS, Job
from kaspe.cache.results import locate, read_each, read_pooled
from kaspe.diagnostics.verdict import COMPARISON_HEADLINES, HEADLINES, MANY_HEADLINES, Check
from kaspe.report import estimates
from kaspe.report.cost import interruption
from kaspe.report.progress import Line, say_above
from kaspe.workflow.pipeline import folder
from kaspe.workflow.pipeline.manifest import FAILURES
from kaspe.workflow.pipeline.plan import Plan
from kaspe.workflow.recipe.cache import upgrades
from kaspe.workflow.recipe.cost import cost_of, count_all, require_room
from kaspe.workflow.steps.figures import broken_figures

MOST_ROWS, MOST_REMARKS, MOST_FAILURES = 14, 10, 3
REDRAW_SECONDS = 0.5


class Terminal:
    """Under plain Snakemake, which reports on the jobs itself."""

    is_interrupted = False

    def say(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def introduce(self, plan: Plan) -> None:
        for name, graph in plan.graphs.items():
            self.say(f"{name}: read {graph.problem.observed.note}")
            for remark in graph.problem.observed.remarks:
                self.say(f"{name}: {remark}")
            if (cost := cost_of(graph, plan.graphs.values())).is_news(is_first=True):
                self.say(f"{name}: {cost}")
        for name, comparison in plan.comparisons.items():
            for remark in comparison.remarks:
                self.say(f"{name}: {remark}")
        require_room(list(plan.graphs.values()))

    @contextmanager
    def previewing(self, plan: Plan, count_jobs: Callable[[], int]) -> Iterator[None]:
        """Wraps a dry run."""
        self.introduce(plan)
        yield

    @contextmanager
    def following(self, plan: Plan, targets: list[str]) -> Iterator[None]:
        yield

    def renewed(self, plan: Plan, name: str) -> None:
        if (cost := cost_of(plan.graphs[name])).is_news(is_first=False):
            self.say(f"{name}: {cost}")

    def conclude(self, plan: Plan, workdir: Path) -> None:
        with chdir(workdir):
            if self.is_interrupted:
                return print(interruption(*count_all(plan.graphs.values())), file=sys.stderr)
            failed = failures(workdir)
            for name in plan.folders:
                if folder.is_complete(plan, name):
                    remove(RESULTS / name / folder.OUTDATED)
                    self.say("\n".join(["", *_outcome(plan, name)]))
                elif not failed:
                    self.say(f"\n{name}: no verdict yet. A full run will finish its report.")
        if failed:
            print("\nkaspe stopped. Finished jobs are kept.", *failed, sep="\n", file=sys.stderr)


class BriefTerminal(Terminal):
    """Under `kaspe run`, which keeps Snakemake's output to itself."""

    def __init__(self) -> None:
        self.has_run, self.workdir, self.file = False, Path(), sys.stdout
        self.targets: list[str] = []
        self.progress: dict[str, _Progress] = {}

    def say(self, text: str) -> None:
        say_above(text, self.file, self.file.isatty())

    @contextmanager
    def previewing(self, plan: Plan, count_jobs: Callable[[], int]) -> Iterator[None]:
        with super().previewing(plan, count_jobs):
            yield
            self.has_run, count = True, count_jobs()
            self.say(f"{count} job{'s' * (count != 1)} would run. --verbose lists them.")

    @contextmanager
    def following(self, plan: Plan, targets: list[str]) -> Iterator[None]:
        self.has_run, self.workdir, self.targets = True, Path.cwd(), targets
        missing = plan.behind(targets, missing=True)
        with ExitStack() as stack:
            for name, jobs in plan.folders.items():
                if any(job.output in jobs for job in missing):
                    self.progress[name] = _Progress(stack.enter_context(Line(name, file=self.file)))
                    self.progress[name].expect(plan, missing)
            finished = threading.Event()
            drawer = threading.Thread(target=self._follow, args=(finished,), daemon=True)
            drawer.start()
            try:
                yield
            finally:
                finished.set()
                drawer.join()
                for progress in self.progress.values():  # from the top down
                    progress.line.close()

    def renewed(self, plan: Plan, name: str) -> None:
        super().renewed(plan, name)
        for progress in self.progress.values():
            if progress.line.name == name or progress.line.name in plan.comparisons:
                progress.expect(plan, plan.behind(self.targets, missing=True))

    def _follow(self, finished: threading.Event) -> None:
        while True:
            last = finished.is_set()
            waiting = sum(progress.draw(last) for progress in self.progress.values())
            if last:
                return
            finished.wait(REDRAW_SECONDS + waiting / 1000)


class _Progress:
    """One experiment's or comparison's jobs in this run."""

    def __init__(self, line: Line) -> None:
        self.line, self.done = line, set[str]()
        self.jobs: dict[str, Job] = {}

    def expect(self, plan: Plan, missing: list[Job]) -> None:
        planned, graph = plan.folders[self.line.name], plan.graphs.get(self.line.name)
        own = {job.output: job for job in missing if job.output in planned}
        self.jobs = {path: job for path, job in self.jobs.items() if path not in own} | own
        if graph and graph.awaited and graph.experiment.wanted_error:
            self.line.budget = graph.simulations

    def draw(self, last: bool) -> int:
        """Returns how many are left."""
        jobs = self.jobs  # another thread may replace them
        self.done |= {path for path in jobs.keys() - self.done if Path(path).exists()}
        left = sorted(
            (job for job in jobs.values() if job.output not in self.done),
            key=lambda job: job.published,
        )
        doing = ("stopped at " * last + left[0].step) if left else "done"
        self.line.show(len(jobs) - len(left), len(jobs), doing)
        if not left and not self.line.is_live:
            self.line.close()
        return len(left)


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


def _outcome(plan: Plan, name: str) -> Iterator[str]:
    place = RESULTS / name
    diagnostics = json.loads((place / "diagnostics.json").read_text("utf-8"))
    yield from _estimates(place, diagnostics)
    headlines = MANY_HEADLINES if _many(diagnostics) else HEADLINES
    headlines = COMPARISON_HEADLINES if name in plan.comparisons else headlines
    yield f"{name}: {diagnostics['status']}. {headlines[diagnostics['status']]}"
    checks = [Check(**check) for check in diagnostics["checks"]]
    checks.sort(key=lambda check: not check.troubled)
    remarks = [f"{check.name}: {check.message}" for check in checks if check.worth_saying]
    for figure, cause in broken_figures(place / "figures").items():
        remarks.append(f"The figure {figure} could not be drawn: {cause.splitlines()[-1]}")
    if name in plan.graphs and (changed := upgrades(plan.codes[name])):
        remarks.append(
            f"Since the simulations were cached, {', and '.join(changed)}. If that changes the "
            "model, run again with --forceall."
        )
    yield from (textwrap.indent(remark, "  ") for remark in remarks[:MOST_REMARKS])
    if len(remarks) > MOST_REMARKS:
        yield f"  … and {len(remarks) - MOST_REMARKS} more in the report."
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
