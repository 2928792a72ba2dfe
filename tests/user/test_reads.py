"""The keys of the simulations follow all that a model reads."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

from kaspe.store.user.sources import variables
from kaspe.store.user.syntax import code_digest
from studies import ROOT, Study

READER = """
import os, sys
from pathlib import Path
import h5py, numpy as np, pandas as pd
import kaspe

prior = kaspe.Prior(["theta"], lambda n, rng: rng.normal(0, 1, n), lambda x: -x[:, 0] ** 2 / 2)
os.environ.setdefault("PLATFORM", "cpu")
CUT = 1
OPENED = np.loadtxt(Path(__file__).with_name("opened.txt"))

def simulate(theta, rng):
    sys.path.append("../elsewhere")
    import late
    query = pd.eval("CUT")
    with h5py.File("stored.h5") as file:
        shift = file["x"][()] + OPENED + late.SHIFT + float(os.getenv("SHIFT", 0))
    shift += query + len(list(Path("listed").glob("*.txt")))
    if len(theta) > 20:
        shift += float(Path("results/rare.txt").read_text())
    Path("scratch.txt").write_text(str(rng.random()))
    Path("scratch.txt").read_text()
    return theta + shift + rng.normal(size=(len(theta), 4))
"""


@pytest.fixture
def reader(tmp_path):
    study = Study(tmp_path / "project" / "study", files=["declared"], simulations=500, rounds=1)
    for folder in ("../elsewhere", "../linked", "declared", "listed", "results"):
        (study.folder / folder).mkdir()
    (study.folder / "declared" / "link").symlink_to("../../linked")
    study.write("model.py", READER)
    study.write("../elsewhere/late.py", "SHIFT = 0")
    for name in ("opened.txt", "results/rare.txt", "../linked/file.txt"):
        study.write(name, "0")
    store(study, 0)
    return study


def store(study, value):
    with h5py.File(study.folder / "stored.h5", "w") as file:
        file["x"] = value


@pytest.mark.long
def test_each_kind_of_input_counts_and_going_back_costs_nothing(reader, monkeypatch):
    seen = [reader.simulator()]
    edits = {
        "a constant in a string": lambda: reader.edit("model.py", "CUT = 1", "CUT = 2"),
        "a late module": lambda: reader.write("../elsewhere/late.py", "SHIFT = 1"),
        "a linked folder": lambda: reader.write("../linked/file.txt", "1"),
        "an opened file": lambda: reader.write("opened.txt", "1"),
        "a file that compiled code opens": lambda: store(reader, 1),
        "a listed folder": lambda: reader.write("listed/new.txt", ""),
        "a variable": lambda: monkeypatch.setenv("SHIFT", "1"),
    }
    for name, edit in edits.items():
        edit()
        seen.append(reader.simulator())
        assert seen[-1] not in seen[:-1], name

    monkeypatch.delenv("SHIFT")
    monkeypatch.setenv("UNREAD", "1")
    reader.write("../elsewhere/late.py", "SHIFT = 1  # a comment")
    os.utime(reader.folder / "opened.txt")
    reader.write("scratch.txt", "as the last trial left it")
    assert reader.simulator() == seen[-2]


def test_a_copy_has_the_same_keys_but_reads_its_own_files(reader, tmp_path):
    before = reader.simulator()
    shutil.copytree(reader.folder.parent, tmp_path / "copy", symlinks=True)
    copy = Study(tmp_path / "copy" / "study")
    assert copy.simulator() == before
    copy.write("opened.txt", "1")
    assert copy.simulator() != before


def test_what_only_a_real_job_reads_counts_too_and_no_simulation_is_deleted(reader):
    assert reader.run("all_simulations")["simulate_training_set"] == 1
    [shard], [before] = reader.cached("simulate_training_set"), reader.cached("probe_model")
    assert reader.simulator() == before.stem
    reader.write("results/rare.txt", "1")
    assert reader.simulator() != before.stem
    assert shard.exists()


def test_numba_compiles_again_when_a_callee_changes(tmp_path):
    study = Study(tmp_path, summary="identity")
    study.write("noise.py", "import numba\nSD = 0\n@numba.njit(cache=True)\ndef shift(): return 1.")
    study.edit("model.py", "def simulate", "import numba, noise\ndef simulate")
    study.edit("model.py", "return theta +", "return cached() +")
    study.edit(
        "model.py",
        "def summ",
        "@numba.njit(cache=True)\ndef cached(): return noise.shift()\ndef summ",
    )
    for shift in (1, 2):
        study.edit("noise.py", "return 1.", f"return {shift}.")
        with h5py.File(study.attempt().problem.trial) as file:
            assert set(file["trial/example"][()].ravel()) == {shift}


def test_an_installed_package_counts_by_its_behaviour_alone(tmp_path, monkeypatch):
    study, packages = Study(tmp_path / "study"), tmp_path / "packages"
    (packages / "solver-1.0.dist-info").mkdir(parents=True)
    (packages / "solver.py").write_text("SD = 2")
    (packages / "solver-1.0.dist-info" / "RECORD").write_text("solver.py,,")
    monkeypatch.setenv("PYTHONPATH", str(packages))
    study.edit("model.py", "from noise", "from solver")
    before = study.simulator()
    (packages / "solver.py").write_text("SD = 2; FASTER = True")
    assert study.simulator() == before
    (packages / "solver.py").write_text("SD = 3")
    assert study.simulator() != before


def test_a_variables_value_is_never_stored(monkeypatch):
    monkeypatch.setenv("PASSWORD", "swordfish")
    assert "swordfish" not in repr(variables(["PASSWORD"]))


def other_pythons():
    found = [shutil.which(f"python3.{minor}") for minor in (12, 13)]
    found += Path.home().glob(".pyenv/versions/3.1[23].*/bin/python")
    return [p for p in found if p and not subprocess.run([p, "-V"], capture_output=True).returncode]


def test_every_python_gives_the_digest_of_kaspe_0_1():
    sample, expected = ROOT / "tests" / "fixtures" / "syntax.txt", "919afecbc734f76dd74b"
    assert code_digest(sample) == expected
    program = "import sys, pathlib, kaspe.store.user.syntax as s;"
    program += "print(s.code_digest(pathlib.Path(sys.argv[1])))"
    for python in {sys.executable, *other_pythons()}:
        command = [python, "-B", "-c", program, sample]
        assert subprocess.check_output(command, cwd=ROOT, text=True).strip() == expected, python
