"""Each undocumented part of Snakemake that snakemake_internals.py uses, under its own name."""

import inspect
import re
import tomllib
from importlib.metadata import version

import pytest
from snakemake.api import SnakemakeApi
from snakemake.cli import parse_args
from snakemake.dag import DAG
from snakemake.persistence.file import FilePersistence
from snakemake.settings.types import DAGSettings, OutputSettings, ResourceSettings
from snakemake.workflow import Workflow
from snakemake_executor_plugin_cluster_generic import Executor

from kaspe.workflow.pipeline.launch import completed
from studies import ROOT

# The owner, its method, and what the method's source must hold for kaspe's use of it to work.
USES = [
    (Workflow, "execute", ["executor_plugin:", "executor_settings:", "self._prepare_dag("]),
    (Workflow, "_prepare_dag", ["nolock:", "self._dag =", "self._persistence ="]),
    (Workflow, "_prepare_dag", ["persistence = FilePersistence", "path=persistence_path"]),
    (Workflow, "printdag", ["self._prepare_dag("]),
    (Workflow, "summary", ["self._prepare_dag("]),
    (Workflow, "create_report", ["self._prepare_dag("]),
    (DAG, "needrun_jobs", ["exclude_finished"]),
    (DAG, "set_until_jobs", ["self.until_jobs()"]),
    (DAG, "until_jobs", ["self.in_until(job)"]),
    (DAG, "finish", ["not self.in_until(job)"]),
    (DAG, "incomplete_files", ["await self.workflow.persistence.incomplete(job)"]),
    (DAG, "incomplete_external_jobid", ["persistence.external_jobids(job)"]),
    (FilePersistence, "code_changed", ["self._code_changed"]),
    (FilePersistence, "software_stack_changed", ["self._software_stack_changed"]),
    (Executor, "get_job_exec_prefix", ["job"]),
    (Executor, "get_jobfailed_marker", ["job"]),
    (Executor, "cancel_jobs", ["executor_settings.cancel_cmd", "job_info.external_jobid"]),
    (Executor, "check_active_jobs", ["async def", 'aux["jobfailed"]', 'aux["jobfinished"]']),
]
ATTRIBUTES = [
    "included_stack", "is_main_process", "is_rule", "main_snakefile", "overwrite_configfiles",
    "config_settings.config", "output_settings.dryrun", "resource_settings.cores",
    "resource_settings.nodes", "deployment_settings.deployment_method", "rules", "dag",
    "persistence", "dag_settings.targets", "dag_settings.forcerun", "dag_settings.forceall",
    "dag_settings.forcetargets", "snakemake_tmp_dir",
]  # fmt: skip


@pytest.mark.parametrize(
    ("owner", "method", "parts"), USES, ids=[f"{use[0].__name__}.{use[1]}" for use in USES]
)
def test_a_method_is_as_kaspe_expects(owner, method, parts):
    source = inspect.getsource(getattr(owner, method))
    assert not [part for part in parts if part not in source]


def test_the_workflow_has_the_attributes_that_kaspe_reads(tmp_path):
    (snakefile := tmp_path / "Snakefile").write_text("rule all:\n    shell: 'true'\n")
    with SnakemakeApi(OutputSettings()) as api:
        read = api.workflow(ResourceSettings(cores=1), snakefile=snakefile, workdir=tmp_path)
        read.dag(DAGSettings())
        for path in ATTRIBUTES:
            value = read._workflow
            for name in path.split("."):
                assert hasattr(value, name), f"workflow.{path} is gone"
                value = getattr(value, name)
        [rule] = read._workflow.rules
        assert (rule.shellcmd, rule.conda_env) == ("true", None)


def test_only_the_tested_versions_are_allowed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    required = " ".join(project["dependencies"] + project["optional-dependencies"]["cluster"])
    pinned = dict(re.findall(r"(snakemake[\w-]*)==(\S+)", required))
    assert len(pinned) == 3
    assert pinned == {name: version(name) for name in pinned}


@pytest.mark.parametrize("way", ["SNAKEMAKE_PROFILE", "--profile", "--workflow-profile"])
def test_a_users_profile_adds_to_kaspes_own(tmp_path, monkeypatch, way):
    def options(*words):
        return parse_args(completed([*given, *words]))[1]

    given = [way, str(tmp_path)] if way.startswith("-") else []
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "none" if given else str(tmp_path))
    (tmp_path / "config.yaml").write_text("cores: 7")
    assert (options().cores, options().scheduler) == (7, "greedy")
    assert options("--cores", "3").cores == 3
    (tmp_path / "config.yaml").write_text("retries: 4")
    assert (options().cores, options().retries) == (options("--cores", "all").cores, 4)
