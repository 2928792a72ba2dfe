"""Other people's simulators and tables."""

import os
import shutil
import subprocess

import h5py
import numpy as np
import pytest
from agreement import assert_recovers
from scipy import stats
from toys import brief

import kaspe
from kaspe.readers.data.simulations import Wanted, open_table
from studies import ROOT, Study

CONDA = """#!/bin/sh
echo "$@" >> "$(dirname "$0")/asked.txt"
case "$1" in
  --version) echo conda 25.1.0 ;;
  *) echo '{"conda_prefix": "/", "platform": "linux-64", "get": {"channel_priority": "strict"}}' ;;
esac
"""
TABLE_MODEL = "from scipy import stats\nprior = {'p': stats.uniform()}"


@pytest.mark.long
def test_the_example_with_a_c_program(tmp_path):
    folder = shutil.copytree(
        ROOT / "examples" / "external", tmp_path / "study", ignore=shutil.ignore_patterns("results")
    )
    build = ["cc", "-O2", "-o", "simulate", "simulate.c", "-lm"]
    subprocess.run(build, cwd=folder, check=True)
    study = Study(folder)
    study.configure("decay", simulations=8000, rounds=1, **brief(250, effort=0.25, components=3))
    study.run("results/decay/kaspe.h5")
    # On a busy machine the shard is divided, and only the jobs of its parts call the program.
    logs = folder.glob("results/logs/simulate_training_set/*")
    assert any("simulated 1000 decays" in log.read_text() for log in logs)

    y, t = np.array([7.5, 5.2, 4.4, 3.1, 1.9, 1.8, 1.5, 0.7]), np.arange(1, 9)
    start, edges = np.linspace(5, 15, 300)[:, None, None], np.linspace(0.1, 0.6, 501)
    curves = start * np.exp(-np.outer((edges[1:] + edges[:-1]) / 2, t))
    exact = stats.rv_histogram((stats.norm.pdf(y, curves, 0.3).prod(2).sum(0), edges), density=True)
    assert_recovers(
        kaspe.load(folder / "results/decay/kaspe.h5").sample(20_000, 1)[:, 1], exact, 300
    )

    study.edit("simulate.c", "0.3 * normal", "0.4 * normal")
    subprocess.run(build, cwd=folder, check=True)
    assert study.run("all_simulations")["simulate_training_set"] == 1


@pytest.mark.long
def test_a_table_with_parameters_on_the_bounds(tmp_path, rng):
    theta = np.sort(np.concatenate([[0, 1], rng.random(3998)]))
    y = rng.normal(theta, 0.2)
    study = Study(
        tmp_path / "study",
        table="table.npz",
        observed=[0.5],
        methods=["kaspe", "abc"],
        rounds=2,
        kernel={"acceptance": 1},
    )
    study.write("model.py", TABLE_MODEL)
    np.savez(study.folder / "table.npz", theta=theta, y=y)
    assert "simulate_training_set" not in study.run()
    assert_recovers(study.samples()[0, :, 0], stats.truncnorm(-2.5, 2.5, 0.5, 0.2), 400)
    checks = study.checks()
    assert [
        checks[name]["status"] for name in ("abc_baseline", "posterior_predictive", "later_rounds")
    ] == ["skipped"] * 3
    assert checks["table_prior"]["status"] == "ok"

    theta[[6, 8]] = 1.5
    np.savez(study.folder / "table.npz", theta=theta, y=y)
    study.run(fails=True)
    assert "outside the prior's support: row 7, 9" in study.output


@pytest.mark.parametrize("name", ["table.csv", "table.h5"])
def test_the_other_formats_of_a_table(tmp_path, rng, name):
    theta, y = rng.random((100, 2)), rng.normal(size=(100, 2))
    y[3, 1] = np.nan
    columns = np.column_stack([np.arange(100), y[:, 0], theta[:, ::-1], y[:, 1]])
    np.savetxt(tmp_path / "table.csv", columns, delimiter=",", header=",y1,B,a,y2", comments="")
    with h5py.File(tmp_path / "table.h5", "w") as file:
        file.update(theta=theta, y=y)
    with open_table(tmp_path / name, Wanted(["a", "b"])) as found:
        np.testing.assert_array_equal(found.theta, theta)
        np.testing.assert_array_equal(found.y[()], y)


THREADS = {
    "numba": """
import numba
@numba.njit(parallel=True)
def total(x):
    return x.sum()
""",
    "torch": """
import torch
torch.set_num_threads(2)
def total(x):
    return torch.from_numpy(x).exp().sum()
""",
}


@pytest.mark.long
@pytest.mark.parametrize("library", THREADS)
def test_a_model_that_starts_threads_when_it_is_imported(tmp_path, library):
    study = Study(tmp_path, simulator={"timeout": 30}, summary="identity")
    started = f"{THREADS[library]}total(np.ones(10**6))\n"
    study.edit(
        "model.py",
        "def simulate(theta, rng):",
        f"{started}def simulate(theta, rng):\n    total(np.ones(10**6))",
    )
    assert study.simulator()
    assert study.simulator_calls() >= 3


def test_use_conda_leaves_the_jobs_where_kaspe_is_installed(study):
    """Snakemake wants a conda to ask about itself, so a stand-in notes what it is asked."""
    study.write("conda", CONDA)
    (study.folder / "conda").chmod(0o755)
    path = {"PATH": f"{study.folder}{os.pathsep}{os.environ['PATH']}"}
    (study.results / "kaspe.h5").unlink()
    ran = study.run("results/toy/kaspe.h5", "--use-conda", env=os.environ | path)
    assert ran == {"publish_posterior": 1}
    assert "create" not in (study.folder / "asked.txt").read_text()


def test_the_simulations_of_every_round_can_be_a_target(tmp_path):
    study = Study(tmp_path, simulations=400, rounds=2, kernel={"acceptance": 1})
    ran = study.run("all_simulations")
    assert (ran["simulate_training_set"], ran["train_network"]) == (2, 1)
