"""A change that no hash sees still gives new simulations, and going back gives the old ones."""

import sys
import types

import pytest
from toys import PRIOR, TINY

import kaspe
from studies import Study

MODEL = """
import os, subprocess, sys, time
import numpy as np
import kaspe

prior = kaspe.Prior(["theta"], lambda n, rng: rng.normal(0, 1, n), lambda x: -x[:, 0] ** 2 / 2)

def simulate(theta, rng):
    with open("calls.txt", "a") as file:
        print(len(theta), file=file)
    return theta + rng.normal(size=(len(theta), 4)) + (SHIFT)
"""


def study_with(folder, shift):
    study = Study(folder, simulations=500, rounds=1, simulator={"check_randomness": False})
    study.write("model.py", MODEL.replace("SHIFT", shift))
    return study


def test_a_helper_of_another_program(tmp_path):
    study = study_with(tmp_path, 'float(subprocess.check_output([sys.executable, "-B", "a.py"]))')
    study.write("a.py", "import helper; print(helper.SHIFT)")
    seen = []
    for shift in (0, 1, 1, 0):
        study.write("helper.py", f"SHIFT = {shift}")
        seen.append(study.simulator())
    assert seen[0] == seen[3] != seen[1] == seen[2]


def test_a_slow_simulator_is_replayed_only_after_a_change_in_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("kaspe.experiment.versions.SLOW", 0)
    study = study_with(tmp_path, 'os.path.exists("switch")')
    before = study.simulator()
    calls = study.simulator_calls()
    assert (study.simulator(), study.simulator_calls()) == (before, calls)
    study.write("switch", "")
    assert study.simulator() != before


def test_a_simulator_that_no_seed_decides_keeps_its_simulations(tmp_path):
    study = study_with(tmp_path, "np.random.default_rng().normal(size=theta.shape)")
    assert study.simulator() == study.simulator()


@pytest.mark.filterwarnings("ignore:kaspe")
def test_a_module_that_is_passed_as_an_argument(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "constants", constants := types.ModuleType("constants"))

    def shift_of(module):
        return module.SHIFT

    def simulate(theta, rng):
        return rng.normal(theta + shift_of(constants))

    def mean(shift):
        constants.SHIFT = shift
        return kaspe.infer(PRIOR, simulate, [0.0], cache=tmp_path, **TINY).summary()["mean"].item()

    assert mean(-2) == pytest.approx(1, abs=0.4)
    assert mean(2) == pytest.approx(-1, abs=0.4)
