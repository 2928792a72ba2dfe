"""The learned likelihood is a density, finds the data's form, and has the scores it states."""

import itertools

import numpy as np
import pytest
import torch
from scipy import stats

from kaspe.density.support import Support
from kaspe.method.likelihood import log_gamma
from kaspe.method.likelihood.baseline import fit_baseline, with_wider_slopes
from kaspe.method.likelihood.product import training_set_for
from kaspe.method.likelihood.regimes import chain
from kaspe.method.likelihood.row_codes import curve_codes
from kaspe.method.likelihood.training_set import STEP_KINDS, TrainingSet, kind_named
from kaspe.method.simulate.table import Sample, split
from kaspe.runtime import Runtime


class Brief(Runtime):
    effort = 0.05


def training_set(u, y, effort=1.0):
    runtime = Runtime()
    runtime.effort = effort
    line = Support.box(np.full(u.shape[1], -np.inf), np.full(u.shape[1], np.inf))
    return TrainingSet.of(Sample(u, y, *split(np.arange(len(u)), 0.2)), line, 1, runtime)


def series(memory, rng, length=40):
    y = rng.normal(size=(len(memory), length))
    for t in range(1, length):
        y[:, t] += memory * y[:, t - 1]
    return y


def test_every_short_kind_integrates_to_one_on_a_log_scale(rng):
    u = rng.normal(size=(1000, 1))
    found = training_set(u, rng.lognormal(u, 0.3, (1000, 2)))
    assert found.transform.floor.all()
    axis = np.geomspace(1e-2, 1e2, 120)
    y = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    assert len(found.kinds()) == 5
    for kind in found.kinds():
        heights = np.exp(found.fit(kind, 50).log_prob(np.zeros((len(y), 1)), y)).reshape(120, 120)
        assert np.trapezoid(np.trapezoid(heights, axis), axis) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("shapes", [[(2,)], [(40,)], [(40,), (2,)]], ids=str)
