"""Simulators of single trials."""

import numpy as np
import pandas as pd
import pytest
from agreement import assert_recovers
from scipy import stats
from toys import brief

import kaspe
from kaspe.method.likelihood.network import LINEAR
from kaspe.method.likelihood.row_training import RowTrainingSet
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Table
from kaspe.model.conditions import Design
from kaspe.model.priors import as_prior
from kaspe.runtime import Runtime

PRIOR = {"slope": stats.norm(0, 1), "chance": stats.uniform()}
# The error of one trial's likelihood grows with the trials, so few simulations are effective.
EFFECTIVE = 200


@kaspe.per_trial
def simulate(theta, rng, conditions):
    dose = conditions["dose"] * np.where(conditions["side"] == "left", -1, 1)
    return {"y": rng.normal(theta[:, 0] * dose), "hit": rng.random(len(theta)) < theta[:, 1]}


def subject(n, rng):
    given = {"dose": rng.choice([0.5, 1], n), "side": rng.choice(["left", "right"], n)}
    trials = simulate(np.tile([0.7, 0.3], (n, 1)), rng, conditions=given)
    return pd.DataFrame({"hit": trials["hit"].astype(int), **given, "y": trials["y"]})


@pytest.mark.long
def test_subjects_with_any_number_of_mixed_trials_under_conditions(rng):
    subjects = {"one": subject(1, rng), "twelve": subject(12, rng)}
    subjects["miscoded"] = subjects["twelve"].assign(hit=2)
    settings = {"simulations": 20_000, "rounds": 1, **brief(150, effort=0.12)}
    with pytest.warns(UserWarning, match="1 of 3 data sets .*: miscoded"):
        fits = kaspe.infer_each(PRIOR, simulate, subjects, conditions=["dose", "side"], **settings)
    assert any("hit = 2" in check["message"] for check in fits["miscoded"].checks)
    for name in ("one", "twelve"):
        trials, draws = subjects[name], fits[name].sample(20_000, 0)
        x, hits = trials.dose * np.where(trials.side == "left", -1, 1), trials.hit.sum()
        precision = 1 + x @ x
        assert_recovers(
            draws[:, 0], stats.norm(x @ trials.y / precision, precision**-0.5), EFFECTIVE
        )
        assert_recovers(draws[:, 1], stats.beta(1 + hits, 1 + len(trials) - hits), EFFECTIVE)


def test_infer_takes_one_data_set_of_trials(rng):
    flip = kaspe.per_trial(lambda theta, rng: rng.random(len(theta)) < theta[:, 0])
    settings = {"simulations": 8000, "rounds": 1, **brief(300, effort=0.3)}
    posterior = kaspe.infer({"p": stats.uniform()}, flip, [1] * 9 + [0], **settings)
    assert_recovers(posterior.sample(20_000, 0)[:, 0], stats.beta(10, 2), EFFECTIVE)
    assert posterior.verdict == "ok"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "takes conditions, but none are given"),
        ({"conditions": ["dose", "colour"]}, "no columns"),
        ({"conditions": ["dose", "side"], "summary": np.mean}, "needs no summary"),
    ],
)
def test_refusals(keywords, message, rng):
    trials = subject(5, rng)
    with pytest.raises(kaspe.KaspeError, match=message):
        kaspe.infer(PRIOR, simulate, trials if keywords else trials[["y", "hit"]], **keywords)


def test_a_category_that_first_appears_late_is_its_own(rng):
    u, y = rng.normal(size=(60_000, 1)), rng.integers(2, size=(60_000, 1)).astype(float)
    y[55_000::100] = 2
    blocks, prior = [Table(u, u, y, np.arange(len(u)))], as_prior({"a": stats.norm()})
    found = RowTrainingSet.of(lambda: blocks, Design.of([{}]), prior, Region([]), len(u))
    q = found.fit(LINEAR, 0, 1, Runtime())
    assert q.autoregression.reading.columns.each[0].atoms.tolist() == [0, 1, 2]


@pytest.mark.filterwarnings("ignore:kaspe")
@pytest.mark.long
def test_trials_are_simulated_again_if_no_posterior_is_left_where_they_were_drawn(tmp_path, rng):
    calls = tmp_path / "calls"

    @kaspe.per_trial
    def noisy(theta, rng):
        with calls.open("a") as file:
            print(len(theta), file=file)
        return rng.normal(theta[:, 0], 0.2)

    def simulated_after(**means):
        observed = {name: mean + noise for name, mean in means.items()}
        settings = {"simulations": 6000, "cache": tmp_path / "cache", **brief(100, effort=0.2)}
        kaspe.infer_each({"mean": stats.norm()}, noisy, observed, **settings)
        return sum(map(int, calls.read_text().split()))

    # The first two keep the whole prior in the region, but most trials are drawn near them.
    noise, few = rng.normal(0, 0.2, 100), 100
    made = simulated_after(low=-1.5, high=1.5)
    assert simulated_after(low=-1.5, high=1.5, middle=0) < made + few
    assert simulated_after(corrected=1.51) < made + few
    assert simulated_after(middle=0) > made + 1000


@pytest.mark.filterwarnings("ignore:kaspe")
def test_the_error_sees_an_edge_that_training_has_left_soft(rng):
    @kaspe.per_trial
    def delayed(theta, rng):
        return theta[:, 0] + rng.exponential(0.2, len(theta))

    y = 0.45 + rng.exponential(0.2, 60)
    settings = {"simulations": 10_000, "rounds": 1, **brief(200, effort=0.2)}
    fit = kaspe.infer({"onset": stats.uniform()}, delayed, y, **settings)
    gap = stats.kstest(y.min() - fit.sample(5000, 0)[:, 0], stats.expon(0, 0.2 / 60).cdf).statistic
    assert gap > 0.2 and fit.error[0] > gap / 3
