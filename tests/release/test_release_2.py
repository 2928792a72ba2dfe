"""What kaspe 0.2 stored still opens, and what was written for it still runs.

In its study, `wide` has automatic rounds, `whole` a discrete parameter and a summary, `sites` many
data sets and `trials` conditions. `which` compares the first two.
"""

import csv
import json
import re
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from releases import TRIAL_CALLS, calls, unpack, with_version_raised

import kaspe
from kaspe.readers.config.study import read_study
from kaspe.store.storage import fetch, reading
from studies import kaspe_command

HERE = Path(__file__).parent
RULES = """all simulate_training_set import_table place_round choose_summary
learn_summary summarize summarize_observation pilot_acceptance_curve kernel_weight train_network
narrow_prior refine_posterior judge_budget abc_baseline true_posterior evaluate_posterior
predictive_check publish_posterior tabulate plot write_report weigh_model compare_models
tabulate_comparison"""
FOLDERS = ["wide", "whole", "sites", "trials", "which"]


@pytest.fixture
def stored(tmp_path):
    return unpack(tmp_path / "study", "study_0.2", "study_0.2_fits")


@pytest.fixture(params=["as it is", "place_round raised"])
def environment(request, tmp_path):
    raised = request.param != "as it is"
    return with_version_raised("place_round", tmp_path / "later") if raised else {}


def python(script, cwd, **variables):
    return kaspe_command("-W", "ignore", script, cwd=cwd, program=sys.executable, **variables)


def test_its_files_open_whole(stored):
    files = list(stored.glob("results/*/**/*.h5"))
    assert len(files) > 100
    for path in files:
        with reading(path) as file:
            assert fetch(file)["format_version"] == 2


def test_its_rounds_were_cut_and_aimed(stored):
    """Or the tests of reuse would prove little."""
    with h5py.File(max(stored.glob("results/wide/stages/place_round*"))) as file:
        assert file["depth"][-1] > 0
        assert file["aimed"][-1]


@pytest.mark.parametrize(
    ("name", "dataset"),
    [
        ("wide", None),
        ("whole", None),
        ("sites", "north"),
        ("sites", "south"),
        ("trials", "s1"),
        ("trials", "s2"),
    ],
)
def test_load_gives_its_figures_and_checks(stored, name, dataset):
    folder = stored / "results" / name
    posterior = kaspe.load(folder, dataset=dataset)
    rows = csv.DictReader((folder / "summary.csv").read_text().splitlines())
    rows = {row["parameter"]: row for row in rows if row.get("dataset") == dataset}
    summary = posterior.summary()
    assert list(summary.index) == list(rows)
    for parameter, row in rows.items():
        for column in row.keys() - {"dataset", "method", "replicate", "parameter"}:
            then = float(row[column] or "nan")
            np.testing.assert_allclose(summary.loc[parameter, column], then, rtol=1e-5)

    diagnostics = json.loads((folder / "diagnostics.json").read_text("utf-8"))
    own = diagnostics["datasets"][dataset] if dataset else diagnostics
    assert (posterior.verdict, posterior.checks) == (own["status"], own["checks"])
    np.testing.assert_allclose(posterior.error, list(own["error"].values()), atol=1e-3)

    # The figures above come from the stored draws, and these from the stored density.
    draws, first = posterior.sample(10_000, 0)[:, 0], summary.iloc[0]
    assert draws.mean() == pytest.approx(first["mean"], abs=0.1 * first["sd"])
    assert draws.std() == pytest.approx(first["sd"], rel=0.1)


@pytest.mark.long
def test_its_study_simulates_nothing(stored, environment):
    """As far as the verdicts, which rest on every job that can simulate."""
    before, verdicts = calls(stored), [f"results/{name}/diagnostics.json" for name in FOLDERS]
    # What a raised version makes stale is fitted anew at any effort.
    effort = ["--config", "defaults={effort: 0.05}"] if environment else []
    kaspe_command("run", *verdicts, "--cores", "1", *effort, cwd=stored, **environment)
    assert calls(stored) - before <= TRIAL_CALLS * 4
    assert all((stored / verdict).exists() for verdict in verdicts)


def test_the_cache_of_its_infer_simulates_nothing(tmp_path, environment):
    folder = unpack(tmp_path / "notebook", "notebook_0.2")
    before = calls(folder)
    interval = python("notebook.py", folder, **environment)
    assert calls(folder) - before <= TRIAL_CALLS
    # A later version may fit the same simulations anew.
    now, then = (
        np.array(x.split(), float) for x in (interval, (folder / "interval.txt").read_text())
    )
    np.testing.assert_allclose(now, then, atol=0.5)


@pytest.mark.long
def test_a_program_with_every_public_name_runs(stored):
    python(HERE / "program_2.py", stored)


def test_a_config_with_every_key_is_accepted():
    study = read_study([HERE / "every_key_2.yaml"])
    assert study.experiments["target"].simulations.at_most == 100_000
    assert study.experiments["trials"].observed.conditions == ["coherence"]
    assert study.comparisons["weighted"] == {"sequence": 0.8, "pca": 0.2}


@pytest.mark.long
def test_every_rule_command_and_flag_is_there(stored):
    def command(line):
        return kaspe_command(*line.split(), cwd=stored)

    for profile in ("slurm", "cluster-generic"):
        listed = command(f"run --list-rules --profile {profile}")
        assert set(RULES.split()) <= set(re.findall(r"^\w+", listed, re.MULTILINE))
    command("run which --dry-run --verbose --cores 1 --configfile config.yaml --forcerun plot")
    assert "--dry-run" in command("run --help")
    assert command("--version").strip() == kaspe.__version__
    assert "new" in command("init new")
    assert "place_round" in command("inspect wide")
    assert "samples (1, 10000, 1)" in command("inspect results/wide/kaspe.h5")

    command("export results/whole/kaspe.h5 draws.csv")
    assert (stored / "draws.csv").read_text().startswith("replicate,draw,k,twice\n")
    command("export sites draws.csv --dataset north --force")
    assert (stored / "draws.csv").read_text().startswith("replicate,draw,mu\n")
    command("export wide draws.nc")
    with h5py.File(stored / "draws.nc") as file:
        assert file["posterior/mu"].shape == (1, 10_000)

    shards = set(stored.glob("results/cache/simulate_training_set/*"))
    assert "unused" in command("clean --configfile config.yaml --configfile config.yaml --delete")
    assert all(shard.exists() for shard in shards)
    # These ask for new simulations, and so for a new trial.
    command("run wide --dry-run --forceall --config seed=2")
