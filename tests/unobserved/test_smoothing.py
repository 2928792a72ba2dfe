"""The method alone, on simulations at draws from a known posterior."""

import numpy as np
import pytest
from scipy import stats

from kaspe.analyses.unobserved import error
from kaspe.analyses.unobserved.alignment import align
from kaspe.analyses.unobserved.inference import Given, infer_output
from kaspe.analyses.unobserved.selection import near_posterior
from kaspe.density.mixture import Mixture
from kaspe.diagnostics.accuracy import TOLERATED
from kaspe.diagnostics.unobserved import check_unobserved
from kaspe.networks.training import reproducible
from kaspe.runtime import Runtime

N = 6000
# A regression with some 30 coefficients misses by √(30 / N) standard deviations. Allow thrice that.
TOLERANCE = 3 * np.sqrt(30 / N)


def inferred(h, u, pieces, observed, rng, effort=0.05):
    runtime = Runtime()
    runtime.effort = effort
    posterior = Given(rng.permutation(u), [np.array([own], float) for own in observed])
    with reproducible(0):
        return infer_output("h", h * 1.0, Given(u, pieces), posterior, np.zeros(1), rng, runtime)


def status(found):
    errors = found.error, found.inherited_error, found.spread_error
    return check_unobserved("h", *errors, found.undefined).status


def test_a_walk_on_a_finer_and_longer_grid_with_gaps_and_two_columns(rng):
    times = np.arange(1, 31)
    walk, u = rng.normal(size=(N, 30)).cumsum(1), rng.normal(size=(N, 1))
    y = (walk + rng.normal(0, 0.5, walk.shape))[:, 1:24:2]
    observed, seen = y[0].copy(), np.delete(np.arange(12), [4, 5])
    observed[[4, 5]] = np.nan
    found = inferred(np.stack([walk, u - walk], 1), u, [y], [observed], rng)

    covariance, at = np.minimum.outer(times, times), 2 * seen + 1
    gain = covariance[:, at] @ np.linalg.inv(covariance[np.ix_(at, at)] + np.eye(10) / 4)
    mean, variance = gain @ observed[seen], np.diag(covariance - gain @ covariance[at])
    mean, sd = np.array([mean, -mean]), np.sqrt([variance, variance + 1])
    assert np.quantile(np.abs(found.mean - mean) / sd, 0.9) < TOLERANCE
    assert np.quantile(np.abs(found.sd / sd - 1), 0.9) < TOLERANCE / np.sqrt(2)
    assert found.error.max() < TOLERATED


def test_counts_skewed_constant_and_undefined_values_keep_their_nature(rng):
    """A Gamma(2) rate with a count of 1 is Gamma(3, ½), so the next count is negative binomial."""
    rate, u = rng.gamma(2, size=N), rng.normal(size=(N, 1))
    y, later = rng.poisson(rate, (2, N))
    columns = [rate, later, np.full(N, 7), np.where(later > 0, rate, np.nan), np.full(N, np.nan)]
    h = np.column_stack(columns)[:, None].repeat(5, 1)
    found = inferred(h, u, [y[:, None] * 1.0], [[1]], rng, effort=0.06)

    levels, (rates, counts, constant, *_) = [0.025, 0.25, 0.5, 0.75, 0.975], found.quantiles[:, 0].T
    # About N / 4 simulations have this count, and this is Kolmogorov's test at 0.1% for as many.
    limit = stats.kstwobign.isf(0.001) / np.sqrt(N / 4)
    np.testing.assert_allclose(stats.gamma(3, scale=0.5).cdf(rates), levels, atol=limit)
    np.testing.assert_array_equal(counts[[0, 1, 2, 3]], stats.nbinom(3, 2 / 3).ppf(levels[:4]))
    assert (constant == 7).all() and found.sd[0, 2] == 0
    np.testing.assert_allclose(found.undefined[0], [0, 0, 0, (2 / 3) ** 3, 1], atol=limit)
    assert np.isnan(found.mean[0, 4]) and status(found) == "warning"


def test_data_beyond_the_simulations_are_not_called_ok(rng):
    h, u = rng.normal(size=(2, 1000, 1))
    found = inferred(h, u, [rng.normal(h, 0.1)], [[9]], rng, effort=0.03)
    assert status(found) == "warning"


def test_too_little_training_shows_in_the_error(rng):
    """Least squares see nothing of a product of the data, and the network has no time to."""
    y, u = rng.normal(size=(2000, 2)), rng.normal(size=(2000, 1))
    found = inferred(rng.normal(y.prod(1), 0.1), u, [y], [[1, 1]], rng, effort=0.03)
    assert abs(found.mean[0] - 1) > 0.1 or found.sd[0] > 0.2
    assert status(found) == "warning"


@pytest.mark.parametrize(
    "rows",
    [np.arange(300), np.arange(0, 300, 3), np.arange(17) ** 2, np.arange(300)[::-1]],
    ids=["the same", "coarser", "irregular", "reversed"],
)
def test_rows_are_aligned_with_the_data(rows, rng):
    h = rng.normal(size=(500, 300, 1)).astype(np.float32)
    found = align(h[:, rows], rng.normal(h), np.zeros((300, 1), bool), rng.normal(size=(500, 1)))
    np.testing.assert_array_equal(found.nearest, rows)


def test_only_the_rows_that_tell_are_read(rng):
    y, static = rng.normal(size=(4000, 400, 1)), rng.normal(size=(4000, 1))
    last, whole = (
        align(h, y, np.zeros((400, 1), bool), static).read for h in (y[:, -1:], y.mean(1)[:, None])
    )
    assert 300 < last.start < last.stop == 400 and whole == slice(0, 400)


def test_the_chosen_simulations_follow_the_posterior_into_its_tails(rng):
    posterior = Mixture(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)))
    u = rng.normal(1, 3, (100_000, 1))
    chosen = u[near_posterior(u, posterior, 2000, rng), 0]
    assert len(chosen) == 2000 and stats.kstest(chosen, stats.norm.cdf).pvalue > 0.001


def test_the_posteriors_error_is_inherited_as_far_as_the_parameter_matters(rng):
    theta, points = rng.normal(size=(4000, 2)), np.linspace(-2, 2, 11)[:, None]
    cdfs = np.stack([points > theta[:, 0], points > theta[:, 1]], -1)
    found = error.inherited(cdfs, theta, np.array([0.2, 0]))
    np.testing.assert_allclose(found, [0.2, 0], atol=0.2 * 2 / np.sqrt(1000))


def test_a_tail_that_is_still_shrinking_is_not_called_ok(rng):
    pair, none = rng.normal(size=(2, 4000, 1, 1)), np.zeros((1, 1))
    with_tail = pair[0] + 15 * (np.arange(4000) < 20)[:, None, None]
    for earlier, expected in ((pair[0], "ok"), (with_tail, "warning")):
        spread = error.of_spread(pair, earlier, np.zeros(1))
        assert check_unobserved("h", none, none, spread, none).status == expected


def test_ranks_show_a_bias_near_the_data_that_cancels_overall(rng):
    centres = rng.normal(size=(8000, 1, 1))
    noise = rng.normal(size=centres.shape)
    sound, biased = (
        error.miscalibration(stats.norm.cdf(noise + shift), centres, np.ones((1, 1))).item()
        for shift in (0, np.sign(centres) / 2)
    )
    chance = stats.kstwobign.isf(0.001) / np.sqrt(2000)
    assert sound < chance and abs(biased - (2 * stats.norm.cdf(0.25) - 1)) < chance
