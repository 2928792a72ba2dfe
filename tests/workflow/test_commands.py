"""What `kaspe run` says, and what looking, forcing and cleaning do."""

import subprocess
import sys

import numpy as np
import pytest
from toys import REPLAYED

from kaspe.store.storage import read
from kaspe.workflow.cleaning import clean
from studies import EXPERIMENT, Study, kaspe_command

HIDDEN = "return theta + 50 * os.path.exists('unseen') + SD"  # the keys do not see this


def contents(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_a_run_is_brief_and_a_broken_figure_or_new_derived_quantity_costs_no_fit(study):
    study.configure("other", **EXPERIMENT | {"model": "absent.py"})
    study.configure(methods=["kaspe"])
    study.edit(
        "model.py", "def summ", "def derived(theta):\n    return {'odds': theta**2}\ndef summ"
    )
    (study.folder / "site").mkdir()
    study.write("site/sitecustomize.py", "import kaspe.report.plot as p; p.diagnostics = None")
    calls, fits = study.simulator_calls(), contents(study.folder / "results/cache/train_network")
    lines = kaspe_command("run", "toy", cwd=study.folder, PYTHONPATH="site").splitlines()
    assert len(lines) < 20
    assert "observed.csv" in lines[0]
    assert [line.split()[0] for line in lines if line.startswith(("theta", "odds"))] == [
        "theta",
        "odds",
    ]
    assert any("The figure loss could not be drawn" in line for line in lines)
    assert lines[-1].endswith("report.html")
    assert "loss could not be drawn" in (study.results / "report.html").read_text()
    assert (study.results / "figures" / "marginals.png").exists()
    assert "odds" in (study.results / "summary.csv").read_text()
    assert study.simulator_calls() == calls + REPLAYED
    assert contents(study.folder / "results/cache/train_network") == fits


def test_a_failure_shows_the_users_traceback_alone(tmp_path):
    study = Study(tmp_path)
    study.edit("model.py", "return 1000 +", "assert len(y) < 100, 'too many'\n    return 1000 +")
    with pytest.raises(AssertionError) as failure:
        kaspe_command("run", cwd=study.folder)
    said = str(failure.value)
    assert said.count("AssertionError: too many") == 1
    assert said.count('File "') == said.count("model.py") == 1
    assert len(said.splitlines()) < 20


def test_help_fits_a_screen(tmp_path):
    lines = kaspe_command("run", "--help", cwd=tmp_path).splitlines()
    assert len(lines) < 24
    assert max(map(len, lines)) <= 80


def test_the_snakefile_imports_nothing_slow():
    code = "import sys, kaspe.workflow.wiring; kaspe.workflow.wiring.all_stages(); "
    code += "assert not {'torch', 'matplotlib', 'scipy.stats', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.long
def test_looking_changes_nothing(study):
    study.edit("noise.py", "2", "3")
    before = contents(study.folder / "results")
    for flags in ("--dag", "--summary", "--list-rules", "--dry-run --forceall", "--report r.html"):
        subprocess.run(
            study.command(*flags.split()), capture_output=True, check="report" not in flags
        )
        assert contents(study.folder / "results") == before, flags


def test_forcing_a_rule_renews_all_that_follows_it(study):
    ran = study.run("results/toy/kaspe.h5", "--forcerun", "kernel_weight")
    assert set(ran) == {
        "kernel_weight",
        "train_network",
        "learn_likelihood",
        "refine_posterior",
        "evaluate_posterior",
        "publish_posterior",
    }
    assert not (study.results / "report.html").exists()
    assert len(study.cached("refine_posterior")) == 2


@pytest.mark.long
def test_forcing_all_mixes_nothing_old_with_the_new_and_deletes_nothing(tmp_path):
    study = Study(tmp_path, simulations=1000, observed=[50.5, 51.5, 50, 52])
    study.edit("model.py", "return theta + SD", f"import os\n    {HIDDEN}")
    study.edit("model.py", "return 1000 +", "import os\n    return os.path.exists('unseen') * 9 +")
    study.run("all_simulations")
    [old] = study.folder.glob("results/cache/simulate*/*")
    study.write("unseen", "")
    study.configure(simulations=2000)
    study.run("results/toy/kaspe.h5", "--forceall")
    assert abs(study.samples().mean() - 0.5) < 0.2
    assert old.exists()
    [pilot] = study.folder.glob("results/cache/pilot*/*")
    assert read(pilot, "pilot/rarity", np.ndarray) > 0.2  # no old rows below
    study.configure("later", **EXPERIMENT)
    assert study.attempt("later").store.simulator == study.simulator()


def test_cleaning_keeps_what_present_results_came_from(study, monkeypatch, capsys):
    before = set(study.folder.glob("results/cache/*/*.h5"))
    study.edit("config.yaml", "experiments:", "seed: 2\nexperiments:")
    monkeypatch.chdir(study.folder)
    clean([study.folder / "config.yaml"], delete=True)
    assert capsys.readouterr().out.startswith("0 unused")
    assert before <= set(study.folder.glob("results/cache/*/*.h5"))


def test_a_dry_run_that_fails_says_why(tmp_path):
    with pytest.raises(AssertionError, match="No rule to produce"):
        kaspe_command("run", "results/nothing.txt", "--dry-run", cwd=Study(tmp_path).folder)
