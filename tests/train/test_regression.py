import numpy as np
import pytest

from kaspe.simulate.table import Sample, split
from kaspe.train.regression import fit_regression


@pytest.mark.parametrize("shared_noise", [False, True])
def test_a_minor_mode_stays_in_place_hundreds_of_deviations_away(shared_noise, rng):
    n, share, gap = 8000, 0.05, 300
    s = rng.normal(size=(n, 1))
    u = s + rng.normal(size=(n, 1)) + gap * (rng.random((n, 1)) < share)
    fit = fit_regression(Sample(u, s, *split(np.arange(n), 0.2)), rng, shared_noise)
    draws = fit.given(np.zeros((1, 1)))[0].sample(50_000, rng)[:, 0]
    effective = 1000  # the rows within a fifth of a deviation of s = 0
    error = np.sqrt(share * (1 - share) / effective)
    assert np.mean(np.abs(draws - gap) < 4) == pytest.approx(share, abs=3.3 * error)
