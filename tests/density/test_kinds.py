"""Under any kind of parameter, the closed form is a distribution on the prior's support."""

import itertools

import numpy as np
import pytest
import torch
from agreement import assert_recovers
from scipy import stats

import kaspe
from kaspe.density.blend import Density, Member
from kaspe.density.distribution import Distribution, finished
from kaspe.density.mixture import Mixture, precision_factor
from kaspe.density.warp import Warp
from kaspe.method.simulate.region import Region, highest_density_region
from kaspe.model.priors import as_prior, support_of, unbounded_log_prob, unbounded_sample

LISTED = stats.rv_discrete(values=([-1.5, 0, 4], [0.2, 0.5, 0.3]))
# Each prior, with the cells' centres along each free column, and the volume of a cell.
STEP = 1 / 400
LINE = np.arange(STEP / 2, 1, STEP)
PRIORS = {
    "two counts": (
        {"a": stats.randint(2, 9), "b": stats.binom(5, 0.3)},
        [range(2, 9), range(6)],
        1,
    ),
    "unbounded count": ({"a": stats.poisson(3)}, [range(3000)], 1),
    "listed": ({"a": LISTED, "b": stats.beta(2, 2)}, [[-1.5, 0, 4], LINE], STEP),
    "simplex": ({"a": stats.dirichlet([2, 3, 2])}, [LINE, LINE + STEP / 4], STEP**2),
    "ordered": ({"a": kaspe.ordered(stats.beta(2, 2), 2)}, [LINE, LINE + STEP / 2], STEP**2),
    "ascending": (
        {"a": kaspe.ordered([stats.beta(2, 3), stats.beta(3, 2)])},
        [LINE, LINE + STEP / 2],
        STEP**2,
    ),
    "ordered counts": ({"a": kaspe.ordered(stats.randint(0, 6), 2)}, [range(6)] * 2, 1),
    "circle": ({"a": kaspe.circular(stats.uniform(0, 1)), "b": 3}, [LINE], STEP),
    "von Mises": ({"a": stats.vonmises(1, loc=3)}, [2 * np.pi * (LINE - 0.5)], 2 * np.pi * STEP),
    "torch": (
        {"a": torch.distributions.Bernoulli(0.3), "b": torch.distributions.Beta(2.0, 2.0)},
        [range(2), LINE],
        STEP,
    ),
}


def some_distribution(prior, shift=0.0):
    d = support_of(prior).dimension
    factors = precision_factor(np.array([0.1 * np.eye(d) + 0.15, 0.2 * np.eye(d)]))
    mixture = Mixture(np.array([0.4, 0.6]), np.array([[0.3] * d, [-0.2] * d]), factors)
    warp = Warp(np.full(d, shift), np.ones(d), np.full(d, 0.1), np.full(d, 1.1))
    return Distribution(
        prior.names, support_of(prior), Density(np.ones(1), [Member(warp, mixture)])
    )


@pytest.mark.parametrize("kind", PRIORS)
def test_the_prior_and_the_closed_form_sum_to_one_and_describe_their_draws(kind, rng):
    given, axes, volume = PRIORS[kind]
    prior, theta = as_prior(given), np.array(list(itertools.product(*axes)), float)
    if kind == "simplex":
        theta = np.column_stack([theta, 1 - theta.sum(1)])
    for law in (prior, some_distribution(prior)):
        masses, draws = np.exp(law.log_prob(theta)) * volume, law.sample(20_000, rng)
        assert masses.sum() == pytest.approx(1, abs=0.012)
        assert np.isfinite(prior.log_prob(draws)).all()
        error = 4 * draws.std(0) / np.sqrt(len(draws)) + 2 * STEP
        assert np.all(np.abs(masses @ theta / masses.sum() - draws.mean(0)) < error)


@pytest.mark.parametrize("kind", PRIORS)
def test_a_later_round_draws_from_the_prior_and_nothing_impossible(kind, rng):
    prior = as_prior(PRIORS[kind][0])
    region = Region([highest_density_region(unbounded_sample(prior, 2000, rng), rng, 2)])
    u = region.sample(prior, 3000, rng)
    assert np.isfinite(unbounded_log_prob(prior, u)).all()
    theta, direct = support_of(prior).to_bounded(u), prior.sample(20_000, rng)
    assert np.all(np.abs(theta.mean(0) - direct.mean(0)) < 5 * direct.std(0) / np.sqrt(3000))


def test_the_marginal_of_a_later_share_is_that_of_the_draws(rng):
    law = some_distribution(as_prior({"a": stats.dirichlet([1, 1, 1])}))
    exact = stats.rv_histogram(np.histogram(law.sample(200_000, rng)[:, 2], 200), density=True)
    assert_recovers(law.marginal("a[2]").sample(5000, rng)[:, 0], exact, 10_000)


def test_an_angle_across_the_seam_has_its_mean_and_interval_there():
    prior = as_prior({"hour": kaspe.circular(stats.uniform(0, 24))})
    mixture = Mixture(np.array([0.5, 0.5]), np.array([[-2.0], [2.0]]), np.full((2, 1, 1), 4.0))
    density = Density(np.ones(1), [Member(Warp.affine(np.zeros(1), np.ones(1)), mixture)])
    prior_draws = prior.sample(1000, np.random.default_rng(0))
    [law] = finished([Distribution(prior.names, support_of(prior), density)], prior_draws)
    posterior = kaspe.Posterior(law.names, law._support, law._density)
    [[low, high]], row = posterior.interval(0.9), posterior.summary().loc["hour"]
    assert low == pytest.approx(24 - high, abs=0.05) and high < 1.5
    assert min(row["mean"], 24 - row["mean"]) < 0.05 and row["sd"] < 1
    assert posterior.log_prob(0.0) == pytest.approx(posterior.log_prob(24.0))


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (stats.wishart(3, np.eye(2)), "standard deviations and each correlation"),
        (stats.multinomial(5, [0.5, 0.5]), "stats.dirichlet"),
        (kaspe.circular(stats.norm()), "stats.vonmises"),
        (kaspe.ordered(stats.norm()), "number of draws"),
        (kaspe.ordered([stats.norm(9), stats.norm(0)]), "almost never ascends"),
        (stats.poisson(2, loc=0.5), "whole numbers"),
        ([0, 1], "stats.uniform"),
        (["red", "green"], "stats.randint"),
        (torch.distributions.LKJCholesky(3), "each correlation"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_nearest_thing(entry, words):
    with pytest.raises(kaspe.KaspeError, match=f"prior of 'a'.*{words}"):
        as_prior({"a": entry})
