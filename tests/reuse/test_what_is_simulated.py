"""What each change that a user makes costs in calls of the simulator."""

import html

import numpy as np
import pytest
from counted import BUDGET, CORRECTED, MOVED, Notebook
from counted_model import halves, mean

AUTOMATIC = pytest.param(None, id="unset")


def test_adding_and_changing_a_summary_keeps_the_automatic_rounds(notebook):
    user = notebook()
    assert user.fit(summary=mean) == 0
    assert [check["status"] for check in user.history()] == ["ok"]
    assert user.fit(summary=halves) == 0


def test_removing_a_summary_keeps_the_one_round(tmp_path):
    user = Notebook(tmp_path)
    assert user.fit(summary=mean) >= BUDGET
    assert not user.history()
    assert user.fit() == 0


@pytest.mark.parametrize(
    ("rounds", "change"),
    [
        (None, {"kernel": {"acceptance": 0.7}, "network": {"components": 1, "max_steps": 400}}),
        (2, {"kernel": {"acceptance": 0.7}}),
        (2, {"network": {"components": 1, "max_steps": 400}}),
        (2, {"summary": mean}),
    ],
    ids=["unset", "2-kernel", "2-network", "2-summary"],
)
def test_another_way_to_fit_simulates_nothing(notebook, rounds, change):
    assert notebook(rounds).fit(rounds=rounds, **change) == 0


@pytest.mark.parametrize("rounds", [AUTOMATIC, 1, 2])
def test_a_larger_budget_simulates_the_difference_and_a_smaller_one_nothing(notebook, rounds):
    user = notebook(rounds)
    assert user.fit(rounds=rounds, simulations=1234) == 1234 - BUDGET
    assert user.fit(rounds=rounds, simulations=1301) == 1301 - 1234
    assert user.fit(rounds=rounds, simulations=500) == 0


def test_a_budget_that_would_have_larger_early_rounds_simulates_the_difference(notebook):
    assert notebook().fit(simulations=6000) == 6000 - BUDGET


@pytest.mark.parametrize("rounds", [AUTOMATIC, 2])
def test_a_corrected_value_simulates_nothing(notebook, rounds):
    user = notebook(rounds)
    assert user.fit(CORRECTED, rounds=rounds) == 0
    assert [check["status"] for check in user.history()] == ["ok"]


def test_any_data_are_served_by_one_round(notebook):
    assert notebook(1).fit(MOVED, rounds=1) == 0


@pytest.mark.parametrize("rounds", [AUTOMATIC, 2])
def test_data_that_leave_the_region_simulate_only_what_is_lacking(notebook, rounds):
    user = notebook(rounds)
    before = len(user.rows())
    assert 0 < user.fit(MOVED, rounds=rounds) <= BUDGET - 100  # the first round always holds
    assert user.repeated(before) == 0
    assert np.median(user.posterior.sample(2000, 0)) == pytest.approx(np.mean(MOVED), abs=0.1)
    assert user.fit(rounds=rounds) == 0  # the first data's simulations are still there


@pytest.mark.long
def test_a_budget_that_grows_finds_its_way_to_new_data_only_once(tmp_path):
    user, budget = Notebook(tmp_path), {"simulations": {"error": 1e-4, "at_most": 3000}}
    user.fit(effort=0.08, **budget)
    assert 0 < user.fit(MOVED, effort=0.08, **budget) <= 3000


def test_a_study_with_a_new_summary_kernel_and_network_simulates_nothing(workflow):
    workflow.study.edit("model.py", "def mean(y):", "def summarize(y):")
    assert workflow.fit(kernel={"acceptance": 0.7}, network={"max_steps": 400}) == 0
    assert f"toy: all {BUDGET} simulations are cached." in workflow.said


def test_a_study_with_a_larger_budget_simulates_the_difference(workflow):
    assert workflow.fit(simulations=731) == 731 - BUDGET


@pytest.mark.long
def test_a_study_with_a_corrected_value_simulates_nothing_and_its_report_says_so(workflow):
    assert "reuse" not in workflow.study.checks()
    workflow.observe(CORRECTED)
    assert workflow.run() == 0
    check = workflow.study.checks()["reuse"]
    assert check["status"] == "ok"
    assert check["message"] in html.unescape((workflow.study.results / "report.html").read_text())
