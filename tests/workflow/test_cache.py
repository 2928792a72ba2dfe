"""What runs again after each kind of change."""

import os
import shutil
import subprocess
from collections import Counter

import numpy as np
import pytest
import yaml
from toys import REPLAYED

from studies import EXPERIMENT, Study, assert_same_as_in_a_notebook

ALL = ("kaspe", "mdn", "abc")
FINISH = {"evaluate_posterior", "publish_posterior"}
FROM_TRAINING = {"train_network", "learn_likelihood", "refine_posterior", *FINISH}
FROM_WEIGHTS = {"kernel_weight", *FROM_TRAINING}
FROM_PILOT = {"pilot_acceptance_curve", "learn_value_likelihood", "find_misfit", *FROM_WEIGHTS}
FROM_SUMMARIES = {"summarize", *FROM_PILOT}
EVERYTHING = {"simulate_training_set", *FROM_SUMMARIES}


def test_changes_that_mean_nothing_compute_nothing(study):
    calls = study.simulator_calls()
    study.edit("model.py", "def simulate", "# A comment.\n\ndef simulate")
    config = yaml.safe_load((study.folder / "config.yaml").read_text())
    config["experiments"]["toy"] = dict(reversed(config["experiments"]["toy"].items()))
    study.write("config.yaml", yaml.safe_dump(config, sort_keys=False))
    for path in study.folder.glob("*.*"):
        os.utime(path)
    assert not study.run(cores=1)
    shutil.rmtree(study.folder / ".snakemake")
    assert not study.run()
    assert study.simulator_calls() == calls + 2 * REPLAYED
    assert "toy: " in study.output  # the verdict is given all the same


def test_a_new_bandwidth_and_back(study):
    before, mdn = study.samples(), (study.results / "mdn.h5").stat()
    study.configure(kernel={"bandwidth": 0.6})
    assert study.pending(*ALL) == study.fit(*ALL) == dict.fromkeys(FROM_WEIGHTS, 1)
    assert not np.array_equal(study.samples(), before)
    assert (study.results / "mdn.h5").stat().st_mtime_ns == mdn.st_mtime_ns
    assert not (study.results / "report.html").exists()  # it would be stale

    shutil.rmtree(study.folder / ".snakemake")
    study.configure(kernel={"acceptance": 0.5})
    cached = study.cached("*")
    study.fit(*ALL)
    assert study.cached("*") == cached
    np.testing.assert_array_equal(study.samples(), before)


@pytest.mark.parametrize("flags", [[], ["--rerun-triggers", "mtime"]], ids=["lost", "ignored"])
def test_new_settings_count_even_if_snakemake_has_no_records(study, flags):
    before, shards = study.samples(), study.cached("s*")
    study.configure(kernel={"acceptance": 0.3})
    if not flags:
        shutil.rmtree(study.folder / ".snakemake")
    (study.results / ".keys.json").unlink()
    for path in (own := [study.results / "mine.h5", study.results / "stages" / "mine.h5"]):
        path.touch()
    study.run("results/toy/kaspe.h5", *flags)
    assert not np.array_equal(study.samples(), before)
    assert study.cached("s*") == shards
    assert all(path.exists() for path in own)


def test_touching_does_not_make_a_stale_fit_current(study):
    before = study.samples()
    study.configure(kernel={"acceptance": 0.3})
    subprocess.run(study.command("--touch"), capture_output=True)
    study.fit()
    assert not np.array_equal(study.samples(), before)


def test_nor_does_copying_the_results_of_other_settings_in(study, tmp_path):
    before, elsewhere = study.samples(), study.copy(tmp_path / "elsewhere")
    elsewhere.configure(kernel={"acceptance": 0.3})
    elsewhere.fit()
    shutil.rmtree(study.folder / "results")
    shutil.copytree(elsewhere.folder / "results", study.folder / "results", symlinks=True)
    study.fit()
    np.testing.assert_array_equal(study.samples(), before)


