"""A posterior as the prior of further data, and another prior for a real fit."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from agreement import assert_recovers
from scipy import stats
from toys import EFFECTIVE, REPLAYED, TINY

import kaspe
from kaspe.posterior import from_result
from studies import Study, kaspe_command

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
    assert CALLS[calls:] == [REPLAYED] and again.error == second.error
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


Y = [0.5, 1.5, 0, 2]
ROUGH = {"simulations": 1000, "rounds": 1, "effort": 0.05, "progress": False}


def four(theta, rng):
    return rng.normal(theta[:, [0]], 1, (len(theta), 4))


@pytest.fixture(scope="module")
def of_four():
    with warnings.catch_warnings(action="ignore"):
        return kaspe.infer({"mean": stats.norm(0, 2)}, four, Y, **ROUGH)


def test_data_that_the_prior_rests_on_are_refused(of_four, tmp_path):
    of_four.save(tmp_path / "fit.h5")
    loaded, changed = kaspe.load(tmp_path / "fit.h5"), of_four.with_prior({"mean": stats.norm()})
    family = {"mean": kaspe.varying(stats.norm, loc=of_four)}
    eight = kaspe.one_at_a_time(lambda theta, rng: rng.normal(theta[0], 1, 8))
    for fit, prior, model, observed in [
        (kaspe.infer, of_four, four, Y),
        (kaspe.infer, loaded.marginal("mean"), four, Y),
        (kaspe.infer, changed, four, Y),
        (kaspe.infer, {"mean": loaded, "other": stats.norm()}, four, Y),
        (kaspe.infer, of_four, eight, [*Y, 1, 2, 3, 4]),
        (kaspe.infer_each, of_four, four, {"new": [1, 2, 3, 4], "old": Y}),
        (kaspe.infer_population, family, four, {"new": [1, 2, 3, 4], "old": Y}),
    ]:
        with pytest.raises(kaspe.KaspeError, match="count twice"):
            fit(prior, model, observed, **ROUGH)
    for prior in (of_four, {"mean": loaded}, changed):
        with pytest.raises(kaspe.KaspeError, match="count twice"):
            of_four.with_prior(prior)


@pytest.mark.filterwarnings("ignore")
def test_every_earlier_batch_is_remembered_in_any_order(of_four, rng):
    y = rng.normal(1, 1, 4)
    second = kaspe.infer(of_four, four, y, **ROUGH)
    for seen in (Y, y[::-1]):
        with pytest.raises(kaspe.KaspeError, match="count twice"):
            kaspe.infer(second, four, seen, **ROUGH)
    # Its own data come in only once, whichever prior it is given.
    assert second.with_prior(of_four).mode() == pytest.approx(second.mode(), abs=0.1)
    with pytest.raises(kaspe.KaspeError, match="count twice"):
        of_four.with_prior(second)


@pytest.mark.filterwarnings("ignore")
def test_few_discrete_values_may_agree_by_chance():
    def counts(theta, rng):
        return rng.poisson(theta, (len(theta), 4))

    y = [3, 5, 2, 4]
    once = kaspe.infer({"rate": stats.gamma(2, scale=2)}, counts, y, **QUICK)
    twice = kaspe.infer(once, counts, y, **QUICK)
    assert_recovers(twice.sample(5000, 0)[:, 0], stats.gamma(2 + 28, scale=1 / 8.5), EFFECTIVE)


@pytest.mark.filterwarnings("ignore")
def test_many_discrete_trials_agree_only_where_their_conditions_decide_them(rng):
    @kaspe.per_trial
    def choice(theta, rng, conditions):
        return rng.logistic(theta[:, 0] * conditions["x"]) > 0

    x = rng.normal(size=80)
    observed = {
        "noisy": {"x": x, "y": 1.0 * (rng.random(80) < 0.5)},
        "sharp": {"x": x, "y": 1.0 * (x > 0)},
        "silent": {"x": x, "y": 0 * x},
    }
    tables = {name: pd.DataFrame(columns) for name, columns in observed.items()}
    settings = ROUGH | {"conditions": ["x"]}
    each = kaspe.infer_each({"slope": stats.norm(0, 9)}, choice, tables, **settings)
    with pytest.raises(kaspe.KaspeError, match="count twice"):
        kaspe.infer(each["noisy"], choice, tables["noisy"], **settings)
    for name in ("sharp", "silent"):
        assert each[name].with_prior(each[name]).names == ["slope"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("as_prior", [lambda q: q, lambda q: {"mean": q}])
def test_a_posterior_as_the_new_prior_passes_on_its_error_and_its_trouble(first, of_four, as_prior):
    warning = {"name": "calibration", "status": "warning", "message": "It is too narrow."}
    poor = from_result(replace(first._result, error=np.array([0.3])), [warning])
    changed = of_four.with_prior(as_prior(poor))
    said = {check["name"]: check for check in changed.checks}
    assert changed.error[0] > 0.2 and said["accuracy"]["status"] == changed.verdict == "warning"
    assert "too narrow" in said["earlier_fit"]["message"]
    assert "too narrow" not in repr(changed.with_prior({"mean": stats.norm(0, 2)}))


@pytest.mark.filterwarnings("ignore")
def test_a_marginal_as_the_prior_keeps_the_constants(first):
    second = kaspe.infer(first.marginal("mean"), simulate, [-0.5, 0.1], **ROUGH)
    assert second.predict(lambda theta, rng: theta[:, 1], 2).tolist() == [1, 1]


@pytest.mark.long
def test_the_workflow_refuses_data_that_its_prior_rests_on(of_four, tmp_path):
    of_four.save(tmp_path / "first.h5")
    study = Study(tmp_path, **TINY)
    study.edit("model.py", "prior = kaspe.Prior(", "prior = kaspe.load('first.h5')  # ")
    study.fit(fails=True, cores=1)
    assert "count twice" in study.output
