import csv
import os
import resource
import signal
import subprocess
import time

import numpy as np
import pytest
from toys import REPLAYED

from studies import Study, kaspe_command

BOTH = ("results/toy/kaspe.h5", "results/toy/abc.h5")
# While the file `slow` exists the simulator dawdles, so that a test can catch it at work.
DAWDLE = """def simulate(theta, rng):
    import os, time
    time.sleep(0.1 * os.path.exists("slow"))"""


def interrupt(study, pattern, how, *targets, send=os.killpg):
    """Start a run, and signal it and its jobs as soon as a file like this appears."""
    process = subprocess.Popen(
        study.command(*targets, cores=1),
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        # A shell's background job ignores Ctrl-C, and so would the run that it starts.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        while not any(study.folder.glob(f"results/cache/{pattern}")):
            assert process.poll() is None, f"the run ended before {pattern} appeared"
            time.sleep(0.01)
    finally:
        if process.poll() is None:
            send(process.pid, how)
        process.wait()
    assert process.returncode != 0, f"{how.name} did not stop the run"


def log_text(study, rule):
    return "".join(path.read_text() for path in study.folder.glob(f"results/logs/{rule}/*"))


@pytest.mark.long
def test_killed_in_simulation_training_and_abc(tmp_path):
    settings = {"methods": ["kaspe", "abc"], "kernel": {"acceptance": "auto"}}
    broken, whole = Study(tmp_path / "broken", **settings), Study(tmp_path / "whole", **settings)
    for study in (broken, whole):
        study.edit("model.py", "def simulate(theta, rng):", DAWDLE)
    whole.run(*BOTH, cores=2)

    broken.write("slow", "")
    interrupt(broken, "simulate_training_set/.*.part", signal.SIGKILL, *BOTH)
    interrupt(broken, "summarize/*.h5", signal.SIGINT, *BOTH)
    interrupt(broken, "checkpoints/*/ABC.h5", signal.SIGKILL, BOTH[1])
    interrupt(broken, "checkpoints/*/*kernel*.h5", signal.SIGKILL, BOTH[0])
    (broken.folder / "slow").unlink()
    assert "simulate_training_set" not in broken.run(*BOTH, cores=1)
    for rule, method in (("train_network", "kaspe"), ("abc_baseline", "abc")):
        assert "resuming from a checkpoint" in log_text(broken, rule)
        np.testing.assert_array_equal(broken.samples(method), whole.samples(method))


@pytest.mark.long
def test_killed_on_the_way_to_a_target_error(finished, tmp_path):
    study = Study(tmp_path, simulations={"error": 0.001, "at_most": 3000})
    interrupt(study, "simulations/*/*/2000-3000.*.h5", signal.SIGKILL)  # of the second rung
    assert not (study.results / "kaspe.h5").exists()
    said = kaspe_command("run", cwd=study.folder)
    assert "the cap of 3,000 simulations was reached" in said
    assert "the cap of 3,000" in (study.results / "report.html").read_text()
    np.testing.assert_array_equal(study.samples(), finished.samples())
    assert 3000 < study.simulator_calls() < 3200  # the checks make the rest
    assert kaspe_command("clean", cwd=study.folder).startswith("0 unused")
    assert not study.run()

    study.configure(simulations={"error": 0.9})
    assert "train_network" not in study.run()
    assert "is met: 2,000 simulations" in study.output
    [row] = csv.DictReader((study.results / "metrics.csv").read_text().splitlines())
    assert row["simulations"] == "2000"


@pytest.mark.long
def test_a_job_that_outlives_snakemake_is_kept_and_the_run_goes_on(tmp_path):
    study = Study(tmp_path, simulations=2000)
    study.edit("model.py", "def simulate(theta, rng):", DAWDLE)
    study.write("slow", "")
    interrupt(study, "simulate_training_set/.*.part", signal.SIGKILL, BOTH[0], send=os.kill)
    deadline = time.monotonic() + 120
    while not any(study.folder.glob("results/cache/simulate_training_set/*.h5")):
        assert time.monotonic() < deadline, "the job did not outlive Snakemake"
        time.sleep(0.05)
    (study.folder / "slow").unlink()
    calls = study.simulator_calls()
    assert study.fit()["publish_posterior"] == 1
    assert study.simulator_calls() == calls + REPLAYED
    assert "toy: no verdict yet" in study.output


@pytest.mark.long
def test_a_full_disk_and_then_two_runs_at_once(finished, tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    study = Study(tmp_path / "study")
    study.fit(fails=True, preexec_fn=small_disk)
    assert "The disk is full" in study.output[-400:]
    runs = [
        subprocess.Popen(study.command(BOTH[0]), stderr=subprocess.PIPE, text=True)
        for _ in range(2)
    ]
    outputs = [run.communicate()[1] for run in runs]
    assert [run.returncode for run in runs] == [0, 0]
    assert sum("Rule: train_network" in output for output in outputs) == 1
    np.testing.assert_array_equal(study.samples(), finished.samples())


def test_a_damaged_cache_file_is_named_and_can_be_rebuilt(study):
    shard = (study.results / "stages" / "summarize.replicate0.round1.shard0.h5").resolve()
    shard.write_bytes(shard.read_bytes()[:5000])
    study.configure(kernel={"acceptance": 0.4})
    study.fit(fails=True)
    assert f"{shard.name} is damaged" in study.output
    shard.unlink()
    ran = study.fit()
    assert (ran["summarize"], ran["simulate_training_set"], ran["train_network"]) == (1, 0, 1)
