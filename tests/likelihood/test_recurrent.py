"""The general likelihood: it is a distribution, it finds the data's layout, and it is right."""

import itertools

import numpy as np
import pytest
import torch
from scipy import stats

from kaspe.data.form import VARIES, Form
from kaspe.data.view import View
from kaspe.density.support import Support
from kaspe.method.likelihood.layout import Layout
from kaspe.method.likelihood.outcomes import Outcomes, log_densities
from kaspe.method.likelihood.recurrent_steps import trained
from kaspe.method.likelihood.recurrent_training import fit_recurrent
from kaspe.method.likelihood.screening import Screening
from kaspe.method.likelihood.tables import Tables
from kaspe.method.simulate.table import Sample, split
from kaspe.runtime import Runtime

LINE = Support.box(np.array([-np.inf]), np.array([np.inf]))


def fit(u, y, steps, effort=0.5, rising=None):
    runtime = Runtime()
    runtime.effort = effort
    sample, tables = (
        Sample(u, y, *split(np.arange(len(u)), 0.15)),
        Tables.of(y.shape[1:], y[0], rising),
    )
    return fit_recurrent(sample, tables, None, LINE, steps, 1, runtime).final


def learner(rate, rng, length=40):
    """Each choice follows a running mean of the earlier ones, whose rate is the parameter."""
    y, belief = np.empty((len(rate), length)), np.full(len(rate), 0.5)
    for t in range(length):
        y[:, t] = rng.random(len(rate)) < 0.1 + 0.8 * belief
        belief += rate * (y[:, t] - belief)
    return y


def learners_log_likelihood(rate, y):
    total, belief = np.zeros(len(rate)), np.full(len(rate), 0.5)
    for choice in y.T:
        total += stats.bernoulli.logpmf(choice, 0.1 + 0.8 * belief)
        belief += rate * (choice - belief)
    return total


@pytest.mark.parametrize("log_width", [-6, 0, 2])
def test_a_component_is_a_uniform_plus_a_logistic(log_width, rng):
    x = torch.linspace(-15, 15, 6001)
    heights = log_densities(x, *torch.tensor([1.0, -1.0, log_width])).exp().numpy()
    draws = rng.logistic(1, np.exp(-1), 5000) + np.exp(log_width) * rng.uniform(-0.5, 0.5, 5000)
    levels = np.interp(draws, x, heights.cumsum() * 0.005)
    assert stats.kstest(levels, "uniform").pvalue > 1e-3


def test_whole_numbers_and_ties_are_told_from_continuous_values(rng):
    size = (300, 20)
    columns = 2.0 * rng.poisson(1, size), rng.normal(size=size), rng.normal(size=size).clip(0)
    found = Outcomes.of(np.dstack(columns), np.ones((20, 3), bool))
    assert found.step.tolist() == [2, 0, 0] and found.bounds[:, 0].tolist() == [0, np.inf]
    np.testing.assert_array_equal(found.atoms, [[np.nan], [np.nan], [0]])


def test_a_value_sees_only_earlier_ones_and_on_a_torus_those_across_the_edge():
    seen = Layout("", width=13, wraps=True).neighbours(169, 1)[:, 0]
    assert (seen < np.arange(169)[:, None]).all()
    assert {0, 12, 155, 156, 167} <= set(seen[168]) and 84 not in seen[168]
    assert set(Layout("", width=13).neighbours(169, 1)[13, 0]) == {-1, 0, 1, 2, 3}


def test_the_masses_of_all_binary_series_sum_to_one(rng):
    u = rng.uniform(0.1, 0.9, (1000, 1))
    q, every = (
        fit(u, learner(u[:, 0], rng, 8), 40, 0.2),
        list(itertools.product([0.0, 1], repeat=8)),
    )
    assert q.reading.layout.has_memory
    assert np.exp(q(np.full((256, 1), 0.4), np.array(every))).sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "name", ["independent rows", "a series", "rows with covariates", "a lattice"]
)
def test_held_out_simulations_find_the_layout(name, rng):
    u, noise = rng.uniform(0.3, 0.9, (1500, 1)), rng.normal(size=(1500, 14, 14))
    y = {
        "independent rows": u * noise[:, 0],
        "a series": noise[:, 0, 1:] * (0.3 + u * np.abs(noise[:, 0, :-1])),
        "rows with covariates": noise[:, 0] + 3 * u * rng.normal(size=14),
        "a lattice": noise + u[..., None] * np.roll(noise, 1, axis=1),
    }[name]
    found = fit(u, y, 4, effort=0.25).reading.layout
    assert found.width == 14 if name == "a lattice" else found.name.startswith(name)