def test_a_data_set_serves_a_run_of_parameters(shapes, rng):
    u, line = rng.normal(size=(300, 1)), Support.box(np.array([-np.inf]), np.array([np.inf]))
    y = rng.normal(u, size=(300, sum(size for (size,) in shapes)))
    sample = Sample(u, y, *split(np.arange(300), 0.2))
    [q] = training_set_for(sample, shapes, line, 1, Brief()).best(100)
    alone = [q.log_prob(u[[i]], y[[i // 3]])[0] for i in range(6)]
    np.testing.assert_allclose(q.log_prob(u[:6], y[:2]), alone, rtol=1e-4)
    np.testing.assert_allclose(q.log_prob(u[:6], y[:2].repeat(3, 0)), alone, rtol=1e-4)


def test_the_baseline_solves_a_regression_whose_signal_is_far_above_its_noise(rng):
    x, slopes = rng.normal(size=(3, 50)), rng.normal(0, 1000, (300, 3))
    f, y = np.column_stack([np.ones(300), slopes / 1000]), rng.normal(slopes @ x, 0.01)
    baseline = fit_baseline(f, y[..., None], own_rows=True)
    noise = baseline.noise * baseline.unit * np.exp(baseline.spread[0])
    assert np.median(noise) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("form", ["independent draws", "a curve", "a series"])
def test_held_out_simulations_find_the_form_of_long_data(form, rng):
    u, t = rng.uniform(-0.7, 0.7, (1500, 1)), np.sin(np.arange(40))
    y = {
        "independent draws": rng.standard_t(3, (1500, 40)) + u,
        "a curve": rng.normal(3 * u * t),
        "a series": series(u[:, 0], rng),
    }[form]
    # After a brief training, a series can still beat independent draws on their own data.
    [best] = training_set(u, y, effort=1 if form == "independent draws" else 0.3).best(100)
    assert best.name.startswith(form)


def test_a_series_has_its_exact_likelihood_and_the_scores_are_its_derivative(rng):
    u = rng.uniform(-0.7, 0.7, (3000, 1))
    kind = next(kind for kind in STEP_KINDS if kind.name == "a series with normal steps")
    likelihood = training_set(u, series(u[:, 0], rng)).fit(kind, 200)
    y, grid = series(np.array([0.3]), rng), np.linspace(0, 0.6, 7)[:, None]
    exact = stats.norm.logpdf(y[:, 1:] - grid * y[:, :-1]).sum(1) + stats.norm.logpdf(y[0, 0])
    assert np.ptp(exact) > 2
    np.testing.assert_allclose(likelihood.log_prob(grid, y), exact, atol=0.5)

    step = np.array([[0.01]])
    rise = likelihood.log_prob(grid[[1]] + step, y) - likelihood.log_prob(grid[[1]] - step, y)
    scores = likelihood.scores(grid[[1]], 2 * step, y, alternatives=grid[[4]])[0]
    assert scores[0, 1] == pytest.approx(rise[0], rel=0.02)
    assert scores[1, 0] - scores[0, 0] == pytest.approx(exact[4] - exact[1], abs=0.5)


@pytest.mark.parametrize("form", ["heavy tails", "a vague noise level", "a skewed covariate"])
def test_values_of_both_signs_are_compressed_only_if_their_tails_are_heavy(form, rng):
    u, noise = rng.normal(size=(500, 1)), rng.normal(size=(500, 100))
    y = {
        "heavy tails": u + rng.standard_cauchy(noise.shape),
        "a vague noise level": np.exp(4 * u) * noise,
        "a skewed covariate": u * rng.lognormal(3, 3, 100) + noise,
    }[form]
    assert training_set(u, y).transform.floor.any() == (form == "heavy tails")


def test_a_wide_table_is_read_as_channels_of_a_series(rng):
    u = rng.normal(size=(300, 1))
    found = training_set(u, rng.normal(u[..., None], size=(300, 2, 60)))
    assert found.sample.s.shape == (300, 60, 2)


@pytest.mark.parametrize("q", [-1.5, 0.03, 1.0])
def test_the_log_gamma_distribution_is_the_log_of_a_gamma(q, rng):
    law, w = stats.loggamma(q**-2, loc=np.log(q**2)), np.linspace(-2, 2, 9)
    found = log_gamma.log_density(torch.tensor(w).float(), torch.tensor(q))
    np.testing.assert_allclose(found, law.logpdf(q * w) + np.log(abs(q)), atol=2e-3)
    assert stats.kstest(q * log_gamma.sample(np.full(5000, q), rng), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("bend", [0, 1])
def test_codes_of_rows_are_kept_only_where_the_rows_leave_a_straight_line(bend, rng):
    u, t = rng.normal(size=(2000, 1)), np.linspace(-1, 1, 50)
    f, y = np.column_stack([np.ones(2000), u]), rng.normal(u * t + bend * u**2 * t**3)[..., None]
    baseline = fit_baseline(f, y, own_rows=True)
    codes = curve_codes(baseline, f, baseline.residuals(f, baseline.standardise(y))[0])
    assert bool(len(codes)) == bool(bend)


@pytest.mark.parametrize("straight", [True, False])
def test_slopes_from_outside_the_region_are_taken_only_if_the_line_is_straight(straight, rng):
    t = np.linspace(1, 2, 100)

    def simulations(width):
        u = rng.normal(0, width, (400, 1))
        y = rng.normal((u if straight else np.tanh(u)) * t)
        return np.column_stack([np.ones(400), u]), y[..., None]

    def error(baseline):
        return np.std(baseline.slopes[1, :, 0] * baseline.unit - t)

    near = fit_baseline(*simulations(0.3), own_rows=True)
    found = with_wider_slopes(near, *simulations(30), *simulations(0.3))
    assert error(found) < error(near) / 10 if straight else found is near


def test_the_chain_of_regimes_equals_the_sum_over_its_paths():
    torch.manual_seed(0)
    start, moves, logs = torch.rand(1, 3), torch.rand(1, 3, 3), 10 * torch.randn(1, 3, 5)
    paths = [
        start[0, path[0]].log()
        + moves[0, path[:-1], path[1:]].log().sum()
        + logs[0, path, range(5)].sum()
        for path in map(list, itertools.product(range(3), repeat=5))
    ]
    exact = torch.stack(paths).logsumexp(0).item()
    assert chain(start, moves, logs).item() == pytest.approx(exact, 1e-5)


@pytest.mark.long
def test_hidden_regimes_are_recognised(rng):
    u = rng.uniform(-1, 1, (2000, 2))
    second = np.cumsum(rng.random((2000, 60)) < 0.15 + 0.1 * u[:, [0]], axis=1) % 2
    y = rng.exponential(np.exp(second * (3 + u[:, [1]])))
    [best] = training_set(u, y, effort=0.5).best(250)
    assert best.name.endswith("regimes")


@pytest.mark.long
@pytest.mark.parametrize("reshapes", [False, True])
def test_regimes_keep_a_fixed_shape_unless_the_parameters_change_it(reshapes, rng):
    u = rng.uniform(-1, 1, (3000, 1))
    second = np.cumsum(rng.random((3000, 60)) < 0.1, axis=1) % 2
    y = rng.exponential(size=second.shape) ** np.exp(reshapes * second * u / 2)
    y *= np.exp(second * (3 + u))
    [best] = training_set(u, y, effort=0.5).best(800, kind=kind_named("two regimes"))
    assert best.name.endswith("fixed shape") != reshapes
