"""What `kaspe clean --delete` keeps."""

from pathlib import Path

from counted import Notebook, Workflow

from kaspe.workflow.cleaning import clean


def files(folder):
    return set(folder.glob("results/cache/**/*.h5"))


def test_what_a_notebook_cached_in_a_study_stays_and_an_old_models_files_go(notebook, monkeypatch):
    user = notebook(rounds=1)
    monkeypatch.chdir(study := Workflow(user.folder / "cache").folder)
    notebooks = files(study)
    Workflow(study).study.prepared()
    old_models = {path for path in files(study) - notebooks if "keep_" not in str(path)}
    Workflow(study).study.edit("model.py", "0.1 * rng", "0.2 * rng")
    clean([Path("config.yaml").absolute()], delete=True)
    assert notebooks <= files(study)
    assert old_models and not old_models & files(study)
    assert Notebook(user.folder).fit(rounds=1) == 0


def test_what_a_job_on_another_node_left_unfinished_goes(tmp_path, monkeypatch):
    monkeypatch.chdir(Workflow(tmp_path).folder)
    Path("results/toy").mkdir(parents=True)
    (leftover := Path("results/toy/.simulations.h5.0123abcd.17.part")).touch()
    clean([Path("config.yaml").absolute()], delete=True)
    assert not leftover.exists()
