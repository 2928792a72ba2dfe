"""Data that the model could not have made, through `infer` and its relatives."""

import numpy as np
import pandas as pd
import pytest
from agreement import assert_recovers
from scipy import stats
from toys import REPLAYED, brief

import kaspe

pytestmark = pytest.mark.filterwarnings("ignore:kaspe")

QUICK = {"simulations": 3000, "progress": False, **brief(150, effort=0.1, components=3)}
PRIOR, EFFECTIVE = {"m": stats.norm(0, 2)}, 300
CLEAN = np.array([0.3, 1.9, 1.2, -0.4, 0.8, 2.1, 1.1, 0.2, 1.5, 0.9])
SPOILED = np.where(np.arange(10) == 6, 9.0, CLEAN)


def simulate(theta, rng):
    return rng.normal(theta, 1, (len(theta), 10))


@kaspe.per_trial
def trial(theta, rng):
    return rng.normal(theta[:, 0])


def exact(y):
    precision = 1 / 4 + len(y)
    return stats.norm(np.sum(y) / precision, precision**-0.5)


def checks(posterior):
    return {check["name"]: check for check in posterior.checks}


def flagged(posterior):
    misfit = posterior.misfit()
    return misfit.index[misfit.flagged].tolist()


def test_an_outlier_is_named_by_its_date_and_then_set_aside(tmp_path, rng):
    days = pd.date_range("2024-03-01", periods=10, name="day")
    plain = kaspe.infer(PRIOR, simulate, pd.Series(SPOILED, days), cache=tmp_path, **QUICK)
    misfit, message = plain.misfit(), checks(plain)["misfit"]["message"]
    assert list(misfit) == ["observed", "low", "high", "p", "flagged"]
    assert misfit.index.tolist() == days.tolist() and flagged(plain) == [days[6]]
    assert plain.verdict != "ok" and "value of 2024-03-07 is 9" in message and "robust" in message
    assert not any("effort" in check["message"] for check in plain.checks)
    others = exact(np.delete(CLEAN, 6))
    ends = stats.norm(others.mean(), np.hypot(1, others.std())).interval(0.95)
    np.testing.assert_allclose(misfit[["low", "high"]].median(), ends, atol=0.4)

    robust = kaspe.infer(
        PRIOR, simulate, pd.Series(SPOILED, days), robust=True, cache=tmp_path, **QUICK
    )
    assert_recovers(robust.sample(10_000, rng)[:, 0], others, EFFECTIVE)
    assert checks(robust)["misfit"]["status"] == "ok" and "2024-03-07" in repr(robust)
    robust.save(tmp_path / "saved.h5")
    pd.testing.assert_frame_equal(kaspe.load(tmp_path / "saved.h5").misfit(), robust.misfit())
    assert flagged(robust) == [days[6]] and len(robust.misfit()) == 10


def test_robust_costs_clean_data_nothing(tmp_path):
    calls = tmp_path / "calls.txt"

    def counted(theta, rng):
        with calls.open("a") as file:
            print(len(theta), file=file)
        return simulate(theta, rng)

    settings = QUICK | {"cache": tmp_path / "cache", "rounds": 1}
    plain = kaspe.infer(PRIOR, counted, CLEAN, **settings)
    calls.unlink()
    robust = kaspe.infer(PRIOR, counted, CLEAN, robust=True, **settings)
    assert sum(map(int, calls.read_text().split())) == REPLAYED
    np.testing.assert_array_equal(plain.sample(100, 0), robust.sample(100, 0))
    assert flagged(robust) == [] and "set_aside" not in checks(robust)


def test_a_summary_that_the_model_cannot_make_is_set_aside(rng):
    def summary(y):
        return {"mean": y.mean(1), "spread": y.std(1)}

    y = 1 + 4 * stats.zscore(CLEAN)
    robust = kaspe.infer(PRIOR, simulate, y, summary=summary, robust=True, **QUICK)
    assert robust.misfit().index.tolist() == ["mean", "spread"] and flagged(robust) == ["spread"]
    assert_recovers(robust.sample(10_000, rng)[:, 0], exact(y), EFFECTIVE)
    assert "wrong throughout" in checks(robust)["misfit"]["message"]  # it is one of two


def test_robust_says_that_a_summary_hides_single_values():
    robust = kaspe.infer(
        PRIOR, simulate, SPOILED, summary=lambda y: y.mean(1), robust=True, rounds=1, **QUICK
    )
    assert flagged(robust) == [] and "set summary to auto" in checks(robust)["set_aside"]["message"]


def test_a_prior_that_excludes_the_data_is_blamed_in_place_of_the_model():
    posterior = kaspe.infer({"m": stats.uniform(-5, 2)}, simulate, CLEAN + 1, rounds=1, **QUICK)
    troubles = [check["message"] for check in posterior.checks if check["status"] != "ok"]
    assert troubles[0].startswith("The prior seems to exclude the data, which push m")
    assert not any("robust" in text or "effort" in text for text in troubles)


def test_a_trial_is_dropped_and_a_gap_has_no_row(rng):
    y = pd.Series(np.append(SPOILED, np.nan), [f"=t{i}" for i in range(11)])
    robust = kaspe.infer(PRIOR, trial, y, robust=True, missing="skip", **QUICK | {"rounds": 1})
    assert len(robust.misfit()) == 10 and flagged(robust) == ["=t6"]
    assert_recovers(robust.sample(10_000, rng)[:, 0], exact(np.delete(CLEAN, 6)), EFFECTIVE / 2)


