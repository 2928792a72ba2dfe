"""The residuals, the patterns' statistics and the explanations, each against a known answer."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy import stats

from kaspe.analyses.failures import Failures
from kaspe.analyses.misfit import floor, patterns
from kaspe.analyses.misfit.likelihood import ColumnCells
from kaspe.analyses.misfit.patterns import Moments
from kaspe.analyses.misfit.residuals import Residuals
from kaspe.analyses.misfit.search import PATTERN_LEVEL, _limits, significant
from kaspe.analyses.relevance import Relevance
from kaspe.diagnostics.misfit import check_draws
from kaspe.method.likelihood.layout import Values
from kaspe.method.likelihood.outcomes import mixture_tail, sample_mixture, starting_mixture

DAYS = np.arange(140)


def residuals_under(law, y):
    """With the law's parameters known, as a perfect likelihood would give them."""
    is_count = hasattr(law, "pmf")
    zero = np.full(y.shape, law.pmf(0) if is_count else 0)
    return Residuals(law.cdf(y), law.sf(y - is_count), 1.0 * (y == 0), zero)


def found_in(law, y, rng):
    null = Moments.of(residuals_under(law, law.rvs((500, len(y)), random_state=rng)))
    scores = patterns.scores(Moments.of(residuals_under(law, y[None])), null, has_order=True)
    return [x.kind for x in significant({(0, kind): x for kind, x in scores.items()}, [0])]


@pytest.mark.parametrize("is_count", [False, True])
def test_a_mixtures_tails_are_those_of_its_draws(is_count, rng):
    n, outputs = 200_000, starting_mixture() + torch.randn(34, generator=torch.Generator()) / 2

    def arguments(n):
        normal = np.full((1, n), 0.3), np.full((1, n), 0.7)
        return outputs[:, None, None].expand(-1, 1, n), *normal, np.full(n, is_count)

    draws, z = sample_mixture(*arguments(n), rng), np.linspace(-3, 3, 13)[None]
    below, above = (mixture_tail(*arguments(13), z, side)[0] for side in (1, -1))
    np.testing.assert_allclose(below, (z >= draws.T).mean(0), atol=1.95 / np.sqrt(n))
    np.testing.assert_allclose(below + above, 1, atol=1e-6)


@pytest.mark.parametrize("law", [stats.poisson(0.3), stats.poisson(6), stats.gamma(2)])
def test_residuals_have_the_mean_and_the_square_of_a_standard_normal(law, rng):
    n = 100_000
    r, squares = residuals_under(law, law.rvs((1, n), random_state=rng)).moments()
    assert r.mean() == pytest.approx(0, abs=3.3 / np.sqrt(n))
    assert squares.mean() == pytest.approx(1, abs=3.3 * np.sqrt(2 / n))


@pytest.mark.parametrize("law", [stats.poisson(2), stats.norm()])
def test_clean_data_have_a_pattern_no_more_often_than_stated(law, rng):
    sets, kinds = 300, len(patterns.OF_ANY_COLUMN | patterns.IN_ORDER)
    alarms = sum(bool(found_in(law, y, rng)) for y in law.rvs((sets, 60), random_state=rng))
    assert alarms <= stats.binom.isf(0.001, sets, kinds * PATTERN_LEVEL)


@pytest.mark.parametrize(
    ("kind", "make"),
    [
        ("spread", lambda rng: rng.binomial(10, 0.5, len(DAYS))),
        ("zeros", lambda rng: rng.poisson(5.5, len(DAYS)) * (rng.random(len(DAYS)) > 0.1)),
        ("trend", lambda rng: rng.poisson(3 + DAYS / 35)),
        ("cycle", lambda rng: rng.poisson(np.where(DAYS % 7 > 4, 3, 5.8))),
        ("correlation", lambda rng: np.convolve(rng.poisson(5 / 3, 142), [1, 1, 1], "valid")),
    ],
)
def test_each_pattern_is_named_first(kind, make, rng):
    assert found_in(stats.poisson(5), make(rng), rng)[0] == kind


@pytest.mark.parametrize(("width", "status"), [(1, "ok"), (45, "warning")])
def test_draws_that_are_too_wide_do_not_fit_the_data(width, status, rng):
    """Of the mean of 2,000 values. Each draw alone would pass a predictive check."""
    y = rng.normal(0, 1, 2000)
    means = rng.normal(y.mean(), width / np.sqrt(len(y)), (40, 1))
    assert check_draws(y, *rng.normal(means, 1, (2, 40, len(y)))).status == status


def test_the_corner_where_a_simulator_fails_is_found(rng):
    theta = rng.random((4000, 3))
    has_failed = (theta[:, 0] > 0.6) & (theta[:, 2] < 0.3) | (rng.random(4000) < 0.01)
    found = Failures.of(theta, has_failed)
    limits = sorted((x.parameter, round(x.value, 1), x.is_above) for x in found.limits)
    assert limits == [(0, 0.6, True), (2, 0.3, False)]
    assert "c is at most 0." in found.described(["a", "b", "c"])
    assert Failures.of(theta, rng.random(4000) < 0.2).limits == []


def test_each_parameter_gets_the_summaries_that_inform_it(rng):
    a, b, c, noise = rng.standard_normal((4, 3000))
    s = np.column_stack([noise, a + b, b, b + 0.01 * noise]) + rng.normal(0, 0.1, (3000, 4))
    of_a, of_b, of_c = Relevance.of_each(np.column_stack([a, b, c]), s)
    assert of_a.summaries[0] == 1 and of_a.summaries[1] in (2, 3)
    np.testing.assert_allclose(of_a.shares[:2], [0.5, 0.98], atol=0.04)
    assert of_b.summaries[0] in (2, 3) and 0 not in of_b.summaries
    assert len(of_c.summaries) == 0


@pytest.mark.parametrize("width", [0.8, 1, 1.3])
def test_the_limit_keeps_its_level_where_the_likelihood_is_too_narrow_or_too_wide(width, rng):
    level, count = 0.002, 200_000
    held_out = residuals_under(stats.norm(0, width), rng.standard_normal((count // 50, 50)))
    likelihood = SimpleNamespace(
        columns=lambda size: [ColumnCells(np.arange(size), has_order=True)]
    )
    [limit] = set(_limits(likelihood, 50, held_out, level))
    flagged = 2 * stats.norm.cdf(width * stats.norm.ppf(limit / 2))
    assert flagged == pytest.approx(level, abs=4 * np.sqrt(level / count))


def test_the_floors_of_many_short_subjects_do_not_trim_their_noise(rng, monkeypatch):
    least_of_five = np.median(stats.norm.logpdf(rng.standard_normal((1000, 5))).min(1))
    monkeypatch.setattr(floor, "_floor", lambda *_: least_of_five - floor.DEPTH)
    likelihood = SimpleNamespace(terms=lambda values: partial(stats.norm.logpdf, values.y, 0))
    y, noises = rng.standard_normal((100, 1, 5)), np.linspace(0.6, 1.3, 141)
    subjects = [Values(own, np.empty((1, 0, 5))) for own in y]
    logs = floor._floored(likelihood, subjects, rng)(noises[:, None, None].repeat(100, 1)).sum(1)
    standard_error = 1 / np.sqrt(2 * y.size)
    assert noises[logs.argmax()] == pytest.approx(np.sqrt(np.mean(y**2)), abs=standard_error)
