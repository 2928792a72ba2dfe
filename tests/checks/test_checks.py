"""Each check, both ways: silent when all is well, and loud when it is not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from kaspe.diagnostics import fit, model, sampling
from kaspe.diagnostics.accuracy import Circumstances, check_accuracy, check_information
from kaspe.diagnostics.budget import check_budget
from kaspe.diagnostics.verdict import Check, beside_the_verdict, overall
from kaspe.method.evaluate.calibration import ranks
from kaspe.method.evaluate.error import Information
from kaspe.method.pilot.curve import run_pilot
from kaspe.method.simulate.table import Table
from kaspe.method.train.estimate import Candidate, Estimate
from kaspe.networks.history import History


def calibration(rng, shift=0, width=1, correlation=0):
    fitted = stats.multivariate_normal(
        [shift] * 2, width**2 * np.array([[1, correlation], [correlation, 1]])
    )
    u = np.hstack([rng.normal(size=(400, 1, 2)), fitted.rvs((400, 47), rng)])
    found = ranks(u, fitted.logpdf(u), np.full((400, 48), 1 / 48), rng)
    return fit.check_calibration([found], ["a", "b"])


def test_an_exact_posterior_is_calibrated(rng):
    assert [calibration(rng).status for _ in range(5)] == ["ok"] * 5


@pytest.mark.parametrize(
    ("fault", "status", "words"),
    [
        ({"shift": 0.35}, "warning", "a is shifted"),
        ({"shift": 2}, "failed", "a is shifted"),
        ({"width": 0.75}, "warning", "too narrow"),
        ({"width": 1.35}, "warning", "too wide"),
        ({"correlation": 0.85}, "warning", "joint credible regions cover too seldom"),
    ],
)
def test_a_wrong_posterior_is_not(rng, fault, status, words):
    check = calibration(rng, **fault)
    assert check.status == status
    assert words in check.message


def pilot(s, observed):
    return run_pilot(
        lambda: [Table(s[:, :1], s[:, :1], s, np.arange(len(s)))], np.array(observed, float), "mad"
    )


@pytest.mark.parametrize(
    ("observed", "status", "words"),
    [
        ([1, 0.5, 0.5, 0.5], "ok", "produces data like"),
        ([1, 0.5, 0.5, 50], "failed", "d = 50"),
        ([2, 0.5, 0.5, 0.5], "failed", "a = 2 (constant at another value"),
        ([1, 0.5, 0.7, 0.5], "failed", "c = 0.7"),
        ([1, 1.5, 1.5, -1.5], "warning", "together"),
    ],
)
def test_conflict_names_the_entries(rng, observed, status, words):
    x = rng.normal(size=20_000)
    check = model.check_conflict(
        pilot(np.column_stack([x * 0 + 1, x, x, rng.normal(x, 0.1)]), observed), "abcd"
    )
    assert check.status == status
    assert words in check.message


def test_constant_and_duplicated_summaries_are_named(rng):
    x = rng.normal(size=1000)
    found = pilot(np.column_stack([x * 0 + 1, x, 5 - 3 * x]), [1, 0, 5])
    message = model.check_summaries(found, "abc", raw=False).message
    assert "Constant, so left out: a." in message
    assert "c repeats b" in message


def test_long_raw_data_get_a_suggestion(rng):
    found, labels = pilot(rng.normal(size=(500, 100)), np.zeros(100)), list(map(str, range(100)))
    assert "summary: auto" in model.check_summaries(found, labels, raw=True).message
    assert "summary: auto" not in model.check_summaries(found, labels, raw=False).message


def test_the_predictive_check_fires_on_a_misspecified_model(rng):
    replicas, labels = rng.normal(size=(400, 30)), [f"day {i}" for i in range(30)]
    sound = rng.normal(size=30)
    outlier = np.where(np.arange(30) == 7, 9, sound)
    assert model.check_predictive([(replicas, sound, labels)]).status == "ok"
    assert model.check_predictive([(replicas, 2 * sound, labels)]).status == "warning"
    assert "most of all at day 7" in model.check_predictive([(replicas, outlier, labels)]).message
    assert model.check_predictive([(replicas * np.nan, sound, labels)]).status == "warning"


def test_invalid_simulations_are_counted(rng):
    def counts(s):
        found = pilot(s, [0])
        return found.valid, found.invalid

    s = rng.normal(size=(1000, 1))
    assert model.check_invalid(*counts(s)).status == "ok"
    s[:200], s[200:300] = np.nan, np.inf
    check = model.check_invalid(*counts(s))
    assert (check.status, check.message[:12]) == ("warning", "300 of 1,000")


def estimate(accepted=5000, converged=True, useful=5000):
    history = History(np.zeros(1), np.zeros(1), np.zeros(1), converged)
    return [
        Estimate(None, [Candidate("plain network", 1.0, accepted, 1.0, 0.0, history)], None, useful)
    ]


@pytest.mark.parametrize(
    ("check", "sound", "unsound"),
    [
        (fit.check_accepted, estimate(), estimate(accepted=200)),
        (fit.check_training, estimate(), estimate(converged=False)),
        (fit.check_region, 0.001, 0.05),
        (fit.check_support, 0.0, 0.05),
        (lambda r_hat: sampling.check_abc(np.array([r_hat]), np.array([500])), 1.01, 1.2),
        (lambda size: sampling.check_abc(np.ones(1), np.array([size])), 500, 20),
        (lambda gap: model.check_table(np.array([gap]), 10_000, ["a"]), 0.01, 0.1),
    ],
)
def test_thresholds(check, sound, unsound):
    assert (check(sound).status, check(unsound).status) == ("ok", "warning")


def test_trouble_is_said_before_remarks():
    checks = [
        Check("constants", "ok", ""),
        Check("support", "ok", ""),
        Check("misfit", "warning", ""),
    ]
    assert [check.name for check in beside_the_verdict(checks)] == ["misfit", "constants"]


def test_frozen_noise_fails():
    assert [model.check_noise(frozen).status for frozen in (False, True)] == ["ok", "failed"]


def case(**changes):
    return replace(Circumstances(100_000, 30_000, True, False, False, False), **changes)


def test_rounds_are_advised_only_where_simulations_are_wasted():
    assert case(useful=30).rounds_would_pay
    assert not case(useful=30_000).rounds_would_pay
    assert not case(useful=30, could_search=False).rounds_would_pay
    assert "Rounds would pay" in fit.advise_rounds(30, 100_000, would_pay=True).message
    assert "Rounds would pay" not in fit.advise_rounds(30, 100_000, would_pay=False).message


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({}, "More simulations"),
        ({"useful": 30}, "rounds: auto"),
        ({"summary_is_weak": True}, "summary: auto"),
        ({"kernel_is_set": True}, "acceptance: auto"),
        ({"training_was_cut": True}, "max_steps"),
        ({"effort": 0.1}, "raise effort from 0.1"),
    ],
)
def test_a_large_error_warns_and_names_one_change(changes, advice):
    names = ["rate", "shape"]
    assert check_accuracy(np.array([0.02, 0.09]), names, case(**changes)).status == "ok"
    check = check_accuracy(np.array([0.02, 0.2]), names, case(**changes))
    assert (check.status, "rate" in check.message) == ("warning", False)
    assert all(words in check.message for words in ("shape", advice))


@pytest.mark.parametrize(
    ("gain", "gap", "status"), [(0.5, 0.4, "warning"), (0.01, 0.4, "ok"), (0.5, 0.02, "ok")]
)
def test_lost_information_must_be_confirmed_and_must_matter(gain, gap, status):
    assert check_information(Information(gain, 0.02, np.array([gap])), ["a"]).status == status


@pytest.mark.parametrize(
    ("error", "is_table", "status", "words"),
    [
        (0.05, False, "ok", "is met: 8,000 simulations"),
        (0.06, False, "warning", "Raise simulations.at_most"),
        (0.06, True, "warning", "Add rows"),
        (None, False, "warning", "could not estimate"),
    ],
)
def test_a_growing_budget_says_why_it_stopped(error, is_table, status, words):
    check = check_budget(8000, error, 0.05, is_table)
    assert (check.status, check.worth_saying) == (status, True)
    assert words in check.message


def test_replicates_must_agree(rng):
    samples = rng.normal(size=(3, 10_000, 2))
    assert sampling.check_replicates(samples, ["a", "b"]).status == "ok"
    samples[1, :, 1] += 0.5
    assert "disagree on b" in sampling.check_replicates(samples, ["a", "b"]).message


def test_the_verdict_is_the_worst_status():
    checks = [Check("", status, "") for status in ("skipped", "ok", "warning", "failed")]
    assert [overall(checks[:n]) for n in (2, 3, 4)] == ["ok", "warning", "failed"]
