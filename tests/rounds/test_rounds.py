import numpy as np
import pytest
from agreement import assert_recovers
from scipy import stats
from toys import brief

import kaspe
from kaspe.density.mixture import Mixture
from kaspe.method.evaluate.truth import known_posterior
from kaspe.method.simulate.region import Region, Truncation
from kaspe.model.priors import as_prior


def test_draws_follow_the_truncated_prior_even_far_in_its_tail(rng):
    mixture = Mixture(np.ones(1), np.array([[5.5]]), np.ones((1, 1, 1)))
    region = Region([Truncation(mixture, mixture.log_prob(np.array([[5.0]]))[0])])
    theta = region.sample(as_prior({"x": stats.norm()}), 10_000, rng)[:, 0]
    assert_recovers(theta, stats.truncnorm(5, 6), 10_000)
    assert len(np.unique(theta)) > 9900


@pytest.mark.parametrize("constant", [-np.log(100**2), 0, -50, 50])
def test_the_priors_constant_makes_no_difference_to_a_truncated_prior(constant):
    def draws(constant):
        prior = kaspe.Prior(
            ["a", "b"],
            lambda n, rng: rng.uniform(0, 100, (n, 2)),
            lambda x: np.full(len(x), constant),
            [(0, 100)] * 2,
        )
        return Region([disc]).sample(prior, 5000, np.random.default_rng(0))

    # The prior is standard normal in u, so the squared radius is a truncated exponential.
    normal = Mixture(np.ones(1), np.zeros((1, 2)), np.eye(2)[None])
    disc = Truncation(normal, normal.log_prob(np.array([[1.5, 0]]))[0])
    u = draws(constant)
    assert_recovers((u**2).sum(1), stats.truncexpon(1.5**2 / 2, scale=2), 10**6)
    np.testing.assert_allclose(u, draws(1.0), atol=1e-4)


@pytest.mark.long
def test_rounds_keep_a_mode_of_five_per_cent_and_the_tails(rng):
    def simulate(theta, rng):
        return rng.normal(np.where(rng.random(theta.shape) < 0.05, -theta, theta), 0.05)

    # At a lower effort, too few held-out simulations lie in the small mode to weigh the pool.
    settings = {"simulations": 18_000, "rounds": 3, **brief(200, effort=1, components=5)}
    posterior = kaspe.infer({"x": stats.norm(0, 10)}, simulate, [4.0], **settings)
    draws = posterior.sample(50_000, rng)[:, 0]
    effective = 1000  # of about 12,000 simulations in the two modes' regions
    assert np.mean(np.abs(draws + 4) < 0.2) == pytest.approx(
        0.05, abs=3.3 * np.sqrt(0.0475 / effective)
    )
    assert_recovers(draws[draws > 0], stats.norm(4, 0.05), effective)
    assert np.mean(np.abs(np.abs(draws) - 4) > 0.1) == pytest.approx(
        0.0455, abs=3.3 * np.sqrt(0.0434 / effective)
    )


def test_a_true_density_alone_is_normalised_and_sampled(rng):
    exact = stats.gamma(400, scale=0.01)
    truth = known_posterior(
        as_prior({"x": stats.expon()}), None, lambda theta: exact.logpdf(theta) + 7, rng
    )
    assert_recovers(truth.theta[:, 0], exact, 40_000)
    np.testing.assert_allclose(truth.log_prob, exact.logpdf(truth.theta[:, 0]), atol=0.01)


def test_rounds_recover_three_parameters(rng):
    """With enough simulations for a ladder, so that the last round has all its deep networks."""
    observed, noise = np.array([1.0, -0.5, 0.0]), 0.5
    posterior = kaspe.infer(
        {name: stats.norm() for name in "abc"},
        lambda theta, rng: rng.normal(theta, noise),
        observed,
        simulations=16_000,
        rounds=2,
        **brief(100, effort=0.1, components=3),
    )
    variance = noise**2 / (1 + noise**2)
    for draws, y in zip(posterior.sample(50_000, rng).T, observed, strict=True):
        assert_recovers(draws, stats.norm(variance * y / noise**2, np.sqrt(variance)), 1000)
