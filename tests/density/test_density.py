import numpy as np
import pytest
from agreement import assert_recovers
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import kaspe
from kaspe.density.blend import Density, Member
from kaspe.density.mixture import Mixture, precision_factor
from kaspe.density.support import Support
from kaspe.density.warp import Warp

WEIGHTS = np.array([0.3, 0.7])
MEANS = np.array([[-1.0, 0.5], [0.4, -0.2]])
COVARIANCES = np.array([[[0.3, 0.2], [0.2, 0.4]], [[0.2, -0.1], [-0.1, 0.3]]])
MIXTURE = Mixture(WEIGHTS, MEANS, precision_factor(COVARIANCES))
BENT = Warp(
    np.array([0.1, -0.2]), np.array([0.8, 0.6]), np.array([0.3, -0.4]), np.array([1.2, 0.9])
)
PLAIN = Warp.affine(np.zeros(2), np.ones(2))
POSTERIOR = kaspe.Posterior(
    ["a", "b"],
    Support.box(np.array([2.0, 0.0]), np.array([5.0, np.inf])),
    Density(np.array([0.4, 0.6]), [Member(BENT, MIXTURE), Member(PLAIN, MIXTURE)]),
)
A, B = np.linspace(2, 5, 500), np.geomspace(1e-5, 80, 900)
HEIGHTS = np.exp(POSTERIOR.log_prob(np.stack(np.meshgrid(A, B, indexing="ij"), axis=-1)))


def test_the_mixture_agrees_with_scipy(rng):
    z = rng.normal(size=(50, 2))
    parts = [
        w * stats.multivariate_normal(m, c).pdf(z)
        for w, m, c in zip(WEIGHTS, MEANS, COVARIANCES, strict=True)
    ]
    np.testing.assert_allclose(MIXTURE.log_prob(z), np.log(sum(parts)))


def test_a_bounded_warped_blend_integrates_to_one():
    assert integrate.simpson(integrate.simpson(HEIGHTS, B), A) == pytest.approx(1, abs=1e-4)


def test_a_marginal_is_the_integral_of_the_joint():
    marginal = np.exp(POSTERIOR.marginal("a").log_prob(A))
    np.testing.assert_allclose(marginal, integrate.simpson(HEIGHTS, B), atol=1e-4)
    assert POSTERIOR.marginal("b", "a").log_prob([1, 3]) == pytest.approx(
        POSTERIOR.log_prob([3, 1])
    )


def test_draws_follow_the_density(rng):
    exact = stats.rv_histogram(
        (np.exp(POSTERIOR.marginal("a").log_prob((A[1:] + A[:-1]) / 2)), A), density=True
    )
    assert_recovers(POSTERIOR.sample(20_000, rng)[:, 0], exact, np.inf)


def test_an_interval_holds_its_share_of_the_draws(rng):
    draws, (low, high) = POSTERIOR.sample(40_000, rng), POSTERIOR.interval(0.8).T
    for tail in ((draws < low).mean(0), (draws > high).mean(0)):
        np.testing.assert_allclose(tail, 0.1, atol=4 * np.sqrt(0.09 / 40_000))


def test_the_mode_is_the_highest_point():
    assert np.exp(POSTERIOR.log_prob(POSTERIOR.mode())) == pytest.approx(HEIGHTS.max(), rel=1e-3)


def test_the_density_is_zero_outside_the_bounds():
    assert np.all(POSTERIOR.log_prob([[1.9, 1], [5.1, 1], [3, -1e-9], [3, np.inf]]) == -np.inf)


@pytest.mark.parametrize(
    "misuse", [lambda p: p.log_prob([1, 2, 3]), lambda p: p.marginal("c"), lambda p: p.interval(95)]
)
def test_misuse_is_explained(misuse):
    with pytest.raises(kaspe.KaspeError):
        misuse(POSTERIOR)


@given(
    low=st.floats(-1e3, 1e3),
    width=st.floats(1e-2, 1e6),
    sides=st.sampled_from([(0, 0), (0, np.inf), (np.inf, 0), (np.inf, np.inf)]),
    u=st.floats(-3, 3),
)
def test_a_support_inverts_itself_with_the_right_jacobian(low, width, sides, u):
    support = Support.box(np.array([low - sides[0]]), np.array([low + width + sides[1]]))
    points = np.array([[u - 1e-3], [u], [u + 1e-3]])
    theta = support.to_bounded(points)
    np.testing.assert_allclose(support.to_unbounded(theta), points, atol=1e-6)
    slope = (theta[2, 0] - theta[0, 0]) / 2e-3
    assert support.log_slopes(points)[1, 0] == pytest.approx(np.log(slope), abs=1e-3)


@given(st.floats(-1e6, 1e6))
def test_no_draw_reaches_a_bound(u):
    theta = Support.box(np.array([0.0, 1.0]), np.array([1.0, np.inf])).to_bounded(np.array([u, u]))
    assert 0 < theta[0] < 1 < theta[1] < np.inf


@given(st.floats(-30, 30))
def test_a_warp_inverts_itself(u):
    np.testing.assert_allclose(BENT.inverse(BENT.forward(np.array([u, u]))[0]), u, atol=1e-9)
