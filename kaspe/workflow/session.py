"""One reading of the Snakefile: its study, from the first input function to the verdicts."""

import atexit
import gc
import os
import signal
import tempfile
import threading
from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack, chdir
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

from kaspe.experiment.comparing import Comparison
from kaspe.experiment.cost import cost_of, count_kept, require_room
from kaspe.experiment.course import Course
from kaspe.experiment.place import Place
from kaspe.experiment.upstream import Output
from kaspe.readers.config.study import Study, parse_study, read_study
from kaspe.stages.simulation import simulate_training_set
from kaspe.store.atomic import remove, soft_link
from kaspe.store.folders import FAILURES, RESULTS
from kaspe.store.locks import locked
from kaspe.store.user.files import FileCode
from kaspe.workflow import client, serving
from kaspe.workflow.experiments import Experiments, open_cache
from kaspe.workflow.folder import OUTDATED
from kaspe.workflow.invocation import Invocation
from kaspe.workflow.job import write_code
from kaspe.workflow.results import all_stages
from kaspe.workflow.terminal import Terminal

CONFIG = Path("config.yaml")
SHORTEST_CLUSTER_JOB = 60.0  # seconds, since it waits in a queue first


def path_of(output: Output) -> Path:
    stage, place = output
    return RESULTS / place.attempt.name / "stages" / f"{stage.name}.{place.label}.h5"


def code_file(name: str) -> Path:
    return RESULTS / name / "stages" / "code.json"