def test_a_trend_is_named_unless_the_values_were_sorted(rng):
    noise = rng.standard_normal(120)
    y = {"trend": 0.7 * noise + np.linspace(-1.2, 1.2, 120), "sorted": np.sort(noise)}
    each = kaspe.infer_each(PRIOR, trial, y, **QUICK | {"rounds": 1})
    assert "a rising trend" in checks(each["trend"])["pattern"]["message"]
    assert checks(each["sorted"])["pattern"]["status"] == "ok"


@pytest.mark.long
def test_many_data_sets_have_their_outliers_in_different_places(rng):
    """A stand-in whose pull stayed in would count as a value that fits too well."""
    prior, size = {"noise": stats.loguniform(0.2, 5)}, 12
    y = stats.norm.ppf((rng.permutation(size) + 0.5) / size)
    places = {"a": [0, 5], "b": [3, 11], "c": []}
    observed = {name: np.where(np.isin(np.arange(size), x), 60, y) for name, x in places.items()}
    each = kaspe.infer_each(
        prior,
        lambda theta, rng: rng.normal(0, theta, (len(theta), size)),
        observed,
        robust=True,
        **QUICK | {"simulations": 10_000, "effort": 0.3},
    )
    for name, aside in places.items():
        kept = np.delete(y, aside)
        law = stats.invgamma(len(kept) / 2, scale=kept @ kept / 2)
        assert flagged(each[name]) == aside
        assert_recovers(each[name].sample(10_000, rng)[:, 0] ** 2, law, EFFECTIVE)


@pytest.mark.long
def test_a_population_names_the_subject_and_the_value(rng):
    """No subject alone could tell that 12 is odd, since the noise is unknown."""
    mean = kaspe.varying(stats.norm, loc=stats.norm(0, 2), scale=1)
    prior = {"m": mean, "noise": stats.loguniform(0.1, 20)}
    y = rng.normal(rng.standard_normal((15, 1)), 0.5, (15, 4))
    y[2, 1] = 12
    fit = kaspe.infer_population(
        prior,
        kaspe.per_trial(lambda theta, rng: rng.normal(*theta.T)),
        {f"s{i}": own for i, own in enumerate(y)},
        robust=True,
        **QUICK | {"simulations": 10_000, "effort": 0.2},
    )
    assert flagged(fit) == [("s2", 1)] and flagged(fit.subjects["s2"]) == [1]
    assert "s2, trial 2" in checks(fit)["set_aside"]["message"]
    assert fit.summary().loc["noise", "q50"] == pytest.approx(0.5, abs=3.3 * 0.5 / np.sqrt(88))


@pytest.mark.long
def test_an_early_trial_is_flagged_though_it_has_dragged_the_edge_along(rng):
    prior = {"onset": stats.uniform(0, 0.6), "delay": stats.loguniform(0.05, 1)}
    y = np.append(0.3 + stats.expon.ppf((rng.permutation(30) + 0.5) / 30, scale=0.25), 0.08)
    simulate = kaspe.per_trial(lambda theta, rng: theta[:, 0] + rng.exponential(theta[:, 1]))
    assert flagged(kaspe.infer(prior, simulate, y, simulations=4000, effort=0.3)) == [30]


@pytest.mark.long
def test_the_value_after_an_outlier_in_a_series_is_not_flagged_with_it(rng):
    def walk(theta, rng):
        return rng.normal(0, theta, (len(theta), 50)).cumsum(1)

    [y] = walk(np.array([[0.5]]), rng)
    y[[10, 30, 31]] += 6
    posterior = kaspe.infer({"step": stats.loguniform(0.1, 5)}, walk, y, **QUICK)
    assert flagged(posterior) == [10, 30, 31]


@pytest.mark.long
def test_a_list_loses_its_odd_row_and_a_named_output_gets_a_gap(rng):
    def outputs(theta, rng):
        sizes = [rng.normal(m, 1, 6 + rng.poisson(4)) for m in theta[:, 0]]
        return {"sizes": sizes, "counts": rng.poisson(3 * np.exp(theta / 3), (len(theta), 6))}

    y = {"sizes": np.where(SPOILED > 5, 15, CLEAN), "counts": [4, 3, 90, 5, 2, 6]}
    robust = kaspe.infer(PRIOR, outputs, y, robust=True, **QUICK | {"rounds": 1})
    assert flagged(robust) == [("sizes", 6), ("counts", 2)]
    assert robust.summary().loc["m", "mean"] == pytest.approx(0.93, abs=0.3)


def test_a_vague_prior_is_not_blamed_for_an_outlier():
    """The noise lies in the lowest 1% of its prior, but is not held back there."""
    y = np.append(stats.norm.ppf(np.arange(1, 60) / 60) * 0.05, 3)
    each = kaspe.per_trial(lambda theta, rng: rng.normal(0, theta[:, 0]))
    posterior = kaspe.infer({"noise": stats.uniform(0, 10)}, each, y, **QUICK)
    assert flagged(posterior) == [59] and "robust" in checks(posterior)["misfit"]["message"]
