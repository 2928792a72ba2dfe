import numpy as np
import pytest
from agreement import assert_recovers
from scipy import stats

from kaspe.density.projection import project
from kaspe.density.tempering import temper


def test_tempering_finds_a_speck_and_measures_its_size(rng):
    def log_likelihood(u):
        return stats.norm.logpdf(u, 1, 1e-3).sum(1)

    start = rng.normal(size=(2000, 3))
    *_, last = temper(start, lambda u: stats.norm.logpdf(u).sum(1), log_likelihood, rng)
    assert last.power == 1
    assert_recovers(last.u[:, 0], stats.norm(1, 1e-3), 500)
    assert last.divergence == pytest.approx(3 * np.log(1e3), abs=0.5)


def test_the_closed_form_keeps_a_skew_and_a_minor_mode(rng):
    n, skewed = 20_000, stats.gumbel_r()
    minor = rng.normal(20 * (rng.random(n) < 0.05))
    density = project(np.column_stack([skewed.rvs(n, random_state=rng), minor]), rng)
    draws = density.sample(50_000, rng)
    assert_recovers(draws[:, 0], skewed, n / 2)
    assert np.mean(draws[:, 1] > 10) == pytest.approx(0.05, abs=3.3 * np.sqrt(0.0475 * 2 / n))
