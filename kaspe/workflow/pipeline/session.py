"""What the Snakefile calls: plan the study before the run, and give the verdicts after it."""

import atexit
import gc
import os
import shlex
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from kaspe.errors import KaspeError
from kaspe.readers.config.study import Study, parse_study, read_study
from kaspe.readers.config.validation import nearest
from kaspe.workflow.pipeline import client, folder, serving
from kaspe.workflow.pipeline.forcing import force
from kaspe.workflow.pipeline.manifest import FAILURES, MANIFEST, load_manifest
from kaspe.workflow.pipeline.plan import Plan, open_cache, plan_study
from kaspe.workflow.pipeline.snakemake_internals import Workflow
from kaspe.workflow.pipeline.terminal import Terminal
from kaspe.workflow.recipe.graph import Graph

SHORTEST_CLUSTER_JOB = 60.0  # seconds
JOB = shlex.join([*client.COMMAND, str(MANIFEST)]) + " {threads} {log:q} {output:q}"


def begin(workflow: Any, config: Mapping[str, Any], checkpoints: Any) -> Plan:
    """The arguments are the Snakefile's globals. The plan is filled in later."""
    atexit.register(gc.freeze)  # a last collection of garbage would take half a second
    return Session(Workflow(workflow), config, checkpoints).plan


class Session:
    """While Snakemake reads the Snakefile, it does not yet say what it was asked to do.

    So the study is planned later, when Snakemake first needs the jobs.
    """

    terminal = Terminal()  # `kaspe run` puts in a briefer one

    def __init__(self, workflow: Workflow, config: Mapping[str, Any], checkpoints: Any) -> None:
        self.workflow, self.checkpoints, self.workdir = workflow, checkpoints, Path.cwd()
        self.plan = Plan({}, {}, settle=self._settle)
        self.config, self.running = dict(config), False
        self.stack = ExitStack()
        atexit.register(self.stack.close)  # a command such as --dag executes nothing
        workflow.attach(JOB, before_dag=self._require_plan, around_execution=self._executing)

    @contextmanager
    def _executing(self) -> Iterator[None]:
        self.running = not self.workflow.is_dry_run
        with self.stack:
            self._require_plan()  # before Snakemake's banner, which would bury a message
            if not self.running:
                with _as_exit():
                    self.stack.enter_context(self.terminal.previewing(self.plan, self._count_jobs))
            yield

    def _count_jobs(self) -> int:
        """Those that Snakemake would start, and those whose results are of other settings."""
        wanted = self.plan.behind(self._targets(self.plan))
        stale = {job.output for job in wanted if job.published and folder.is_stale(job)}
        return len(self.workflow.outputs_to_make() & self.plan.jobs.keys() | stale)

    def _require_plan(self) -> None:
        if self.plan.jobs:
            return
        if self.workflow.is_main_process:
            self._make_plan()
        else:  # a cluster's job follows the plan that it came from
            os.environ.pop(client.ADDRESS, None)  # and must run where the scheduler put it
            self.plan.adopt(Plan(**vars(load_manifest(MANIFEST))))

    def _make_plan(self) -> None:
        with _as_exit():
            study = self._chosen(self._study())
            if self.running:
                folder.lock(self.workdir, self.terminal.say)
            self.stack.enter_context(serving.on_demand())
            cache = open_cache(None if self.running else _scratch())
            cache.cores = self.workflow.nodes or self.workflow.cores or 1
            if self.workflow.nodes:  # a cluster's job waits in a queue first
                cache.shortest_job = SHORTEST_CLUSTER_JOB
            plan = plan_study(study, cache)
            if force(self.workflow, plan, self._targets(plan), cache):
                plan = plan_study(study, cache)
            self.plan.adopt(plan)
            if self.running:
                self._open(self._targets(plan))
            self._name_files()

    def _open(self, targets: list[str]) -> None:
        self.terminal.introduce(self.plan)
        self.plan.save(MANIFEST)
        folder.withdraw_stale(self.plan)
        FAILURES.unlink(missing_ok=True)
        self.stack.enter_context(self.terminal.following(self.plan, targets))
        self._note_interruptions()
        # Snakemake's own handlers stay silent when there is nothing to do, and in a module.
        atexit.register(self.terminal.conclude, self.plan, self.workdir)

    def _note_interruptions(self) -> None:
        """Snakemake ends on Ctrl-C as it does on a failure."""

        def noting(*_: object) -> None:
            self.terminal.is_interrupted = True
            raise KeyboardInterrupt

        is_main = threading.current_thread() is threading.main_thread()
        if is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, noting)

    def _settle(self, graph: Graph) -> None:
        """While its job is unfinished, a checkpoint raises, and Snakemake asks again after it."""
        assert graph.awaited
        getattr(self.checkpoints, graph.awaited.step).get(key=graph.awaited.key)
        self.plan.renew(graph)
        if self.plan.graphs[graph.name].awaited == graph.awaited:  # as under --touch
            raise KaspeError(
                f"{graph.name}: {graph.awaited.step} left no file. Run the study again."
            )
        if self.running:
            self.plan.save(MANIFEST)
            folder.withdraw_stale(self.plan)
            self.terminal.renewed(self.plan, graph.name)

    def _study(self) -> Study:
        workflow = self.workflow
        if self.workflow.is_module and self.config:
            return parse_study(self.config, self.workdir)
        # The files are read again here, because Snakemake lets a repeated key pass.
        files = [] if self.workflow.is_module else workflow.config_files
        local, default = Path("config.yaml"), workflow.snakefile.with_name("config.yaml")
        fallback = default if default.exists() and not local.exists() else local
        overrides = {} if self.workflow.is_module else workflow.config_overrides
        return read_study(files or [fallback], overrides)

    def _chosen(self, study: Study) -> Study:
        """If all the targets are names, the other experiments need not even be planned."""
        targets = set(self.workflow.dag_settings.targets)
        known = [*study.experiments, *study.comparisons]
        for word in targets - set(known):
            if not (self.workflow.is_module or "/" in word or self.workflow.is_rule(word)):
                raise KaspeError(f"There is no experiment {word!r}. {nearest(word, known)}")
        if self.workflow.is_module or not targets or targets - set(known):
            return study
        return study.only(targets)

    def _targets(self, plan: Plan) -> list[str]:
        """The files that were asked for. A rule as a target may need any of them."""
        words = list(self.workflow.dag_settings.targets)
        files = [path for word in words for path in plan.files(word)]
        return files if words and all(map(plan.files, words)) else plan.targets()

    def _name_files(self) -> None:
        """Replace each target that names an experiment by its files, which Snakemake knows."""
        settings = self.workflow.dag_settings
        names = () if self.workflow.is_module else self.plan.folders
        settings.targets = {
            target
            for word in settings.targets
            for target in (self.plan.files(word) if word in names else [word])
        }


@contextmanager
def _as_exit() -> Iterator[None]:
    """Snakemake would bury the message in a traceback."""
    try:
        yield
    except (KaspeError, OSError) as error:
        sys.exit(f"kaspe: {error}")


def _scratch() -> Path:
    scratch = tempfile.TemporaryDirectory(prefix="kaspe-")
    atexit.register(scratch.cleanup)
    return Path(scratch.name)
