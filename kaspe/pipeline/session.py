"""What the Snakefile calls: plan the study before the run, and give the verdicts after it."""

import atexit
import json
import shlex
import sys
from collections.abc import Mapping
from contextlib import chdir
from pathlib import Path
from typing import Any

from kaspe.checks.verdict import HEADLINES, Check
from kaspe.config.study import Study, parse_study, read_study
from kaspe.errors import KaspeError
from kaspe.pipeline import folder
from kaspe.pipeline.plan import Plan, plan_study
from kaspe.store.atomic import remove
from kaspe.store.jobs import FAILURES, PLAN, RESULTS, load_jobs, save_jobs

JOB = (
    shlex.join([sys.executable, "-P", "-m", "kaspe.pipeline.job"]) + " {threads} {log:q} {output:q}"
)


def begin(workflow: Any, config: Mapping[str, Any]) -> Plan:
    """`workflow` and `config` are the Snakefile's globals."""
    if not workflow.is_main_process:  # a cluster job, which must follow the plan that it came from
        return Plan(load_jobs(PLAN))
    try:
        study = _study(workflow, config)
        if workflow.output_settings.dryrun:
            return plan_study(study)
        folder.lock(Path.cwd())
        plan = plan_study(study)
        save_jobs(plan.jobs, PLAN)
        folder.trust_finished(plan)
        folder.withdraw_stale(plan)
        FAILURES.unlink(missing_ok=True)
    except (KaspeError, OSError) as error:
        sys.exit(f"kaspe: {error}")
    # Snakemake's own handlers stay silent when there is nothing to do, and in a module.
    atexit.register(_conclude, plan, Path.cwd())
    return plan


def _study(workflow: Any, config: Mapping[str, Any]) -> Study:
    is_module = len(workflow.included_stack) > 1
    if is_module and config:
        return parse_study(config, Path.cwd())
    # The files are read again here, because Snakemake lets a repeated key pass.
    files = [] if is_module else [Path(file) for file in workflow.overwrite_configfiles or ()]
    local, default = Path("config.yaml"), Path(workflow.main_snakefile).with_name("config.yaml")
    fallback = default if default.exists() and not local.exists() else local
    return read_study(files or [fallback], {} if is_module else workflow.config_settings.config)


def _conclude(plan: Plan, workdir: Path) -> None:
    lines = []
    with chdir(workdir):
        for experiment in plan.experiments:
            place = RESULTS / experiment
            if not folder.is_complete(plan, experiment):
                lines.append(f"\n{experiment}: no verdict yet. A full run will finish its report.")
                continue
            remove(place / folder.OUTDATED)
            diagnostics = json.loads((place / "diagnostics.json").read_text("utf-8"))
            lines.append(
                f"\n{experiment}: {diagnostics['status']}. {HEADLINES[diagnostics['status']]}"
            )
            checks = [Check(**check) for check in diagnostics["checks"]]
            lines += [f"  {check.name}: {check.message}" for check in checks if check.troubled]
            lines.append(f"  Report: {workdir / place / 'report.html'}")
        if FAILURES.exists():
            lines.append(
                f"\nkaspe stopped. Finished jobs are kept.\n{FAILURES.read_text('utf-8').rstrip()}"
            )
    print(*lines, sep="\n", file=sys.stderr)
