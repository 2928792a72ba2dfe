"""What Snakemake was asked to do. This is all that kaspe reads of it, and it changes nothing."""

from pathlib import Path
from typing import Any


class Invocation:
    """Make it while the Snakefile is read. Its properties are known once input functions run."""

    def __init__(self, workflow: Any) -> None:
        self.workflow, self.workdir = workflow, Path.cwd()
        self.snakefile_folder = Path(str(workflow.basedir))
        self.is_module = Path(str(workflow.current_basedir)) != self.snakefile_folder
        self.is_cluster_job = not workflow.is_main_process
        self.config_files = [Path(file) for file in workflow.config_settings.configfiles]
        self.config_overrides = dict(workflow.config_settings.config)

    @property
    def executes(self) -> bool:
        """A run or a dry run does, but not --dag, --summary or a cluster's job."""
        return self.workflow.execution_settings is not None and not self.is_cluster_job

    @property
    def runs_jobs(self) -> bool:
        return self.executes and not self.workflow.output_settings.dryrun

    @property
    def targets(self) -> list[str]:
        return list(map(str, self.workflow.dag_settings.targets))

    @property
    def forces_all(self) -> bool:
        return self.workflow.dag_settings.forceall

    @property
    def forced(self) -> list[str]:
        """Names of rules, and of files."""
        settings = self.workflow.dag_settings
        return [*map(str, settings.forcerun), *(self.targets if settings.forcetargets else ())]

    @property
    def keeps_records(self) -> bool:
        """Whether it notes what each job ran with, and runs the job again when that changes."""
        workflow = self.workflow
        triggers = {trigger.name for trigger in workflow.dag_settings.rerun_triggers}
        is_noted = workflow.execution_settings.keep_metadata and not workflow.touch
        return is_noted and {"PARAMS", "INPUT", "CODE"} <= triggers

    @property
    def cores(self) -> int:
        """Or a cluster's jobs."""
        return self.workflow.resource_settings.nodes or self.workflow.resource_settings.cores or 1

    @property
    def is_on_cluster(self) -> bool:
        return bool(self.workflow.resource_settings.nodes)
