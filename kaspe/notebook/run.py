"""One call of `kaspe.infer`: its cache, its line of progress, and the files that it has made."""

import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path

from kaspe.analyses.priors.batches import earlier_data, earlier_posteriors
from kaspe.errors import KaspeError
from kaspe.experiment import upstream
from kaspe.experiment.attempt import Attempt
from kaspe.experiment.cache import Cache
from kaspe.experiment.comparing import Comparison
from kaspe.experiment.cost import cost_of, count_kept
from kaspe.experiment.course import Course
from kaspe.experiment.place import Place
from kaspe.experiment.problem import Problem, pose
from kaspe.experiment.settings import Settings
from kaspe.experiment.upstream import Files, Output
from kaspe.notebook import chain
from kaspe.notebook.forking import survives_fork
from kaspe.parallel import in_processes, using_cores
from kaspe.readers.config.study import Experiment
from kaspe.readers.data.groups import Groups
from kaspe.readers.data.readings import Readings
from kaspe.report.cost import interruption
from kaspe.report.progress import Line
from kaspe.stages.comparing import compare_models, tabulate_comparison, weigh_model
from kaspe.stages.stage import Stage, perform
from kaspe.stages.task import Runner, Task
from kaspe.store.user.code import UserCode
from kaspe.store.user.live import LiveCode

SHORTEST_JOB = 0.3  # seconds of simulating that are worth a fork


@dataclass(frozen=True)
class Run:
    cache: Cache
    line: Line
    seed: int
    attempts: dict[str, Attempt] = field(default_factory=dict)  # the latest of each experiment
    files: dict[Output, Path] = field(default_factory=dict)
    forks: dict[int, bool] = field(default_factory=dict)  # whether each model's code can

    def pose(
        self,
        code: LiveCode,
        data: Readings | Groups,
        quietly: bool = False,
        unobserved: Sequence[str] = (),
    ) -> Problem:
        problem = pose(code, data, self.seed, self.cache, unobserved)
        earlier_data(earlier_posteriors(code.objects["prior"])).require_new(problem.records)
        if self.line.shown and not quietly:
            print(f"kaspe: read {problem.observed.note}", file=sys.stderr)
            for remark in problem.observed.remarks:
                print(f"kaspe: {remark}", file=sys.stderr)
        return problem

    def settle(self, name: str, experiment: Experiment, problem: Problem) -> Place:
        """The last attempt. What leads to it, such as a smaller budget, is run on the way."""
        course = Course(name, experiment, problem, self.seed, self.cache)
        self._announce(course)
        while question := course.question:
            self.line.budget = course.attempt.simulations if course.attempt.label else 0
            self.follow(chain.judgement(*question))
            course.answer(self.files[question])
            self._announce(course)
        return Place(course.attempt, "kaspe")

    def _announce(self, course: Course) -> None:
        name, is_judging = course.attempt.name, course.is_judging
        is_first, self.attempts[name] = name not in self.attempts, course.attempt
        if self.line.shown and (cost := cost_of(course.due, False, is_judging)).is_news(is_first):
            self.line.say(f"{name or 'kaspe'}: {cost}")

    def follow(self, steps: Iterable[chain.Step]) -> None:
        new = {step[:2]: step for step in steps if step[:2] not in self.files}
        done = 0
        for group in chain.independent(new.values()):
            self.line.show(done, len(new), group[0].stage.name)
            tasks = [
                self.task(stage, Settings(place), place.attempt.problem.code, inputs)
                for stage, place, inputs in group
            ]
            self._make(list({x.output: x for x in tasks if not x.output.exists()}.values()))
            self.files.update({step[:2]: x.output for step, x in zip(group, tasks, strict=True)})
            done += len(group)
        self.line.show(len(new), len(new), "done")

    def _make(self, tasks: list[Task]) -> None:
        """Side by side where there are several, or else with all the cores for the one."""
        if len(tasks) > 1 and (cores := tasks[0].cores) > 1 and self._can_fork(tasks[0]):
            runner = replace(self.cache.runner, threads=max(1, cores // len(tasks)))
            with using_cores(cores):
                in_processes(self.cache.made, [replace(task, runner=runner) for task in tasks])
        for task in tasks:
            self.cache.made(task)

    def _can_fork(self, task: Task) -> bool:
        if id(task.code) not in self.forks:
            self.forks[id(task.code)] = survives_fork(task)
            if not self.forks[id(task.code)]:
                self.line.say("kaspe: the model cannot run in a fork, so it gets one core.")
        return self.forks[id(task.code)]

    def task(
        self, stage: Stage, source: object, code: UserCode, inputs: Mapping[str, Files]
    ) -> Task:
        """The `source` has the stage's settings as its attributes."""
        paths = {
            role: [file if isinstance(file, Path) else self.files[file] for file in files]
            for role, files in inputs.items()
        }
        settings = {name: getattr(source, name) for name in stage.settings}
        return self.cache.task(stage, code, paths, settings)

    def fit(self, stage: Stage, place: Place, **others: Files) -> Task:
        """The task of a stage that presents the results, with all its inputs made."""
        self.follow(chain.result(place))
        inputs = upstream.outcome(place) | others
        return self.task(stage, Settings(place), place.attempt.problem.code, inputs)

    def compare(self, comparison: Comparison, places: Mapping[str, Place]) -> Task:
        """The task that would tabulate the odds."""
        observation, candidates = [comparison.observation], list[Path]()
        for name, place in places.items():
            self.follow(chain.simulate(place.last()))
            inputs = {"model": [comparison.model(name)], "observation": observation}
            files = {**inputs, **upstream.of_a_candidate(place)}
            task = self.task(weigh_model, comparison, place.attempt.problem.code, files)
            candidates.append(self.cache.made(task))
        code, inputs = comparison.first.code, {"candidates": candidates, "observation": observation}
        odds = self.cache.made(self.task(compare_models, comparison, code, inputs))
        return self.task(tabulate_comparison, comparison, code, inputs | {"odds": [odds]})


@contextmanager
def running(cache: str | Path | None, seed: int, cores: int, progress: bool) -> Iterator[Run]:
    if not (isinstance(cores, Integral) and cores >= 1):
        raise KaspeError(f"cores: {cores!r} is not understood. Give a whole number from 1.")
    with ExitStack() as stack:
        folder = cache or stack.enter_context(tempfile.TemporaryDirectory(prefix="kaspe-"))
        root, line = Path(folder).expanduser().absolute(), Line("kaspe", shown=progress)
        runner = Runner(root, lambda _: None, line.within_job, int(cores), resumable=bool(cache))
        run = Run(
            Cache(runner, perform, cores=int(cores), shortest_job=SHORTEST_JOB), line, int(seed)
        )
        try:
            yield run
        except KeyboardInterrupt:
            unkept = "kaspe: interrupted. Nothing is kept without a cache: give cache=FOLDER."
            said = interruption(*count_kept(run.attempts.values())) if cache else unkept
            print(said, file=sys.stderr)
            raise
