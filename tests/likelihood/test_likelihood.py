"""The joint likelihoods of short data, and what every likelihood offers."""

import numpy as np
import pytest
from long_data import at_effort, line, sample_of

from kaspe.data.parts import Part
from kaspe.method.likelihood.linear import fit_marginal
from kaspe.method.likelihood.preprocessing import DataTransform
from kaspe.method.likelihood.training_set import ShortTrainingSet, training_set_for


def test_every_short_kind_integrates_to_one_on_a_log_scale(rng):
    u = rng.normal(size=(1000, 1))
    sample = sample_of(u, rng.lognormal(u, 0.3, (1000, 2)))
    found = ShortTrainingSet.of(sample, line(1), 1, at_effort(1))
    assert found.transform.floor.all()
    axis = np.geomspace(1e-2, 1e2, 120)
    y = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    assert len(found.kinds()) == 5
    for kind in found.kinds():
        heights = np.exp(found.fit(kind, 50).log_prob(np.zeros((len(y), 1)), y)).reshape(120, 120)
        assert np.trapezoid(np.trapezoid(heights, axis), axis) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("sizes", [[2], [40], [40, 2]], ids=str)
def test_a_data_set_serves_a_run_of_parameters(sizes, rng):
    u = rng.normal(size=(300, 1))
    y = rng.normal(u, size=(300, sum(sizes)))
    parts = [Part.of((size,), start) for size, start in zip(sizes, [0, sizes[0]], strict=False)]
    found = training_set_for(sample_of(u, y), parts, line(1), 1, at_effort(0.05))
    for q in [found.rough(100, y[0])] if sizes == [2] else found.rough_forms(100, y[0]):
        alone = [q.log_prob(u[[i]], y[[i // 3]])[0] for i in range(6)]
        np.testing.assert_allclose(q.log_prob(u[:6], y[:2]), alone, rtol=1e-3, atol=1e-2)
        np.testing.assert_allclose(q(u[:6], y[:2].repeat(3, 0)), alone, rtol=1e-3, atol=1e-2)


def test_least_squares_solves_a_regression_whose_signal_is_far_above_its_noise(rng):
    x, slopes = rng.normal(size=(3, 20)), rng.normal(0, 1000, (300, 3))
    f, y = np.column_stack([np.ones(300), slopes / 1000]), rng.normal(slopes @ x, 0.01)
    assert np.median(fit_marginal(f, y).marginal(f, y)[1]) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("form", ["heavy tails", "a vague noise level", "a skewed covariate"])
def test_values_of_both_signs_are_compressed_only_if_their_tails_are_heavy(form, rng):
    u, noise = rng.normal(size=(500, 1)), rng.normal(size=(500, 100))
    y = {
        "heavy tails": u + rng.standard_cauchy(noise.shape),
        "a vague noise level": np.exp(4 * u) * noise,
        "a skewed covariate": u * rng.lognormal(3, 3, 100) + noise,
    }[form]
    transform = DataTransform.of(np.column_stack([np.ones(500), u]), y[..., None])
    assert transform.floor.any() == (form == "heavy tails")
