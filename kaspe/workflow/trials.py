"""Try the user's code before the first job, in a process apart from Snakemake's."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

from kaspe.errors import KaspeError
from kaspe.stages.task import Task
from kaspe.store.folders import LOGS
from kaspe.store.user.files import FileCode
from kaspe.workflow.client import COMMAND
from kaspe.workflow.job import write_code
from kaspe.workflow.serving import ONE_THREAD


def perform_apart(task: Task) -> None:
    assert isinstance(task.code, FileCode)
    log = task.root / LOGS / task.stage.name / f"{task.key}.log"
    files = {role: list(map(str, paths)) for role, paths in task.inputs.items()}
    values = {"files": files, "trial": {"root": str(task.root), "key": task.key}, **task.settings}
    with tempfile.TemporaryDirectory() as folder:
        write_code(code := Path(folder, "code.json"), task.code, {})
        result = subprocess.run(
            [*COMMAND, task.stage.import_name, code, "1", log, task.output],
            input="\n".join(f"{name}={json.dumps(value)}" for name, value in values.items()),
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | ONE_THREAD,
            check=False,
        )
    if result.returncode or not task.output.exists():
        raise KaspeError(
            result.stderr.strip()
            or f"The model ended its process with status {result.returncode}. See {log}."
        )
