"""Local jobs are forked from one server, and behave as if each had started an interpreter."""

import json
import os
import signal
import subprocess
import time

import h5py
import numpy as np
import psutil
import pytest

from studies import Study

SIMULATE = ["all_simulations"]
NOTE = """import json, os, sys, time
with open("imports.txt", "a") as file:
    forked = "server.py" in sys.argv[0]
    print(json.dumps([forked, os.getpid(), os.getppid()]), file=file)

def simulate(theta, rng):
    if os.path.exists("slow"):
        time.sleep(0.1)"""


def noting(folder, **settings):
    study = Study(folder, **settings)
    study.edit("model.py", "def simulate(theta, rng):", NOTE)
    return study


def imports(study):
    return [json.loads(line) for line in (study.folder / "imports.txt").read_text().splitlines()]


def simulated(study):
    shards = sorted(study.folder.glob("results/cache/simulate_training_set/*.h5"))
    return np.concatenate([h5py.File(shard)["y"][()] for shard in shards])


@pytest.mark.long
def test_each_job_is_a_fresh_fork_with_the_numbers_of_an_interpreter(tmp_path):
    forked, apart = noting(tmp_path / "forked"), noting(tmp_path / "apart")
    forked.run(*SIMULATE)
    apart.run(*SIMULATE, env=os.environ | {"KASPE_SERVER": "off"})
    were_forked, jobs, [server, *others] = zip(*imports(forked), strict=True)
    assert all(were_forked) and len(set(jobs)) == len(jobs) >= 3 and set(others) == {server}
    assert not psutil.pid_exists(server)
    assert not any(was_forked for was_forked, *_ in imports(apart))
    np.testing.assert_array_equal(simulated(forked), simulated(apart))


def test_a_users_module_is_not_hidden_by_one_that_the_server_has_imported(tmp_path):
    study = noting(tmp_path)
    study.write("yaml.py", "SD = 2")
    study.edit("model.py", "from noise", "from yaml")
    assert study.run(*SIMULATE)["simulate_training_set"]


@pytest.mark.parametrize(
    ("send", "how"),
    [(os.killpg, signal.SIGINT), (os.killpg, signal.SIGKILL), (os.kill, signal.SIGKILL)],
    ids=["Ctrl-C", "kill the group", "kill Snakemake"],
)
def test_no_process_is_left_behind(tmp_path, tmp_path_factory, send, how):
    study, temporary = noting(tmp_path, simulations=2000), tmp_path_factory.mktemp("t")
    study.write("slow", "")
    run = subprocess.Popen(
        study.command(*SIMULATE),
        stderr=subprocess.DEVNULL,
        env=os.environ | {"TMPDIR": str(temporary)},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not any(tmp_path.glob("results/cache/simulate_training_set/.*.part")):
        assert run.poll() is None
        time.sleep(0.01)
    [address] = temporary.glob("kaspe-*/jobs")
    assert address.parent.stat().st_mode & 0o777 == 0o700
    family = psutil.Process(run.pid).children(recursive=True)
    send(run.pid, how)
    assert run.wait()
    while any(map(is_alive, family)):
        time.sleep(0.05)
    assert address.exists() == ((send, how) == (os.killpg, signal.SIGKILL))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
