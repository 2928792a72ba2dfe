"""Run the quick stages that planning waits for, in a process apart from Snakemake's."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from kaspe.errors import KaspeError
from kaspe.pipeline.job import run
from kaspe.store.jobs import RESULTS, Job, load_jobs, save_jobs
from kaspe.store.sources import Source, has_changed
from kaspe.store.storage import read


def settle(job: Job) -> list[Source]:
    """Run the job unless its file is current. Returns the further modules that it used."""
    output = Path(job.output)
    if not output.exists() or any(map(has_changed, _modules(output))):
        with tempfile.TemporaryDirectory() as folder:
            save_jobs({job.output: job}, Path(folder, "job.json"))
            result = subprocess.run(
                [sys.executable, "-P", "-m", __name__, str(Path(folder, "job.json"))],
                stderr=subprocess.PIPE,
                text=True,
                env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
                check=False,
            )
        if result.returncode:
            raise KaspeError(
                result.stderr.strip()
                or f"The model ended its process with status {result.returncode}. See {_log(job)}."
            )
    return _modules(output)


def _modules(output: Path) -> list[Source]:
    return json.loads(read(output, "modules", str))


def _log(job: Job) -> Path:
    return RESULTS / "logs" / job.stage / f"{job.key}.log"


if __name__ == "__main__":
    [only] = load_jobs(Path(sys.argv[1])).values()
    sys.exit(run(only, _log(only)))
