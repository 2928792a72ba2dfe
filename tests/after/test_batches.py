"""A posterior as the prior of further data, and another prior for a real fit."""

import json
from dataclasses import replace

import numpy as np
import pytest
from agreement import assert_recovers
from scipy import stats
from toys import EFFECTIVE, TINY

import kaspe
from kaspe.posterior import from_result
from studies import kaspe_command

QUICK = {"simulations": 4000, "rounds": 1, "effort": 0.15, "progress": False}
CALLS = []


def simulate(theta, rng):
    CALLS.append(len(theta))
    return rng.normal(theta[:, [0]], theta[:, [1]], (len(theta), 2))


def exact(mean, sd, values):
    precision = sd**-2 + len(values)
    return stats.norm((mean / sd**2 + sum(values)) / precision, precision**-0.5)


@pytest.fixture(scope="module")
def first():
    prior, observed = {"mean": stats.norm(), "sd": 1}, {"a": [1, 0.4], "b": [-1, 0]}
    return kaspe.infer_each(prior, simulate, observed, **QUICK)["a"]


def test_one_of_many_data_sets_takes_another_prior(first):
    calls, changed = len(CALLS), first.with_prior({"mean": stats.norm(1, 0.7)})
    assert_recovers(changed.sample(5000, 0)[:, 0], exact(1, 0.7, [1, 0.4]), EFFECTIVE)
    assert len(CALLS) == calls and "leans on the prior" in repr(first)
    assert first.sensitivity().contraction["mean"] == pytest.approx(2 / 3, abs=0.07)


def test_two_batches_give_the_posterior_of_both_and_are_cached(first, tmp_path):
    second = kaspe.infer(first, simulate, [-0.5, 0.1], cache=tmp_path, **QUICK)
    assert_recovers(second.sample(5000, 0)[:, 0], exact(0, 1, [1, 0.4, -0.5, 0.1]), EFFECTIVE)
    assert second.verdict == "ok"

    first.save(tmp_path / "first.h5")
    loaded, calls = kaspe.load(tmp_path / "first.h5"), len(CALLS)
    loaded.summary(), loaded.interval()
    again = kaspe.infer(loaded, simulate, [-0.5, 0.1], cache=tmp_path, **QUICK)
    assert len(CALLS) == calls and again.error == second.error
    assert loaded._as_prior_content()["constants"] == [("mean", None), ("sd", 1)]


@pytest.mark.filterwarnings("ignore")
def test_an_entry_passes_on_its_error_and_its_trouble(first):
    def simulate(theta, rng):
        return rng.normal(theta[:, 1] + theta[:, 2], 0.3)

    failed = {"name": "calibration", "status": "failed", "message": "It is too narrow."}
    poor = from_result(replace(first._result, error=np.array([0.4])), [failed])
    prior = {"apart": stats.norm(), "mean": poor, "offset": stats.norm(0, 0.5)}
    second = kaspe.infer(prior, simulate, [0.5], **QUICK)
    apart, mean, offset = second.error
    assert mean > 0.2 and offset > 0.15 and apart < 0.1
    said = {check["name"]: check["message"] for check in second.checks}
    assert second.verdict == "failed" and "too narrow" in said["earlier_fit"]
    assert "fit all the data together" in said["accuracy"]


@pytest.mark.long
def test_a_model_file_sees_the_file_that_it_loads(first, tmp_path):
    (tmp_path / "model.py").write_text(
        "import kaspe\n\nprior = kaspe.load('first.h5')\n\n\n"
        "def simulate(theta, rng):\n    return rng.normal(theta[:, 0], 100 * theta[:, 1])\n"
    )
    experiment = {"model": "model.py", "observed": [0.0], **TINY, "effort": 0.1}
    (tmp_path / "config.yaml").write_text(json.dumps({"experiments": {"second": experiment}}))
    for prior in (first, first.with_prior({"mean": stats.norm(-0.2, 0.05)})):
        prior.save(tmp_path / "first.h5")
        kaspe_command("run", cwd=tmp_path)
        found = kaspe.load(folder := tmp_path / "results" / "second")
        assert abs(found.mode() - prior.mode()) < prior.summary().sd["mean"]
    diagnostics = json.loads((folder / "diagnostics.json").read_text())
    assert diagnostics["prior_sensitivity"]["mean"] == found.sensitivity().loc["mean"].to_dict()
    assert "What the prior contributes" in (folder / "report.html").read_text()