class Session:
    # The command `kaspe` puts in a briefer terminal, and for a recovery its own study.
    terminal = Terminal()
    given_study: Study | None = None

    def __init__(self, workflow: Any, config: Mapping[str, Any], checkpoints: Any) -> None:
        self.invocation, self.checkpoints = Invocation(workflow), checkpoints
        self.terminal.workdir = self.invocation.workdir
        with self.terminal.stopping_on_faults():
            self.study = self.terminal.study = self.given_study or self._read_study(config)
        self.active: set[str] = set()  # those whose folders have been made ready
        self.places: dict[str, set[str]] = defaultdict(set)  # that the rules have asked about
        self.whole: set[str] = set()  # the experiments of which they have asked about every place
        self.released: set[str] = set()  # those that no longer wait for another's results
        self.stack = ExitStack()
        atexit.register(gc.freeze)  # a last collection of garbage would take half a second
        atexit.register(self.stack.close)
        self._note_interruptions()

    def _read_study(self, config: Mapping[str, Any]) -> Study:
        invocation = self.invocation
        if invocation.is_module:
            return parse_study(config, invocation.workdir) if config else read_study([CONFIG])
        # The files are read again here, because Snakemake lets a repeated key pass.
        default = invocation.snakefile_folder / CONFIG
        fallback = default if default.exists() and not CONFIG.exists() else CONFIG
        return read_study(invocation.config_files or [fallback], invocation.config_overrides)

    def _note_interruptions(self) -> None:
        """Snakemake ends on Ctrl-C as it does on a failure."""

        def noting(*_: object) -> None:
            self.terminal.is_interrupted = True
            raise KeyboardInterrupt

        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, noting)

    @cached_property
    def experiments(self) -> Experiments:
        """All that were asked for are tried first, so that a fault leaves all results in place."""
        invocation, enter = self.invocation, self.stack.enter_context
        if invocation.is_cluster_job:
            os.environ.pop(client.ADDRESS, None)  # it must run where the scheduler put it
            return Experiments(self.study, replace(open_cache(), only_follows=True))
        if invocation.runs_jobs:
            _lock(invocation.workdir, self.terminal)
        stand_in = None if invocation.runs_jobs else Path(enter(tempfile.TemporaryDirectory()))
        enter(serving.on_demand())
        experiments, names = Experiments(self.study, open_cache(stand_in)), self._chosen()
        experiments.cache.cores = invocation.cores
        if invocation.is_on_cluster:
            experiments.cache.shortest_job = SHORTEST_CLUSTER_JOB
        experiments.force(names, self._forced_stages())
        for name in names:
            experiments.prepare(name)
        if invocation.executes and experiments.courses:
            require_room([course.attempt for course in experiments.courses.values()])
        if invocation.runs_jobs:
            self.terminal.has_begun = True
            FAILURES.unlink(missing_ok=True)
            # Snakemake's own handlers stay silent when there is nothing to do, and in a module.
            atexit.register(self._conclude)
        return experiments

    def _chosen(self) -> list[str]:
        """The experiments and comparisons that the targets name. Any other target may need all."""
        known = [*self.study.experiments, *self.study.comparisons]
        paths = (Path(os.path.relpath(word)) for word in self.invocation.targets)
        names = {x.parts[1] if RESULTS in x.parents else str(x) for x in paths}
        if not names or not names <= set(known):
            return known
        names = names.union(*(self.study.comparisons.get(name, ()) for name in names))
        return [name for name in known if name in names]

    def _forced_stages(self) -> list[str]:
        """In another pipeline, the rules have a prefix. A file is named after its stage."""
        words = [f"_{Path(word).name.partition('.')[0]}" for word in self.invocation.forced]
        words += [f"_{simulate_training_set.name}"] * self.invocation.forces_all
        cached = (name for name, stage in all_stages().items() if not stage.publishes)
        return [name for name in cached if any(word.endswith(f"_{name}") for word in words)]

    def course(self, name: str) -> Course:
        """While a checkpoint is unfinished it raises, and Snakemake asks again after that job."""
        self.prepare(name)
        if name in self.experiments.read_results and name not in self.released:
            self.checkpoints.await_results.get(experiment=name)
            self.released.add(name)
            if self.experiments.has_new_results(name):
                self._renew(name)
        if name in self.experiments.awaited:  # as under --touch
            self.terminal.stop(f"{name} reads results that are not current. Run the study again.")
        return self.experiments.courses[name]

    def comparison(self, name: str) -> Comparison:
        self.prepare(name)
        problems = {
            member: self.course(member).attempt.problem for member in self.study.comparisons[name]
        }
        known = self.experiments.comparisons.get(name)
        if not known or any(known.problems[member] is not x for member, x in problems.items()):
            self._renew(name)
        return self.experiments.comparisons[name]

    def place(self, name: str, label: str | None) -> Place:
        """With no label, it is that of the results, which are of the last attempt."""
        course = self.course(name)
        attempt, method, numbers = Place.parse(label or "")
        while course.question and (label is None or attempt not in course.attempts):
            stage, asked = course.question
            if not self.invocation.is_cluster_job:
                getattr(self.checkpoints, stage.name).get(experiment=name, place=asked.label)
            with self.terminal.stopping_on_faults():
                course.answer(path_of(course.question).absolute())
                self._tell_cost(course, is_first=False)
        self.places[name].add(label or "")
        if label is None:
            return Place(course.attempt, course.attempt.main)
        if attempt not in course.attempts:
            self.terminal.stop(f"{name} has no stage at {label}. Look in its folder stages/.")
        return Place(course.attempts[attempt], method, **numbers)

    def prepare(self, name: str) -> None:
        if name not in self.active:
            with self.terminal.stopping_on_faults():
                self.experiments.prepare(name)
                for each in [x for x in self.experiments.folders if x not in self.active]:
                    self._activate(each)

    def _renew(self, name: str) -> None:
        with self.terminal.stopping_on_faults():
            self.experiments.renew(name)
            self._activate(name)

    def _activate(self, name: str) -> None:
        self.active.add(name)
        experiments, invocation = self.experiments, self.invocation
        course, comparison = experiments.courses.get(name), experiments.comparisons.get(name)
        problem = course.attempt.problem if course else comparison.first if comparison else None
        if invocation.executes:
            if course and not course.attempt.problem.is_held_out:
                self.terminal.introduce(name, course.attempt.problem.observed)
            for remark in comparison.remarks if comparison else ():
                self.terminal.say(f"{name}: {remark}")
        if course:
            self._tell_cost(course, is_first=True)
        if invocation.runs_jobs:
            experiments.folders[name].withdraw_stale(invocation.keeps_records, invocation.is_module)
            if problem and isinstance(problem.code, FileCode):
                write_code(code_file(name), problem.code, experiments.forced_in(name))
            for trial in (problem.trial, problem.observation) if course and problem else ():
                soft_link(trial, code_file(name).with_name(f"{trial.parent.name}.h5"))

    def _tell_cost(self, course: Course, is_first: bool) -> None:
        if self.invocation.executes:
            name = course.attempt.name
            has_chains = self.experiments.folders[name].is_current("abc.h5")
            if (cost := cost_of(course.due, has_chains, course.is_judging)).is_news(is_first):
                self.terminal.say(f"{name}: {cost}")

    def _conclude(self) -> None:
        courses, folders = self.experiments.courses, list(self.experiments.folders.values())
        with chdir(self.invocation.workdir):
            if self.terminal.is_interrupted:
                return self.terminal.interrupted(*count_kept(x.attempt for x in courses.values()))
            for folder in (folder for folder in folders if folder.is_complete):
                remove(folder.path / OUTDATED)
                if folder.name in self.whole:
                    folder.keep_links_at({*self.places[folder.name], *self.study.comparisons})
            self.terminal.conclude(folders)


@cache
def _lock(workdir: Path, terminal: Terminal) -> ExitStack:
    """Held until the process ends, for all the studies that a pipeline may have in this folder."""
    stack, waiting = ExitStack(), "Waiting for it to end; Ctrl-C gives up."
    say = partial(terminal.say, f"kaspe: another run is using {workdir}. {waiting}")
    if not stack.enter_context(locked(workdir, "run", say)):
        terminal.say("kaspe: this file system has no locks, so start one run at a time here.")
    return stack
