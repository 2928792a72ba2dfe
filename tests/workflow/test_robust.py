"""Misfit in the workflow: the terminal, misfit.csv, the report, and the checkpoint of `robust`."""

import re

import pandas as pd
import pytest

import kaspe
from studies import Study

FAILING = """
import numpy as np
import kaspe

prior = kaspe.Prior(["theta"], lambda n, rng: rng.normal(0, 1, n), lambda x: -x[:, 0] ** 2 / 2)

def simulate(theta, rng):
    return np.where(theta < -1.5, np.nan, rng.normal(theta, 1, (len(theta), 6)))
"""
SUMMARY = """
def summarize(y):
    return {"<b>mean": y.mean(1), "difference": y[:, 0] - y[:, 1]}
"""


@pytest.mark.long
def test_an_outlier_is_shown_and_then_set_aside(tmp_path):
    study = Study(tmp_path, rounds=1)
    study.write("model.py", FAILING)
    study.write("observed.csv", "site,y\na,0.5\nb,1.5\n=c,25\nd,0\ne,2\nf,1\n")
    study.run()
    assert "site =c is 25" in study.output
    table = pd.read_csv(study.results / "misfit.csv")
    assert table.site[table.flagged].tolist() == ["'=c"] and len(table) == 6
    report = (study.results / "report.html").read_text()
    assert 'alt="misfit"' in report and re.search(r"where theta is at most -1\.(49|5)", report)
    assert not (study.results / "figures" / "broken.json").exists()

    simulated = study.cached("simulate_training_set")
    study.configure(robust=True)
    assert study.run()["judge_misfit"] == 2
    assert study.cached("simulate_training_set") == simulated
    assert "Set aside 1 of 6 values" in study.output
    assert "Setting values aside may take as many again" in study.output
    report = (study.results / "report.html").read_text()
    assert "We set aside 1 of the 6" in report and "1.5, 25 (set aside), 0" in report
    assert kaspe.load(study.results).summary().loc["theta", "mean"] == pytest.approx(
        5 / 6, abs=0.15
    )
    assert not study.run()


@pytest.mark.long
def test_the_report_says_which_summary_informs_which_parameter(tmp_path):
    study = Study(tmp_path)
    study.write("model.py", FAILING + SUMMARY)
    study.write("observed.csv", "y\n0.5\n1.5\n1\n0\n2\n1\n")
    study.run()
    report = (study.results / "report.html").read_text()
    assert "&lt;b&gt;mean (" in report and "difference (" not in report
