"""With nothing set but the budget."""

import numpy as np
import pytest
from agreement import assert_recovers
from scipy import stats
from toys import brief

import kaspe
from kaspe.density.mixture import Mixture
from kaspe.method import algorithm
from kaspe.method.simulate.near_posterior import is_near_posterior, with_rows_near_posterior
from kaspe.method.simulate.region import Truncation
from kaspe.method.truncate.schedule import automatic_sizes
from kaspe.method.truncate.search import Search


@pytest.mark.parametrize("budget", [100, 333, 500, 1000, 5999, 6000, 40_000, 125_000, 10**7])
def test_the_rounds_spend_the_budget_and_leave_a_quarter_for_the_last(budget):
    sizes = automatic_sizes(budget)
    assert sum(sizes) == budget
    assert sizes[-1] >= budget / 4


def test_rounds_drawn_under_a_cut_that_was_given_up_are_no_longer_fair():
    cut = Truncation(Mixture(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1))), 0.0)
    search = Search.start().moved(0, cut, "").moved(1, cut, "").stayed(False, "")
    assert search.holds_region.all()
    assert search.moved(1, cut, "").holds_region.tolist() == [True, True, False, False, True]


def test_every_third_row_comes_from_the_proposal_and_never_leave_the_prior(rng):
    near_posterior = Mixture(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)))
    is_near, u = is_near_posterior(np.arange(3000), thirds=1), np.full((3000, 1), 50.0)
    assert is_near.sum() == 1000
    found = with_rows_near_posterior(
        u, is_near, near_posterior, lambda u: np.where(u[:, 0] > 0, 0, -np.inf), rng
    )[:, 0]
    assert (found[~is_near] == 50).all()
    assert stats.kstest(found[is_near], stats.halfnorm.cdf).pvalue > 1e-3


def test_the_fit_learns_from_no_row_drawn_near_the_posterior(monkeypatch):
    """They crowd round the posterior, so they would count the observation twice."""
    simulated, offered, fit = [], [], algorithm.estimate_posterior

    def simulate(theta, rng):
        simulated.append(theta[:, 0])
        return rng.normal(theta, 1)

    def spy(blocks, *arguments, **keywords):
        offered.extend(block.theta[:, 0] for block in blocks())
        return fit(blocks, *arguments, **keywords)

    monkeypatch.setattr(algorithm, "estimate_posterior", spy)
    settings = {"simulations": 6000, **brief(10, effort=0.05)}
    kaspe.infer({"x": stats.uniform(-100, 200)}, simulate, [0.0], **settings)

    def is_level(draws):
        draws = np.concatenate(draws)
        return stats.kstest(draws[np.abs(draws) < 3], stats.uniform(-3, 6).cdf).pvalue > 1e-3

    assert not is_level(simulated)
    assert is_level(offered)


@pytest.mark.long
def test_a_series_that_nearly_always_explodes_under_a_vague_prior(rng):
    def simulate(theta, rng):
        y = rng.normal(size=(len(theta), 80))
        with np.errstate(all="ignore"):
            for t in range(2, 80):
                y[:, t] += theta[:, 0] * y[:, t - 1] + theta[:, 1] * y[:, t - 2]
        return y

    y = simulate(np.array([[0.5, 0.2]]), rng)[0]
    past = np.column_stack([y[1:-1], y[:-2]])
    covariance = np.linalg.inv(past.T @ past + np.eye(2) / 100)
    prior = {"first": stats.norm(0, 10), "second": stats.norm(0, 10)}
    posterior = kaspe.infer(prior, simulate, y, simulations=6000, **brief(60, effort=0.15))
    for j, draws in enumerate(posterior.sample(20_000, rng).T):
        exact = stats.norm((covariance @ past.T @ y[2:])[j], np.sqrt(covariance[j, j]))
        assert_recovers(draws, exact, 400)
    assert "a series" in next(c["message"] for c in posterior.checks if c["name"] == "summaries")


def test_a_mode_of_five_per_cent_is_kept_with_no_false_alarm(rng):
    def simulate(theta, rng):
        return rng.normal(np.where(rng.random(theta.shape) < 0.05, -theta, theta), 0.05)

    settings = {"simulations": 12_000, **brief(200, effort=0.3)}
    posterior = kaspe.infer({"x": stats.norm(0, 10)}, simulate, [4.0], **settings)
    draws, effective = posterior.sample(50_000, rng)[:, 0], 500
    limit = 3.3 * np.sqrt(0.0475 / effective)
    assert np.mean(np.abs(draws + 4) < 0.2) == pytest.approx(0.05, abs=limit)
    assert_recovers(draws[draws > 0], stats.norm(4, 0.05), effective)
    assert posterior.verdict == "ok"
