"""All that kaspe uses of Snakemake beyond its documented interface. No other file may do so.

pyproject.toml allows only the versions that this was tested with, and
tests/workflow/test_snakemake_internals.py names whatever another version has changed.

The documented hooks do not serve. A Snakefile is read before the targets are known. `onstart` comes
after the DAG is built, and not at all in a dry run or when there is nothing to do. Options such as
`--rerun-triggers` hold for all rules, so in a module they would change the user's own.
"""

from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import (
    AbstractContextManager,
    contextmanager,
    nullcontext,
    redirect_stderr,
    redirect_stdout,
    suppress,
)
from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

from kaspe.installation import is_writable
from kaspe.workflow.pipeline.cluster import (
    BEAT_SECONDS,
    Pulse,
    cancel_command,
    heartbeat_command,
    job_number,
    queue_of,
)


class Workflow:
    """The Snakefile's global `workflow`. Make it while the Snakefile is being read."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self.is_module = len(workflow.included_stack) > 1
        self.is_main_process: bool = workflow.is_main_process  # and not a cluster's job
        self.is_rule: Callable[[str], bool] = workflow.is_rule
        self.snakefile = Path(workflow.main_snakefile)
        self.config_files = [Path(file) for file in workflow.overwrite_configfiles or ()]
        self.config_overrides: dict[str, Any] = workflow.config_settings.config

    @property
    def dag_settings(self) -> Any:
        """A `DAGSettings` of snakemake.api, whose targets may be changed until the DAG is built."""
        return self._workflow.dag_settings

    @property
    def is_dry_run(self) -> bool:
        return self._workflow.output_settings.dryrun

    @property
    def cores(self) -> int | None:
        return self._workflow.resource_settings.cores

    @property
    def nodes(self) -> int | None:
        return self._workflow.resource_settings.nodes

    def outputs_to_make(self) -> set[str]:
        jobs = self._workflow.dag.needrun_jobs(exclude_finished=False)
        return {str(path) for job in jobs for path in job.output}

    def attach(
        self,
        command: str,
        before_dag: Callable[[], None],
        around_execution: Callable[[], AbstractContextManager[None]],
    ) -> None:
        """Every command that needs the jobs builds a DAG, but only a run or a dry run executes it.

        kaspe's rules are known by their shell `command`, because a module renames them.
        """
        workflow = self._workflow
        execute, prepare_dag = workflow.execute, workflow._prepare_dag

        def executing(**options: Any) -> Any:
            plugin, settings = options["executor_plugin"], options["executor_settings"]
            options["executor_plugin"] = _noticing_killed_jobs(plugin, settings)
            with around_execution():
                return execute(**options)

        def preparing(**options: Any) -> None:
            before_dag()
            if workflow.deployment_settings.deployment_method:
                # A job runs in this very Python, which holds what the model needs.
                for rule in workflow.rules:
                    if rule.shellcmd == command:
                        rule.conda_env = None
            if "nolock" in options and not self.is_module:
                options["nolock"] = True  # kaspe has a lock that a killed run does not leave behind
            with _records_elsewhere(workflow) if self.is_dry_run else nullcontext():
                prepare_dag(**options)
            _trust_outputs(workflow.persistence, command)
            _let_rounds_follow_until(workflow.dag)

        workflow.execute, workflow._prepare_dag = executing, preparing


def sets_cores(arguments: list[str]) -> bool:
    """Whether Snakemake's arguments, or the profiles that they name, give cores or jobs."""
    from snakemake.cli import parse_args

    # Snakemake parses them again, and says then what is wrong with them.
    with redirect_stdout(StringIO()), redirect_stderr(StringIO()), suppress(SystemExit, Exception):
        _, options = parse_args(arguments)
        return options.cores is not None or options.jobs is not None
    return False


@contextmanager
def _records_elsewhere(workflow: Any) -> Iterator[None]:
    """Even a dry run makes folders in .snakemake/. Where it may not, they become temporary."""
    from snakemake import workflow as module

    original = module.FilePersistence
    if not is_writable(Path(".snakemake")):
        place = {"path": workflow.snakemake_tmp_dir / "persistence"}
        module.FilePersistence = lambda **options: original(**options | place)
    try:
        yield
    finally:
        module.FilePersistence = original


def _trust_outputs(persistence: Any, command: str) -> None:
    """An output of kaspe's rules that exists is current and whole, whatever Snakemake recorded.

    Its key covers the code and the settings, and it was written atomically. Snakemake would repeat
    a job whose end it did not see, and then overlook the missing files behind its `ancient` output.
    """

    def answer(method: str, ours: Callable[[], Any]) -> None:
        original = getattr(persistence, method)

        def answering(job: Any, *arguments: Any, **keywords: Any) -> Any:
            is_ours = not job.is_group() and job.rule.shellcmd == command
            return ours() if is_ours else original(job, *arguments, **keywords)

        setattr(persistence, method, answering)

    async def no_files() -> list[str]:
        return []

    answer("_code_changed", lambda: False)
    answer("_software_stack_changed", lambda: False)
    answer("incomplete", no_files)
    answer("external_jobids", list)


def _let_rounds_follow_until(dag: Any) -> None:
    """Snakemake starts nothing after a job of an `--until` rule, not even that rule's next round.

    Once it has dropped the later jobs, no job needs to count as such.
    """
    prune, in_until = dag.set_until_jobs, dag.in_until

    def pruned() -> None:
        dag.in_until = in_until  # it prunes again after a checkpoint
        prune()
        dag.in_until = lambda job: False

    dag.set_until_jobs = pruned


def _noticing_killed_jobs(plugin: Any, settings: Any) -> Any:
    """Extend the cluster-generic executor, to mark a job as failed once its heartbeat has stopped.

    Any other executor, and one with a status command, asks its scheduler by itself.
    """
    if plugin.name != "cluster-generic" or not settings.submit_cmd:
        return plugin
    queue = queue_of(settings.submit_cmd)
    settings.cancel_cmd = cancel_command(settings.cancel_cmd, queue)
    if settings.status_cmd:
        return plugin

    class Executor(plugin.executor):
        being_checked: Sequence[Any] = ()  # Snakemake leaves these out of its active jobs

        def cancel_jobs(self, active_jobs: list[Any]) -> None:
            jobs = {job.external_jobid: job for job in (*active_jobs, *self.being_checked)}
            numbers = {job_number(said): job for said, job in jobs.items() if said}
            super().cancel_jobs([replace(job, external_jobid=x) for x, job in numbers.items()])

        def get_job_exec_prefix(self, job: Any) -> str:
            beat = Path(self.get_jobfailed_marker(job)).with_suffix(".beat")
            beat.unlink(missing_ok=True)  # an earlier attempt's
            commands = heartbeat_command(beat), super().get_job_exec_prefix(job)
            return " && ".join(filter(None, commands))

        async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:
            self.being_checked = active_jobs
            # Files can take this long to show on another node.
            patience = max(5 * BEAT_SECONDS, self.workflow.execution_settings.latency_wait)
            async for job in super().check_active_jobs(active_jobs):
                failed = Path(job.aux["jobfailed"])
                fresh = Pulse(failed.with_suffix(".beat"), job.external_jobid or "", queue)
                pulse = job.aux.setdefault("pulse", fresh)
                if pulse.has_stopped(patience) and not Path(job.aux["jobfinished"]).exists():
                    self.logger.warning(f"The scheduler has ended job {pulse.name}.")
                    failed.touch()
                yield job
            self.being_checked = ()

    return replace(plugin, executor=Executor)
