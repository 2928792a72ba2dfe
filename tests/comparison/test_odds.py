import numpy as np
import pytest
from scipy import stats
from scipy.special import betaln, gammaln

import kaspe
from kaspe.analyses.comparison.candidate_model import log_mass
from kaspe.density.mixture import Mixture
from kaspe.diagnostics.comparison import check_adequacy, check_odds
from kaspe.method.simulate.region import Region, Truncation

# Odds counted from m simulations near the data err by about 2 / √m. Three times that, for 400:
TOLERANCE = 0.3


def normal(scale):
    return {"mean": stats.norm(0, scale)}, lambda theta, rng: rng.normal(theta)


@pytest.mark.long
def test_rounds_that_narrow_one_prior_far_more_leave_the_odds_alone():
    models = {"tight": normal(1), "vague": normal(300)}
    table = kaspe.compare(
        models, [3.5], weights={"tight": 1, "vague": 4}, simulations=5000, effort=0.15
    )
    exact = stats.norm(0, np.hypot(1, [1, 300])).logpdf(3.5)
    np.testing.assert_allclose(table.log_bayes_factor, exact - exact.max(), atol=2 * TOLERANCE)
    odds = table.probability["vague"] / table.probability["tight"]
    assert odds == pytest.approx(4 * np.exp(table.log_bayes_factor["vague"]))
    assert table.attrs["recognition"]["vague"]["vague"] > 0.9


@pytest.mark.long
def test_the_odds_see_what_the_sufficient_statistic_does_not():
    y, n = np.array([0, 0, 0, 5, 0, 1]), 6
    models = {
        "poisson": ({"rate": stats.expon()}, lambda t, rng: rng.poisson(t, (len(t), n))),
        "geometric": ({"p": stats.uniform()}, lambda t, rng: rng.geometric(t, (len(t), n)) - 1),
    }
    table = kaspe.compare(models, y, simulations=20_000, rounds=1, effort=0.2)
    poisson = gammaln(y.sum() + 1) - (y.sum() + 1) * np.log(n + 1) - gammaln(y + 1).sum()
    exact = poisson - betaln(n + 1, y.sum() + 1)
    assert exact < -2  # the sum alone would favour the Poisson model
    assert table.log_bayes_factor["poisson"] == pytest.approx(exact, abs=2 * TOLERANCE)
    assert table.attrs["verdict"] == "ok"


def test_data_that_no_model_could_have_made():
    with pytest.warns(UserWarning, match="None of the models"):
        table = kaspe.compare(
            {"a": normal(1), "b": normal(2)}, [60], simulations=1000, rounds=1, effort=0.05
        )
    assert table.attrs["verdict"] == "failed"


def test_a_regions_mass_needs_no_normalised_prior(rng):
    prior = kaspe.Prior(["a"], lambda n, rng: rng.normal(0, 1, n), lambda x: 7 - x[:, 0] ** 2 / 2)
    shape = Mixture(np.ones(1), np.array([[4.5]]), np.ones((1, 1, 1)))
    region = Region([Truncation(shape, stats.norm.logpdf(0.5))])
    mass, error = log_mass(prior, region, region.sample(prior, 2000, rng), rng)
    assert error < 0.02
    assert mass == pytest.approx(np.log(stats.norm.sf(4) - stats.norm.sf(5)), abs=0.04)


def test_an_error_warns_only_if_it_could_change_the_conclusion():
    errors = np.array([0, 2.0])
    assert check_odds(np.array([0, -20.0]), errors, "ab").status == "ok"
    assert check_odds(np.array([0, -4.0]), errors, "ab").status == "warning"
    assert check_adequacy({"a": False, "b": True}, best="a").status == "warning"


@pytest.mark.parametrize(
    ("models", "keywords", "message"),
    [
        ({"a": normal(1)}, {}, "two or more"),
        ([normal(1), normal(2)], {}, "prior, simulate"),
        ({"a": normal(1), "b": normal(2)}, {"weights": {"a": 1, "c": 1}}, "'c'"),
        ({"a": normal(1), "b": normal(2)}, {"weights": {"a": 1, "b": -1}}, "greater than 0"),
        ({"a": normal(1), "b": (normal(2)[0], kaspe.per_trial(normal(2)[1]))}, {}, "per_trial"),
    ],
)
def test_refusals(models, keywords, message):
    with pytest.raises(kaspe.KaspeError, match=message):
        kaspe.compare(models, [1.0], **keywords)
