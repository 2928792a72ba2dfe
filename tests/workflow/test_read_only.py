"""Folders that may not be written to."""

import os
import shutil
import subprocess
import sys

import pytest

from studies import ROOT, Study

# Permissions bind root too, once it has given up the right to override them.
BOUND = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
pytestmark = pytest.mark.skipif(bool(BOUND) and not shutil.which("setpriv"), reason="needs setpriv")


@pytest.fixture
def read_only(tmp_path):
    def protect(*folders):
        subprocess.run(["chmod", "-R", "a-w", *folders], check=True)
        assert subprocess.run([*BOUND, "touch", folders[0] / "x"], capture_output=True).returncode

    yield protect
    subprocess.run(["chmod", "-R", "u+w", tmp_path], check=True)


def kaspe_run(study, *arguments, **variables):
    own = {k: x for k, x in os.environ.items() if not k.startswith(("XDG_", "NUMBA_"))}
    command = [*BOUND, sys.executable, "-P", "-c", "from kaspe.cli import main; main()", "run"]
    done = subprocess.run(
        [*command, *arguments],
        cwd=study.folder,
        env=own | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_dry_run_works_in_a_read_only_folder(tmp_path, read_only):
    study = Study(tmp_path)
    study.edit("model.py", '"calls.txt"', '"/dev/null"')
    read_only(tmp_path)
    assert "jobs would run" in kaspe_run(study, "--dry-run")


@pytest.mark.long
def test_a_model_with_numba_runs_from_a_read_only_installation_and_home(tmp_path, read_only):
    installed, home = tmp_path / "installed", tmp_path / "home"
    for name in ("kaspe", "workflow", "profiles"):
        shutil.copytree(ROOT / name, installed / name, ignore=shutil.ignore_patterns("*.nb[ic]"))
    for name in ("Snakefile", "environment.yml"):
        shutil.copy(ROOT / name, installed)
    home.mkdir()
    read_only(installed, home)
    study = Study(tmp_path / "study", model="fitzhugh_nagumo", simulations=500)
    arguments = "--cores", "1", "all_simulations"
    kaspe_run(study, *arguments, HOME=str(home), PYTHONPATH=str(installed))
    assert any(study.folder.glob("results/cache/simulate_training_set/*.h5"))
