"""Run the recipe's jobs one after another, in this process."""

import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from kaspe.analyses.priors.batches import earlier_data, earlier_posteriors
from kaspe.cache.jobs import Job
from kaspe.cache.user.code import UserCode
from kaspe.cache.user.live import LiveCode
from kaspe.readers.config.study import Experiment
from kaspe.readers.data.groups import Groups
from kaspe.readers.data.readings import Readings
from kaspe.report.cost import interruption
from kaspe.report.progress import Line
from kaspe.workflow.recipe.cache import Cache
from kaspe.workflow.recipe.cost import cost_of, count_all
from kaspe.workflow.recipe.graph import Graph
from kaspe.workflow.recipe.planning import plan_experiment
from kaspe.workflow.recipe.problem import Problem, pose
from kaspe.workflow.steps.step import perform
from kaspe.workflow.steps.task import Runner, Task


@dataclass(frozen=True)
class Run:
    runner: Runner
    cache: Cache
    line: Line
    seed: int
    graphs: dict[str, Graph] = field(default_factory=dict)  # as last planned

    def pose(
        self,
        code: UserCode,
        data: Readings | Groups,
        quietly: bool = False,
        unobserved: Sequence[str] = (),
    ) -> Problem:
        problem = pose(code, data, self.seed, self.cache, unobserved)
        if isinstance(code, LiveCode):  # a model's file is loaded only by jobs, which check later
            earlier_data(earlier_posteriors(code.objects["prior"])).require_new(problem.records)
        if self.line.shown and not quietly:
            print(f"kaspe: read {problem.observed.note}", file=sys.stderr)
            for remark in problem.observed.remarks:
                print(f"kaspe: {remark}", file=sys.stderr)
        return problem

    def plan(self, name: str, experiment: Experiment, problem: Problem) -> Graph:
        """The final graph. What decides it, such as a growing budget, is run on the way."""
        while (graph := self._announced(name, experiment, problem)).awaited:
            self.line.budget = graph.simulations if experiment.wanted_error else 0
            self.prepare(graph.awaited, graph.jobs, lambda _: problem.code, keeping=True)
            perform(Task(graph.awaited, problem.code, self.runner))
        return graph

    def _announced(self, name: str, experiment: Experiment, problem: Problem) -> Graph:
        graph = plan_experiment(name, experiment, problem, self.seed, self.cache)
        before, self.graphs[name] = self.graphs.get(name), graph
        if self.line.shown and (cost := cost_of(graph)).is_news(before is None):
            self.line.say(f"{name or 'kaspe'}: {cost}")
        return graph

    def prepare(
        self,
        last: Job,
        jobs: Mapping[str, Job],
        code_of: Callable[[Job], UserCode],
        keeping: bool = False,
    ) -> Task:
        """Make all that `last` needs. Without a cache, a file goes when its last reader is done."""
        needed = self._needed(last, jobs)
        readers = Counter(path for job in (*needed, last) for path in job.input_files)
        for done, job in enumerate(needed):
            self.line.show(done, len(needed), job.step)
            perform(Task(job, code_of(job), self.runner))
            readers.subtract(job.input_files)
            for path in job.input_files:
                if not (readers[path] or keeping or self.cache.lasting):
                    (self.cache.root / path).unlink()
        self.line.show(len(needed), len(needed), "done" if needed else "cached")
        return Task(last, code_of(last), self.runner)

    def _needed(self, last: Job, jobs: Mapping[str, Job]) -> list[Job]:
        """The missing jobs, depth first: a shard is summarised as soon as it is made."""
        order: dict[str, Job] = {}

        def visit(job: Job) -> None:
            for path in job.input_files:
                if path not in order and not (self.cache.root / path).exists():
                    visit(jobs[path])
                    order[path] = jobs[path]

        visit(last)
        return list(order.values())


@contextmanager
def running(cache: str | Path | None, seed: int, progress: bool) -> Iterator[Run]:
    with ExitStack() as stack:
        folder = cache or stack.enter_context(tempfile.TemporaryDirectory(prefix="kaspe-"))
        root, line = Path(folder).expanduser().absolute(), Line("kaspe", shown=progress)
        runner = Runner(root, lambda _: None, line.within_job, resumable=bool(cache))
        store = Cache(root, lambda job, code: perform(Task(job, code, runner)), lasting=bool(cache))
        run = Run(runner, store, line, int(seed))
        try:
            yield run
        except KeyboardInterrupt:
            unkept = "kaspe: interrupted. Nothing is kept without a cache: give cache=FOLDER."
            said = interruption(*count_all(run.graphs.values())) if cache else unkept
            print(said, file=sys.stderr)
            raise