@pytest.mark.long
def test_the_memory_depends_on_the_parameter(rng):
    u, rates = rng.uniform(0.05, 0.95, (20_000, 1)), np.tile([[0.15], [0.8]], (200, 1))
    q, y = fit(u, learner(u[:, 0], rng), 1200, 0.3), learner(rng.uniform(0.05, 0.95, 200), rng)
    exact = np.diff(learners_log_likelihood(rates[:, 0], y.repeat(2, 0)).reshape(-1, 2))
    assert np.std(np.diff(q(rates, y).reshape(-1, 2)) - exact) < 0.2 * np.std(exact)


@pytest.mark.long
def test_a_list_of_events_has_the_likelihood_of_its_count(rng):
    u, form = rng.uniform(-0.5, 0.5, (6000, 1)), Form({"": (VARIES,)})
    lists = [np.sort(rng.random(n)) for n in [15, *rng.poisson(15 * np.exp(u[1:, 0]))]]
    records = form.pack({"": lists})
    view = View.of(form, records[:1], records[1:20], [])
    y, grid = view(records), np.linspace(-0.4, 0.4, 5)[:, None]
    q = fit(u, y, 800, effort=0.3, rising=view.rising)
    found, exact = q(grid, y[:1]), 15 * (grid - np.exp(grid))[:, 0]
    assert np.ptp(found - exact) < 0.35 * np.ptp(exact)


@pytest.mark.parametrize("freedom", [3, 10**6])
def test_the_noise_is_taken_as_normal_only_if_it_is(freedom, rng):
    u = rng.normal(size=(1500, 1))
    q = fit(u, u + rng.standard_t(freedom, (1500, 14)), 4, effort=0.25)
    assert q.reading.outcomes.is_normal == (freedom > 3)


def test_normal_noise_wins_even_where_a_mixture_leads_at_first():
    """The columns are correlated, which least squares does not learn."""
    rng, plane = np.random.default_rng(0), Support.box(np.full(2, -np.inf), np.full(2, np.inf))
    u, y = rng.uniform([0, 0.3], [0.98, 3], (3000, 2)), rng.normal(size=(3000, 30, 6))
    for j in range(1, 6):
        y[..., j] = u[:, :1] * y[..., j - 1] + np.sqrt(1 - u[:, :1] ** 2) * y[..., j]
    y *= u[:, 1:, None]
    sample, tables = Sample(u, y, *split(np.arange(3000), 0.15)), Tables.of((30, 6), y[0], None)
    assert Screening(sample, tables, plane, 1, Runtime()).winner().reading.outcomes.is_normal


def test_one_odd_held_out_data_set_does_not_undo_the_training(rng):
    """The better the noise is learned, the worse that data set fits."""
    u = rng.normal(size=(1500, 1))
    y = u[..., None] + rng.normal(size=(1500, 14, 1)) + 0.05 * rng.normal(size=(1500, 14, 2))
    q, rows = fit(u, y, 4, effort=0.05), np.arange(1500)
    sample = Sample(u, y.copy(), rows >= 25, rows < 25, rows < 0)
    sample.s[0, :, 1] += 30
    gain = trained(q, sample, 150, 0.015, 1, Runtime())(u, y) - q(u, y)
    assert gain.mean() > 14


@pytest.mark.parametrize("trend", [0, 1])
def test_columns_are_read_backwards_too_only_if_they_are_as_likely_so(trend, rng):
    u = rng.uniform(1, 3, (2000, 1))
    y = 1.0 * rng.poisson(u[..., None] * rng.gamma(2, size=(2000, 15, 1)) + trend * np.arange(3))
    q = fit(u, y, 100, effort=0.25)
    assert np.allclose(q(u[:5], y[:5]), q(u[:5], y[:5, :, ::-1]), atol=1e-3) == (trend == 0)


@pytest.mark.parametrize("is_reversible", [False, True])
def test_a_series_is_read_backwards_too_only_if_it_is_as_likely_so(is_reversible, rng):
    """A moving average of normal shocks is reversible, and one of skewed shocks is not."""
    u, size = rng.uniform(0.4, 0.7, (3000, 1)), (3000, 21)
    shocks = rng.normal(size=size) if is_reversible else rng.exponential(size=size)
    y = shocks[:, 1:] + u * shocks[:, :-1]
    q = fit(u, y, 100, effort=0.25)
    assert q.is_reversible == is_reversible
    assert np.allclose(q(u[:5], y[:5]), q(u[:5], y[:5, ::-1]), atol=1e-3) == is_reversible
