"""The rules are real: they can be read, drawn, overridden and built on."""

import os
import re
import shutil
import subprocess
import sys
from itertools import pairwise

import h5py
import numpy as np
import pytest

from studies import ROOT, Study

CHAIN = [
    "simulate_training_set", "summarize", "pilot_acceptance_curve", "kernel_weight",
    "train_network", "learn_likelihood", "refine_posterior", "evaluate_posterior", "plot",
]  # fmt: skip
MODULE = """
import kaspe

module inference:
    snakefile: kaspe.snakefile()

use rule * from inference as kaspe_*
"""
OTHER_DATA = """
use rule pilot_acceptance_curve from inference as kaspe_pilot_acceptance_curve with:
    input:
        **dict(rules.kaspe_pilot_acceptance_curve.input, observation="moved.h5"),
"""
OWN_RULE = """
rule count_accepted:
    input: "results/toy/stages/kernel_weight.kaspe.replicate0.round1.h5"
    output: "accepted.txt"
    run:
        import h5py
        with h5py.File(input[0]) as file, open(output[0], "w") as text:
            print(len(file["accepted/position"]), file=text)
"""


def snakemake(study, *arguments, check=True):
    command = [sys.executable, "-m", "snakemake", *arguments, "--cores", "2"]
    done = subprocess.run(command, cwd=study.folder, capture_output=True, text=True)
    assert not (check and done.returncode), done.stderr[-3000:]
    return done.stdout


def test_the_graph_of_the_rules_is_the_chain(tmp_path):
    study = Study(tmp_path, methods=["kaspe", "abc"], rounds="auto")
    graph = snakemake(study, "--snakefile", ROOT / "Snakefile", "--rulegraph")
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', graph))
    edges = {(names[a], names[b]) for a, b in re.findall(r"(\d+) -> (\d+)", graph)}
    assert edges >= set(pairwise(CHAIN))
    assert edges >= {("pilot_acceptance_curve", "abc_baseline"), ("place_round", CHAIN[0])}
    assert not (tmp_path / "results").exists()


def test_a_replaced_input_is_followed_and_leaves_the_cache_sound(study):
    before = study.samples()
    moved = study.folder / "moved.h5"
    [observation] = study.cached("read_observation")
    moved.write_bytes(observation.read_bytes())
    with h5py.File(moved, "r+") as file:
        file["observed"][0] -= 3
    os.utime(moved, (0, 0))
    shutil.rmtree(study.folder / ".snakemake")  # so that neither its age nor a record can tell
    study.write("Snakefile", MODULE + OTHER_DATA)
    snakemake(study, "results/toy/kaspe.h5")
    # θ given a mean of m is N(m / 2, 1 / 2).
    assert study.samples().mean() == pytest.approx(before.mean() - 1.5, abs=0.4)

    study.write("Snakefile", MODULE)
    snakemake(study, "results/toy/kaspe.h5")
    np.testing.assert_array_equal(study.samples(), before)


def test_a_rule_of_ones_own_can_read_an_intermediate(tmp_path):
    study = Study(tmp_path)
    study.write("Snakefile", MODULE + OWN_RULE)
    for acceptance in (0.5, 0.2):
        study.configure(kernel={"acceptance": acceptance})
        snakemake(study, "accepted.txt")
        accepted = int((tmp_path / "accepted.txt").read_text())
        assert accepted == pytest.approx(3000 * acceptance, abs=4 * np.sqrt(3000 / 4))
    assert not study.cached("train_network")


def test_an_experiments_name_is_a_target_and_a_misspelt_one_is_named(study):
    assert not study.run("toy")
    command = [sys.executable, "-c", "from kaspe.cli import main; main()", "run", "tyo"]
    done = subprocess.run(command, cwd=study.folder, capture_output=True, text=True)
    assert done.returncode and "There is no experiment 'tyo'" in done.stderr
