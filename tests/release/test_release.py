"""What kaspe 0.1 stored still opens, and what was written for it still runs.

The fixture is a study as that release left it, without its logs, pictures and true posterior.
"""

import csv
import json
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from releases import TRIAL_CALLS, calls, unpack, with_version_raised

import kaspe
from kaspe.readers.config.study import read_study
from kaspe.report.inspection import describe
from kaspe.store.storage import fetch, read, reading
from studies import Study, kaspe_command

HERE = Path(__file__).parent
RULES = """all simulate_training_set import_table learn_summary summarize summarize_observation
pilot_acceptance_curve kernel_weight train_network narrow_prior abc_baseline true_posterior
evaluate_posterior predictive_check publish_posterior tabulate plot write_report"""


@pytest.fixture
def stored(tmp_path):
    return Study(unpack(tmp_path / "study", "study_0.1"))


@pytest.fixture
def counted(tmp_path):
    """One experiment of two rounds, whose simulator counts its calls."""
    return unpack(tmp_path / "study", "counted_0.1")


def test_its_files_open_whole(stored):
    files = list(stored.folder.glob("results/*/**/*.h5"))
    assert len(files) > 40
    for path in files:
        with reading(path) as file:
            assert fetch(file)["format_version"] == 1
    assert "warning" in describe(str(stored.folder / "results" / "own"))
    for name in ("own", "built_in"):
        folder = stored.folder / "results" / name
        posterior, rows = kaspe.load(folder), csv.DictReader((folder / "summary.csv").open())
        np.testing.assert_allclose(posterior.summary()["sd"], [float(row["sd"]) for row in rows])
        assert posterior.checks == json.loads((folder / "diagnostics.json").read_text())["checks"]
        assert (posterior.verdict, posterior.error) == ("warning", None)


def lacking(study):
    """The simulations that each experiment would have to make."""
    attempts = {name: course.attempt for name, course in study.prepared().courses.items()}
    return {name: sum(x.store.lacking(*own) for own in x.shards()) for name, x in attempts.items()}


@pytest.mark.long
def test_its_simulations_are_reused_in_every_round(stored):
    shards = {path: path.read_bytes() for path in stored.cached("simulate_training_set")}
    assert len(shards) == 3
    assert lacking(stored) == {"own": 0, "built_in": 0}
    assert stored.run("results/own/kaspe.h5", "results/own/simulations.h5")["publish_posterior"]
    assert {path: path.read_bytes() for path in shards} == shards
    then = {row.tobytes() for path in shards for row in read(path, "theta", np.ndarray)}
    with h5py.File(stored.folder / "results" / "own" / "simulations.h5") as file:
        assert {row.tobytes() for row in file["theta"][()]} <= then


def test_its_table_of_one_round_is_not_left_for_automatic_rounds(stored):
    """The first of its two rounds is such a table."""
    stored.edit("model.py", "def summarize", "def unused")
    own = {"model": "model.py", "observed": "observed.csv", "simulations": 300}
    stored.write("config.yaml", json.dumps({"experiments": {"own": own}}))
    assert lacking(stored) == {"own": 0}
    stored.configure("own", simulations=600)
    assert lacking(stored) == {"own": 300}  # a larger budget goes on from it, with a search
    assert stored.attempt("own").searches


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("offsets.txt", "0.1", "0.2"),
        ("model.py", "    return OFF", "    assert len(theta)\n    return OFF"),
    ],
    ids=["its numbers", "only its code"],
)
def test_but_not_if_the_model_has_changed(stored, file, old, new):
    stored.edit(file, old, new)
    assert lacking(stored) == {"own": 600, "built_in": 0}


@pytest.mark.parametrize("function", ["experiment.versions.replacing", "store.migration.hard_link"])
def test_a_migration_that_is_interrupted_loses_nothing(stored, monkeypatch, function):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(f"kaspe.{function}", interrupt)
        stored.prepared()
    assert lacking(stored) == {"own": 0, "built_in": 0}


def test_a_program_with_every_public_name_runs(stored):
    program = [sys.executable, "-W", "ignore", HERE / "program.py"]
    subprocess.run(program, cwd=stored.folder, check=True)


def test_a_config_with_every_key_is_accepted():
    experiments = read_study([HERE / "every_key.yaml"]).experiments
    assert experiments["first"].kernel.acceptance == 0.5
    assert experiments["second"].summary.features == 3


def test_every_rule_command_and_flag_is_there(stored):
    def command(line):
        return kaspe_command(*line.split(), cwd=stored.folder)

    assert set(RULES.split()) <= set(re.findall(r"^\w+", command("run --list-rules"), re.MULTILINE))
    assert command("--version").strip() == kaspe.__version__
    assert "new" in command("init new")
    assert "samples (1, 10000, 2)" in command("inspect results/own/kaspe.h5")
    command("export results/own/kaspe.h5 draws.csv")
    assert (stored.folder / "draws.csv").read_text().startswith("replicate,draw,mu,sigma\n")
    assert "unused" in command("clean --configfile config.yaml --delete")
    assert len(list(stored.folder.glob("results/cache/simulate*/*"))) == 3


@pytest.mark.long
def test_every_command_works_before_the_first_run(counted):
    """Those that only look change nothing, so their order cannot matter."""

    def command(line):
        return kaspe_command(*line.split(), cwd=counted)

    def contents():
        files = (path for path in counted.glob("results/**/*") if "locks" not in path.parts)
        return {path: path.read_bytes() for path in files if path.is_file()}

    before = contents()
    assert "unused" in command("clean")
    command("run --dry-run")
    assert "digraph" in command("run --dag")
    assert "results/narrowed/kaspe.h5" in command("run --summary")
    assert "train_network" in command("inspect narrowed")
    command("export narrowed draws.csv")
    assert contents() == before
    command("clean --delete")
    assert all(path.exists() for path in before if "simulate_training_set" in path.parts)
    command("run all_simulations --cores 1")


def test_a_dry_run_finds_the_simulations_that_a_run_would(stored):
    planned = kaspe_command("run", "own", "--dry-run", "--verbose", cwd=stored.folder)
    assert "train_network" in planned
    assert "own: all 600 simulations are cached." in planned


def test_its_study_simulates_nothing_with_place_round_raised(counted, tmp_path):
    before, later = calls(counted), with_version_raised("place_round", tmp_path / "later")
    results = (f"results/narrowed/{name}" for name in ("kaspe.h5", "diagnostics.json"))
    kaspe_command("run", *results, "--cores", "1", cwd=counted, **later)
    assert calls(counted) - before <= TRIAL_CALLS
    assert kaspe.load(counted / "results" / "narrowed").checks
