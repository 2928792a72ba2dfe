"""The cluster profiles, with a scheduler that is a shell script."""

import os
import shutil
import signal
import subprocess
import sys
import time
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest

from kaspe.workflow import scheduler
from studies import ROOT, Study

# It refuses a training that asked for too little memory, and kills the first pilot once it runs.
# Its jobs have ended by the time that it answers.
SCHEDULER = """
echo "$1 $2" >> submitted.txt
echo $$
if [ "$1 $2" = "train_network 4000" ]; then
  true
elif [ "$1 $2" = "pilot_acceptance_curve 2000" ]; then
  timeout --signal KILL 0.3 sh "$3" >&2 || true
else
  sh "$3" >&2 || true
fi
"""
GRID_ENGINE = """[ "$1" = -j ] || { echo 'ERROR! invalid option argument' >&2; exit 1; }; """


def on_the_cluster(study, *arguments, **options):
    study.write("submit.sh", SCHEDULER)
    return study.run(
        "results/toy/kaspe.h5",
        *("--profile", str(ROOT / "profiles" / "cluster-generic")),
        *("--cluster-generic-submit-cmd", "sh submit.sh {name} {resources.mem_mb}"),
        *("--cluster-generic-status-cmd", "echo success #"),
        *("--seconds-between-status-checks", "1", "--latency-wait", "1", *arguments),
        timeout=600,
        **options,
    )


@pytest.mark.long
def test_failed_and_killed_jobs_are_retried_with_more_memory_to_the_local_numbers(study):
    local = study.samples()
    (study.results / "kaspe.h5").unlink()
    fitting = "pilot_acceptance_curve", "kernel_weight", "train_network", "learn_likelihood"
    for step in (*fitting, "*_posterior"):
        for path in study.folder.glob(f"results/cache/{step}/*"):
            path.unlink()
    on_the_cluster(study)
    submitted = (study.folder / "submitted.txt").read_text().splitlines()
    assert [line for line in submitted if line.startswith(("pilot", "train"))] == [
        "pilot_acceptance_curve 2000",
        "pilot_acceptance_curve 4000",
        "train_network 4000",
        "train_network 8000",
    ]
    np.testing.assert_array_equal(study.samples(), local)


@pytest.mark.long
def test_a_failed_summary_leaves_its_shard(tmp_path):
    study = Study(tmp_path, simulations=500)
    study.edit("model.py", "return 1000 +", "assert len(y) < 100\n    return 1000 +")
    on_the_cluster(study, "--retries", "0", fails=True)
    assert "The summary failed" in study.output
    assert len(study.cached("simulate_training_set")) == 1


@pytest.mark.parametrize("profile", ["slurm", "cluster-generic"])
def test_a_learned_summary_in_rounds_can_be_scheduled(study, profile):
    study.configure(summary={"learned": "set"}, rounds=2)
    study.run("--profile", str(ROOT / "profiles" / profile), "--dry-run")
    assert "rule learn_summary" in study.output


@pytest.mark.parametrize(
    ("submit", "answer", "stopped"),
    [
        ("sbatch --parsable", "echo '17 main PD'", False),
        ("sbatch --parsable", "true", True),
        ("sbatch --parsable", "echo 'Unable to contact controller' >&2; false", False),
        ("qsub -V", "echo '17.head job user 0 Q workq'", False),
        ("qsub -V", "echo 'qstat: Unknown Job Id 17.head' >&2; false", True),
        ("qsub -V", GRID_ENGINE + "echo 'job_number: 17'", False),
        ("qsub -V", GRID_ENGINE + "echo 'Following jobs do not exist:' >&2; false", True),
        ("bsub", "echo '17 user EXIT normal'", True),
    ],
)
def test_the_schedulers_queue_is_asked_after_a_job(tmp_path, monkeypatch, submit, answer, stopped):
    program = tmp_path / scheduler.SUBMITTERS[submit.split()[0]]
    program.write_text(f"#!/bin/sh\n{answer}\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv(scheduler.QUEUE, "")
    flag, command, *_ = scheduler.flags_for(submit, "", "")
    assert flag == "--cluster-generic-status-cmd"
    said = subprocess.check_output(f"{command} 'Submitted job 17.head'", shell=True, text=True)
    assert said == ("success\n" if stopped else "running\n")


@pytest.mark.long
@pytest.mark.parametrize(
    ("submit", "says", "cancel"),
    [("qsub", "17", "qdel"), ("sbatch", "Submitted batch job 17", "scancel")],
)
def test_ctrl_c_cancels_the_jobs(tmp_path, submit, says, cancel):
    if cancel != "qdel" and shutil.which("qdel"):
        pytest.skip("the profile's command would reach a real scheduler")
    Study(tmp_path, simulations=500)
    (programs := tmp_path / "bin").mkdir()
    for name, text in {submit: f"echo {says}", cancel: 'echo "$@" > cancelled.txt'}.items():
        (programs / name).write_text(f"#!/bin/sh\n{text}\n")
        (programs / name).chmod(0o755)
    arguments = ["--profile", str(ROOT / "profiles" / "cluster-generic")]
    arguments += ["--cluster-generic-submit-cmd", submit, "--seconds-between-status-checks", "3"]
    with subprocess.Popen(
        [Path(sys.executable).with_name("kaspe"), "run", "--verbose", *arguments],
        cwd=tmp_path,
        env=os.environ | {"PATH": f"{programs}:{os.environ['PATH']}"},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        said = list(takewhile(lambda line: "with external jobid" not in line, process.stderr))
        time.sleep(0.5)  # Snakemake says so just before it notes the job
        process.send_signal(signal.SIGINT)
        process.communicate()
    assert (tmp_path / "cancelled.txt").exists(), "".join(said)
    assert (tmp_path / "cancelled.txt").read_text() == "17\n"
