"""`predict`, with every kind of simulator."""

import time
from dataclasses import replace

import numpy as np
import pytest
from agreement import assert_recovers
from scipy import stats
from toys import TINY

import kaspe
from kaspe.analyses.predictive import SimulatorInputs
from kaspe.density.distribution import Distribution
from kaspe.density.projection import project
from kaspe.model.priors import as_prior, support_of
from kaspe.posterior import from_result
from kaspe.store.results import Result
from studies import Study

N = 4000


@pytest.fixture(scope="module")
def posterior(tmp_path_factory):
    """mean ~ N(2, 0.6²), between constants, and after a trip through a file."""
    prior, rng = as_prior({"low": np.array([7, 8]), "mean": stats.norm(), "sd": 0.8}), 0
    u = stats.norm(2, 0.6).rvs((N, 1), random_state=rng)
    q = Distribution(prior.names, support_of(prior), project(u, np.random.default_rng(rng)))
    result = Result(q, {"mean": u[:, 0]}, simulator_inputs=SimulatorInputs.of(prior, 5))
    from_result(result, []).save(path := tmp_path_factory.mktemp("fit") / "fit.h5")
    return kaspe.load(path)


def vectorised(theta, rng):
    return rng.normal(theta[:, 2], theta[:, 3])


@kaspe.one_at_a_time
def single(theta, rng):
    return np.random.normal(theta[2], theta[3])


@pytest.mark.parametrize("simulate", [vectorised, single, kaspe.per_trial(vectorised)])
def test_new_data_follow_the_predictive_distribution(posterior, simulate):
    y = posterior.predict(simulate, N, rng=1)
    assert_recovers(y, stats.norm(2, 1), N)
    assert np.array_equal(y, posterior.predict(simulate, N, rng=1))


def test_constants_named_outputs_and_the_observed_size(posterior):
    def simulate(theta, rng, observed_size):
        return {"constants": theta[:, [0, 1, 3]], "y": np.zeros((len(theta), observed_size))}

    found = posterior.predict(simulate, 3)
    assert found["constants"].tolist() == [[7, 8, 0.8]] * 3 and found["y"].shape == (3, 5)
    assert list(as_prior(posterior)._layout) == ["low[0]", "low[1]", "mean", "sd"]


def test_varying_lengths_and_invalid_draws(posterior):
    events = kaspe.one_at_a_time(lambda theta, rng: np.ones(rng.integers(1, 4)))
    assert {len(y) for y in posterior.predict(events, 50, rng=1)} == {1, 2, 3}
    fragile = kaspe.one_at_a_time(lambda theta, rng: None if theta[2] > 2 else {"y": [1, 2]})
    assert np.isnan(posterior.predict(fragile, 400, rng=1)["y"]).mean() == pytest.approx(
        0.5, abs=0.1
    )


def dosed(theta, rng, conditions):
    return (theta[..., 2] * conditions["dose"].T).T + 100 * (conditions["arm"] == "b")


@pytest.mark.parametrize(
    "simulate",
    [
        dosed,
        kaspe.one_at_a_time(dosed),
        kaspe.per_trial(dosed),
        kaspe.per_trial(kaspe.one_at_a_time(dosed)),
    ],
)
def test_all_the_rows_of_a_data_set_share_one_draw(posterior, simulate):
    y = posterior.predict(simulate, 6, rng=1, conditions={"dose": [0, 1, 2], "arm": "b"}) - 100
    assert y == pytest.approx(posterior.sample(6, 1) * [0, 1, 2])


@pytest.mark.parametrize(
    ("simulate", "keywords", "words"),
    [
        (dosed, {}, "takes conditions. Give them"),
        (vectorised, {"conditions": {"dose": [1]}}, "takes none"),
        (dosed, {"conditions": {"dose": [1, 2], "arm": ["a"]}}, "one for each row"),
        (dosed, {"conditions": ["dose"]}, "dict of their values"),
        (lambda theta, rng: theta[0], {}, "one_at_a_time"),
        (lambda theta, rng: theta[:, 9], {}, "IndexError"),
        (vectorised, {"n": 0}, "number of data sets"),
    ],
)
def test_faults_are_named(posterior, simulate, keywords, words):
    with pytest.raises(kaspe.KaspeError, match=words):
        posterior.predict(simulate, **keywords)


