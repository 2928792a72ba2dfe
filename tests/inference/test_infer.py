"""`kaspe.infer` as a runner: its cache, its manners, and failures that stay small."""

import tempfile
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from toys import PRIOR, REPLAYED, TINY, simulate

import kaspe
from kaspe.method.evaluate.calibration import departures
from studies import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:kaspe,")


def check(posterior, name):
    [found] = [check for check in posterior.checks if check["name"] == name]
    return found


def test_the_cache_keeps_what_holds_and_nothing_else(tmp_path):
    state, shift = {"sd": 1.0, "calls": 0}, tmp_path / "shift.txt"
    shift.write_text("0")

    def counted(theta, rng):
        state["calls"] += len(theta)
        return rng.normal(theta + float(shift.read_text()), state["sd"])

    def fit(**settings):
        before = state["calls"]
        posterior = kaspe.infer(PRIOR, counted, [1.0], cache=tmp_path / "cache", **TINY | settings)
        return posterior.log_prob(0.3), state["calls"] - before

    first, calls = fit()
    assert calls > TINY["simulations"]
    assert fit() == fit(derived=lambda theta: {"double": 2 * theta}) == (first, REPLAYED)
    assert first == kaspe.infer(PRIOR, counted, [1.0], **TINY).log_prob(0.3)
    for settings in ({"kernel": {"acceptance": 0.8}}, {"summary": lambda y: y**3}):
        height, calls = fit(**settings)
        assert height != first
        assert calls < 50  # the predictive check's
    state["sd"] = 2.0
    assert fit()[1] > TINY["simulations"]
    state["sd"] = 1.0
    assert fit() == (first, REPLAYED)
    shift.write_text("1")
    assert fit()[1] > TINY["simulations"]


def test_it_shows_progress_and_leaves_nothing_behind(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    shards = []

    def watchful(theta, rng):
        shards.append(len(list(tmp_path.glob("*/results/cache/simulate*/*.h5"))))
        return simulate(theta, rng)

    kaspe.infer(PRIOR, watchful, [1.0], **TINY)
    printed = capsys.readouterr()
    assert (printed.out, "jobs" in printed.err) == ("", True)
    assert shards[-1]  # so the temporary folder was here
    assert (Path.cwd(), list(tmp_path.glob("kaspe*"))) == (tmp_path, [])


@pytest.mark.parametrize("rounds", [1, 2, "auto"])
def test_a_prior_that_raises_outside_its_support(rounds):
    def log_prob(x):
        """It raises as `stats.dirichlet` does, which is slow when called for each row."""
        if x.min() < 0 or x.sum(1).max() > 1:
            raise ValueError("The input vector 'x' must lie within the normal simplex.")
        return np.full(len(x), np.log(2))

    prior = kaspe.Prior(
        ["a", "b"], lambda n, rng: rng.dirichlet([1, 1, 1], n)[:, :2], log_prob, [(0, 1)] * 2
    )

    def on_the_simplex(theta, rng):
        assert (theta.sum(1) <= 1).all()
        return rng.normal(theta, 0.3)

    posterior = kaspe.infer(prior, on_the_simplex, [0.5, 0.5], **TINY | {"rounds": rounds})
    assert check(posterior, "support")["status"] == "warning"
    assert "could not be computed" not in str(posterior.checks)


def test_a_fault_in_the_priors_density_is_not_taken_for_its_edge():
    prior = kaspe.Prior(["a"], lambda n, rng: rng.random(n), lambda theta: theta[:, 1])
    with pytest.raises(kaspe.KaspeError, match=r"(?s)log_prob failed.*test_infer.py.*IndexError"):
        kaspe.infer(prior, simulate, [1.0], **TINY)


def test_broken_checks_and_derived_quantities_are_reported_and_lose_nothing(monkeypatch):
    def fails_late(theta, rng):
        if len(theta) == 24:  # the predictive check's batch
            raise ZeroDivisionError("late")
        return simulate(theta, rng)

    monkeypatch.setattr("kaspe.diagnostics.fit.check_training", lambda *_: {}["key"])
    posterior = kaspe.infer(PRIOR, fails_late, [1.0], derived=lambda theta: theta[:, 5], **TINY)
    causes = {"posterior_predictive": "late", "training": "KeyError", "derived": "theta[:, 5]"}
    for name, cause in causes.items():
        assert check(posterior, name)["status"] == "warning"
        assert cause in check(posterior, name)["message"]
    assert list(posterior.summary().index) == ["theta"]


def test_the_fit_outlives_broken_likelihoods_and_a_growing_budget_stops(monkeypatch):
    monkeypatch.setattr("kaspe.method.pool.pooled_fit.learn_pool", lambda *_: {}["key"])
    posterior = kaspe.infer(PRIOR, simulate, [1.0], **TINY | {"simulations": {"error": 0.01}})
    assert posterior.error is None
    assert np.isfinite(posterior.log_prob(0.5))
    assert (
        check(posterior, "accuracy")["status"] == check(posterior, "budget")["status"] == "warning"
    )
    assert "KeyError" in check(posterior, "accuracy")["message"]
    assert "stopped at 2,000 simulations" in check(posterior, "budget")["message"]


def test_a_target_that_is_met_costs_the_simulations_of_its_rung(monkeypatch):
    errors, calls = iter([0.2, 0.04]), []
    monkeypatch.setattr("kaspe.stages.judging.read_errors", lambda _: np.array([[next(errors)]]))

    def counted(theta, rng):
        calls.append(len(theta))
        return simulate(theta, rng)

    posterior = kaspe.infer(PRIOR, counted, [1.0], **TINY | {"simulations": {"error": 0.05}})
    assert 4000 < sum(calls) < 4200
    assert check(posterior, "budget")["status"] == "ok"
    assert "is met: 4,000 simulations" in repr(posterior)


def test_no_advice_to_set_what_is_set(monkeypatch):
    monkeypatch.setattr(
        "kaspe.diagnostics.fit.departures", lambda ranks: departures(0 * ranks + 0.99)
    )
    for acceptance, advised in (("auto", False), (0.9, True)):
        posterior = kaspe.infer(
            PRIOR, simulate, [1.0], **TINY | {"kernel": {"acceptance": acceptance}}
        )
        assert check(posterior, "calibration")["status"] == "failed"
        assert ("acceptance" in str(posterior.checks)) == advised


@pytest.mark.long
def test_the_example_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "notebook.ipynb", as_version=4)
    [fitting] = [cell for cell in notebook.cells if "kaspe.infer(\n" in cell.source]
    fitting.source = fitting.source.replace("cache=", "effort=0.05, cache=")
    nbclient.execute(notebook, cwd=tmp_path)
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
    ]
    assert any("Verdict: " in data.get("text/html", "") for data in shown)
    assert any("image/png" in data for data in shown)
