"""An experiment whose prior is another's posterior."""

import pytest

import kaspe
from studies import EXPERIMENT, Study

LATER = """
import kaspe

prior = kaspe.load("results/toy")

def simulate(theta, rng):
    return rng.normal(theta, 100)
"""


@pytest.mark.long
def test_it_follows_that_posterior_in_the_same_run(tmp_path):
    study, targets = Study(tmp_path), ["results/toy/kaspe.h5"]
    study.write("later.py", LATER)
    study.configure("later", **EXPERIMENT | {"model": "later.py", "observed": [0.0]})
    for y in (1, -3):  # the first time, there is no such posterior yet
        study.write("observed.csv", f"y\n{y - 0.5}\n{y + 0.5}\n{y - 1}\n{y + 1}\n")
        study.run(*targets, "results/later/kaspe.h5")
        first, second = (kaspe.load(tmp_path / "results" / name) for name in ("toy", "later"))
        assert first.summary()["mean"].item() == pytest.approx(y / 2, abs=0.4)
        assert second.summary()["mean"].item() == pytest.approx(y / 2, abs=0.5)
    assert not study.run(*targets, "results/later/kaspe.h5")


@pytest.mark.long
def test_a_fault_that_shows_only_after_the_wait_is_named(tmp_path):
    study = Study(tmp_path, simulations=600)
    study.write("later.py", LATER)
    study.configure("later", **EXPERIMENT | {"model": "later.py", "observed": [0.0, 1.0]})
    study.run("results/later/kaspe.h5", fails=True)
    assert "experiments.later: The observed data have shape (2,)" in study.output.splitlines()[-1]