def test_an_earlier_file_whose_constants_are_lost_is_refused(posterior):
    held = {"name": "constants", "status": "ok", "message": "Held fixed: sd = 0.8."}
    earlier = from_result(replace(posterior._result, simulator_inputs=None), [held])
    with pytest.raises(kaspe.KaspeError, match="did not store the prior's constants"):
        earlier.predict(vectorised)


def test_a_marginal_of_every_parameter_keeps_the_constants(posterior, tmp_path):
    posterior.marginal("mean").save(tmp_path / "marginal.h5")
    y = kaspe.load(tmp_path / "marginal.h5").predict(vectorised, N, rng=1)
    assert_recovers(y, stats.norm(2, 1), N)


@pytest.mark.filterwarnings("ignore")
def test_any_other_marginal_has_no_place_for_them(tmp_path):
    def simulate(theta, rng):
        return rng.normal(theta[:, 0], theta[:, -1])

    prior = {"a": stats.norm(), "b": stats.norm(), "sd": 5}
    fit = kaspe.infer(prior, simulate, [1], progress=False, **TINY)
    fit.marginal("a").save(tmp_path / "a.h5")
    for part in (fit.marginal("b", "a"), kaspe.load(tmp_path / "a.h5").marginal("a")):
        with pytest.raises(kaspe.KaspeError, match="predict on the whole posterior"):
            part.predict(simulate)
        with pytest.raises(kaspe.KaspeError, match="make it an entry"):
            kaspe.infer(part, simulate, [2], progress=False, **TINY)


@pytest.mark.parametrize(("n", "rows"), [(10**10, 1), (10**4, 10**5), (1, 10**9)])
def test_more_values_than_memory_holds_are_refused(posterior, n, rows):
    with pytest.raises(kaspe.KaspeError, match="the limit is"):
        posterior.predict(dosed, n, conditions={"dose": range(rows), "arm": "a"})


@pytest.fixture(scope="module")
def tolerant(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("study"), **TINY)
    study.configure(simulator={"on_error": "invalid", "timeout": 1})
    study.fit(cores=1)
    kaspe.load(study.results).save(study.folder / "saved.h5")
    return kaspe.load(study.folder / "saved.h5")


def fragile(theta, rng, conditions):
    if np.any(theta > 1):
        raise ValueError("It diverged.")
    return (theta[..., 0] * conditions["dose"].T).T


@pytest.mark.long
@pytest.mark.parametrize("simulate", [fragile, kaspe.one_at_a_time(fragile)])
def test_draws_that_fail_are_counted_if_the_fit_did_so(tolerant, simulate):
    theta = tolerant.sample(50, 1)
    with pytest.warns(UserWarning, match=f"failed at {np.sum(theta > 1)} of 50 draws.*diverged"):
        y = tolerant.predict(simulate, 50, rng=1, conditions={"dose": [1, 2]})
    assert y == pytest.approx(np.where(theta > 1, np.nan, theta * [1, 2]), nan_ok=True)


@pytest.mark.long
def test_so_is_a_draw_that_never_ends_but_not_a_simulator_that_always_fails(tolerant):
    theta = tolerant.sample(5, 1)[:, 0]

    @kaspe.one_at_a_time
    def stuck(own, rng):
        time.sleep(3 * (own[0] == theta[2]))
        return {"y": own[0]}

    with pytest.warns(UserWarning, match="1 of 5 draws.*time limit"):
        assert np.isnan(tolerant.predict(stuck, 5, rng=1)["y"]).tolist() == [0, 0, 1, 0, 0]
    with pytest.raises(kaspe.KaspeError, match=r"(?s)at all 5 draws.*IndexError"):
        tolerant.predict(lambda theta, rng: theta[:, 9], 5)