def test_what_was_made_from_a_failed_jobs_earlier_result_is_not_published(study):
    before = study.samples()
    study.configure(kernel={"acceptance": 0.3})
    weights = "results/toy/stages/kernel_weight.kaspe.replicate0.round1.h5"
    study.run("--cleanup-metadata", weights)  # as Snakemake leaves a job that has failed
    (study.folder / weights).unlink()
    assert set(study.fit()) == FROM_WEIGHTS
    assert not np.array_equal(study.samples(), before)


def test_a_new_summary_in_the_models_file(study):
    calls = study.simulator_calls()
    study.edit("model.py", "y.mean(1)", "np.median(y, axis=1)")
    assert set(study.fit()) == FROM_SUMMARIES
    assert study.simulator_calls() == calls + REPLAYED


def test_a_new_observation(study):
    study.edit("observed.csv", "0.5", "0.6")
    os.utime(study.folder / "observed.csv", (0, 0))
    assert set(study.fit()) == FROM_PILOT


def test_new_network_settings(study):
    study.configure(network={"width": 8})
    assert study.pending("kaspe", "abc") == dict.fromkeys(FROM_TRAINING, 1)


def test_new_abc_settings(study):
    study.configure(abc={"chains": 4})
    assert study.pending(*ALL) == dict.fromkeys({"abc_baseline", *FINISH}, 1)


@pytest.mark.long
def test_more_simulations_make_only_the_new_ones(study, tmp_path):
    calls = study.simulator_calls()
    study.configure(simulations=5500)
    ran = study.fit()
    assert set(ran) == EVERYTHING
    assert ran["simulate_training_set"] == ran["summarize"] == 2
    assert study.simulator_calls() - calls == 2500 + REPLAYED
    fresh = Study(tmp_path / "fresh", simulations=5500)
    fresh.fit(cores=1)
    np.testing.assert_array_equal(study.samples(), fresh.samples())


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("model.py", "theta + SD", "theta - SD"),
        ("model.py", "normal(0, 1, n)", "normal(0, 1.1, n)"),
        ("noise.py", "2", "3"),
        ("extra.txt", "1", "2"),
    ],
    ids=["simulator", "prior", "local module", "declared file"],
)
def test_a_new_model_makes_everything_again(study, file, old, new):
    study.edit(file, old, new)
    assert set(study.pending()) == EVERYTHING


def test_a_module_from_elsewhere_counts_too(tmp_path):
    study = Study(tmp_path / "study")
    (study.folder / "noise.py").rename(tmp_path / "noise.py")
    study.edit("model.py", "import kaspe", "import kaspe, sys\nsys.path.append('..')")
    before = study.simulator()
    assert study.simulator() == before
    (tmp_path / "noise.py").write_text("SD = 3")
    assert study.simulator() != before


def test_a_second_experiment_shares_the_table(study):
    study.configure("other", **EXPERIMENT | {"observed": [0, 0, 1, 0]})
    shards, calls = study.cached("s*"), study.simulator_calls()
    study.run("results/other/kaspe.h5")
    assert (study.cached("s*"), study.simulator_calls()) == (shards, calls + REPLAYED)


def test_a_dry_run_shows_the_work_and_moves_nothing(study):
    study.configure(kernel={"acceptance": 0.3})
    study.run("--dry-run")
    assert "rule train_network" in study.output
    assert (study.results / "report.html").exists()


@pytest.mark.long
def test_a_learned_summary_outlives_a_new_bandwidth_and_is_refitted_in_rounds(study):
    study.configure(
        summary={"learned": "set", "max_steps": 500}, shard_size=3000, methods=["kaspe"]
    )
    assert study.fit()["learn_summary"] == 1
    study.configure(kernel={"acceptance": 0.3})
    assert set(study.pending()) == FROM_WEIGHTS
    study.configure(simulations=6000, rounds=2)
    before = study.cached("*")
    study.run("results/toy/kaspe.h5", "results/toy/diagnostics.json")
    new = Counter(path.parent.name for path in study.cached("*") - before)
    assert new["simulate_training_set"] == new["learn_summary"] == new["narrow_prior"] == 1
    assert "outside the last round's region" in study.checks()["rounds"]["message"]
    settings = {"simulations": 6000, "rounds": 2, "kernel": {"acceptance": 0.3}}
    assert_same_as_in_a_notebook(study, summary={"learned": "set", "max_steps": 500}, **settings)
