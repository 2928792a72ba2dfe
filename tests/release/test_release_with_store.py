"""What kaspe 0.2 stored once it had the store of simulations still opens, and is still reused.

In its study, `path` has automatic rounds and an unobserved output. `herd` is a population in two
rounds, whose condition is written 1.0, 2.0, 3.0.
"""

import h5py
import numpy as np
import pandas as pd
import pytest
from releases import TRIAL_CALLS, calls, unpack

import kaspe
from kaspe.store.storage import fetch, reading
from studies import kaspe_command

FIGURES = ["mean", "sd", "q2.5", "q50", "q97.5"]


@pytest.fixture
def stored(tmp_path):
    return unpack(tmp_path / "study", "study_0.2_store", "study_0.2_store_fits")


def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv")[FIGURES].to_numpy()


def simulations(stored, name):
    with h5py.File(stored / "results" / name / "simulations.h5") as file:
        return {array: file[array][()] for array in ("theta", "y", "round")}


def test_its_files_open_whole(stored):
    files = list(stored.glob("results/**/*.h5"))
    assert len(files) > 70
    for path in files:
        with reading(path) as file:
            assert fetch(file)["format_version"] == 2
    assert all(simulations(stored, name)["round"].max() > 1 for name in ("path", "herd"))


def test_load_gives_its_unobserved_output(stored):
    posterior = kaspe.load(folder := stored / "results" / "path")
    np.testing.assert_allclose(posterior.summary()[FIGURES], table(folder, "summary"))
    np.testing.assert_allclose(posterior.unobserved["later"][FIGURES], table(folder, "unobserved"))
    assert posterior.verdict == "warning"
    assert posterior.sample(10_000, 0).mean() == pytest.approx(1.2, abs=0.06)


def test_load_gives_its_population(stored):
    posterior = kaspe.load(folder := stored / "results" / "herd")
    np.testing.assert_allclose(posterior.summary()[FIGURES], table(folder, "summary"))
    assert list(posterior.subjects) == ["a", "b", "c"]
    subjects = pd.concat(subject.summary() for subject in posterior.subjects.values())
    np.testing.assert_allclose(subjects[FIGURES], table(folder, "subjects"))
    assert posterior.verdict == "ok"


@pytest.mark.long
def test_its_study_keeps_its_simulations(stored):
    before, then = calls(stored), {name: simulations(stored, name) for name in ("path", "herd")}
    files = ("diagnostics.json", "simulations.h5")
    targets = [f"results/{name}/{file}" for name in then for file in files]
    kaspe_command("run", *targets, "--cores", "1", cwd=stored)
    assert calls(stored) - before <= 3 * TRIAL_CALLS  # with an unobserved output, a model has two
    np.testing.assert_equal({name: simulations(stored, name) for name in then}, then)
