"""The general likelihood: it is a distribution, it finds what depends on what, and it is right."""

import itertools

import numpy as np
import pytest
import torch
from long_data import autoregressive, training_set
from scipy import stats

from kaspe.data.form import VARIES, Form
from kaspe.data.parts import Part, parts_of
from kaspe.data.view import View
from kaspe.method.likelihood import outcomes
from kaspe.method.likelihood.columns import Column
from kaspe.method.likelihood.layout import Grid
from kaspe.method.likelihood.network import LINEAR, MIXTURE
from kaspe.method.likelihood.steps import untrained

GRID = np.linspace(0.2, 0.8, 5)[:, None]


def least_squares(u, y, parts=None):
    found = training_set(u, y, 0.2, parts)
    return found._whole(untrained(found._reading(10**6, 500, is_rough=False), LINEAR, 1))


def assert_follows(q, y, exact, share):
    """Over the grid, log q misses the exact log likelihood by less than this share of its range."""
    found = q(np.tile(GRID, (len(y), 1)), y).reshape(len(y), -1)
    assert np.std(found - exact, axis=1).mean() < share * np.std(exact, axis=1).mean()


def series(memory, rng, length=40, lag=1):
    y = rng.normal(size=(len(memory), length))
    for t in range(lag, length):
        y[:, t] += memory[:, 0] * y[:, t - lag]
    return y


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


@pytest.mark.parametrize("is_count", [False, True])
def test_a_mixture_integrates_to_one_and_its_draws_follow_it(is_count, rng):
    torch.manual_seed(0)
    outputs = (outcomes.starting_mixture() + torch.randn(outcomes.MIXTURE_OUTPUTS) / 2).double()
    step = 0.5 if is_count else 0.01
    z = torch.arange(-200, 200, step).double()[None, None]
    targets = outcomes.Targets(z, z, z - is_count * step / 2, z + is_count * step / 2, z, z)
    place = torch.tensor([[[0.5]]]), torch.tensor([[[-0.3]]])
    logs = outcomes.log_mixture(
        outputs.view(-1, 1, 1, 1), *place, targets, torch.tensor([is_count])
    )
    levels = (logs.exp() * (1 if is_count else step)).ravel().cumsum(0).numpy()
    assert levels[-1] == pytest.approx(1, abs=1e-3)
    each = outputs[:, None].expand(-1, 5000)
    draws = outcomes.sample_mixture(each, np.full(5000, 0.5), np.exp(-0.3), np.array(is_count), rng)
    found = np.sort(draws).searchsorted(z.ravel().numpy() + step / 2) / 5000
    assert np.abs(found - levels).max() < stats.kstwobign.isf(1e-3) / np.sqrt(5000)


def test_counts_categories_and_ties_are_told_from_continuous_values(rng):
    counts, real = Column.of(2.0 * rng.poisson(4, 6000)), rng.normal(size=6000)
    assert (counts.step, counts.bounds.tolist(), counts.is_categorical) == (2, [0, np.inf], False)
    assert (Column.of(real).step, Column.of(real).atoms.size) == (0, 0)
    assert Column.of(real.clip(0)).atoms.tolist() == [0]
    assert Column.of(np.sign(real)).is_categorical


def test_a_value_of_a_matrix_sees_the_earlier_ones_round_it():
    back, _ = Grid(13, 13, is_matrix=True, is_alike=False, is_ordered=True).nearest()
    assert (back <= np.arange(169)[:, None]).all()
    assert {13 - x for x in back[13] if x} == {0, 1, 2}


@pytest.mark.parametrize("shape", [(8, 1), (4, 2)])
def test_the_masses_of_all_binary_series_sum_to_one(shape, rng):
    u, parts = rng.uniform(0.1, 0.9, (1000, 1)), [Part(np.arange(8).reshape(shape))]
    y = learner(u[:, 0], rng, 8)
    y[::2, 0] = 1  # so that the columns differ, and are read in their own order
    q = autoregressive(u, y, 20, parts=parts)
    every = np.array(list(itertools.product([0.0, 1], repeat=8)))
    assert q.autoregression.reading.neighbours.has_memory
    assert np.exp(q(np.full((256, 1), 0.4), every)).sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("form", "name"),
    [
        ("draws", "independent values"),
        ("a curve", "independent values"),
        ("rows", "dependent values"),
        ("changing sizes", "a series"),
        ("a shared level", "a series"),
    ],
)
def test_the_simulations_show_which_values_depend_on_others(form, name, rng):
    u, noise = rng.uniform(0.3, 0.9, (3000, 1)), rng.normal(size=(3000, 40, 2))
    y = {
        "draws": u * noise[..., 0],
        "a curve": noise[..., 0] + 3 * np.sin(5 * u * np.linspace(0, 1, 40)),
        "rows": noise + u[..., None] * noise[..., :1],
        "changing sizes": noise[:, 1:, 0] * (0.3 + u * np.abs(noise[:, :-1, 0])),
        "a shared level": noise[..., 0] + u * noise[:, :1, 1],
    }[form]
    assert least_squares(u, y).name.startswith(name)


@pytest.mark.parametrize("lag", [1, 14])
def test_least_squares_give_a_series_its_likelihood_however_far_back_it_looks(lag, rng):
    u = rng.uniform(0.1, 0.9, (3000, 1))
    q, y = least_squares(u, series(u, rng, 60, lag)), series(u[:30], rng, 60, lag)
    exact = stats.norm.logpdf(y[:, None, lag:] - GRID * y[:, None, :-lag]).sum(2)
    assert_follows(q, y, exact, 0.15)


def test_a_slope_that_is_nothing_on_average_is_not_taken_for_independent_draws(rng):
    u, t = rng.uniform(-1, 1, (2000, 1)), np.linspace(-1, 1, 40)
    y = rng.normal(np.vstack([u, -u]) * t)
    exact = stats.norm.logpdf(y[:30, None] - GRID * t).sum(2)
    assert_follows(least_squares(np.vstack([u, -u]), y), y[:30], exact, 0.15)


def test_a_rough_likelihood_finds_the_nearest_lags_in_a_hundred_simulations(rng):
    """So few may be all that have not exploded under a vague prior."""
    u, y = rng.uniform(-1, 1, (2000, 5)), rng.normal(size=(2000, 150))
    for t in range(5, 150):
        y[:, t] += np.vecdot(u, y[:, t - 5 : t])
    tame = np.flatnonzero(np.abs(y).max(1) < 1000)[:100]
    reading = training_set(u[tame], y[tame])._reading(10**6, 500, is_rough=True)
    assert set(reading.neighbours.back[-1]) >= {1, 2, 3, 4, 5}


def test_scattered_sites_find_neighbours_of_their_own(rng):
    places, u = rng.uniform(0, 10, 40), rng.uniform(0.1, 0.9, (20_000, 1))
    closeness = np.exp(-np.abs(places - places[:, None]))
    field = rng.multivariate_normal(np.zeros(40), closeness, 20_000)
    y = np.sqrt(u) * field + np.sqrt(1 - u) * rng.normal(size=field.shape)
    laws = [stats.multivariate_normal(cov=x * closeness + (1 - x) * np.eye(40)) for x in GRID]
    assert_follows(
        least_squares(u, y), y[-30:], np.transpose([x.logpdf(y[-30:]) for x in laws]), 0.3
    )


def test_one_named_output_is_predicted_from_another(rng):
    """Each is standard normal by itself, so a product of their likelihoods would know nothing."""
    u, x = rng.uniform(0.1, 0.9, (12_000, 1)), rng.normal(size=(12_000, 60))
    second = rng.normal(u * x[:, ::3], np.sqrt(1 - u**2))
    q = least_squares(u, y := np.hstack([x, second]), [Part.of((60,)), Part.of((20,), 60)])
    exact = stats.norm(GRID * x[:30, None, ::3], np.sqrt(1 - GRID**2)).logpdf(second[:30, None])
    assert_follows(q, y[:30], exact.sum(2), 0.3)


def test_the_score_is_the_derivative_of_the_likelihood(rng):
    u = rng.uniform(0.1, 0.9, (500, 1))
    q, y = autoregressive(u, series(u, rng) ** 3, 10), series(u[:3], rng) ** 3
    rise = np.diff(q(np.tile([[0.49], [0.51]], (3, 1)), y).reshape(3, 2))
    np.testing.assert_allclose(q.score(np.array([0.5]), np.array([[0.02]]), y), rise, atol=2e-3)


def test_rows_with_no_order_have_one_likelihood_even_if_they_depend_on_each_other(rng):
    u = rng.uniform(0.3, 0.9, (1000, 1))
    y = rng.normal(size=(1000, 40)) + u * rng.normal(size=(1000, 1))
    q = least_squares(u, y)
    np.testing.assert_allclose(q(u[:5], np.sort(y[:5])), q(u[:5], y[:5]))


@pytest.mark.parametrize("freedom", [3, 10**6])
def test_the_noise_is_taken_as_normal_only_if_it_is(freedom, rng):
    u = rng.normal(size=(1500, 1))
    q = autoregressive(u, u + rng.standard_t(freedom, (1500, 14)), 300)
    assert (q.autoregression.noise == MIXTURE) == (freedom == 3)


@pytest.mark.long
def test_the_memory_depends_on_the_parameter(rng):
    u, rates = rng.uniform(0.05, 0.95, (20_000, 1)), np.tile([[0.15], [0.8]], (200, 1))
    q = autoregressive(u, learner(u[:, 0], rng), 400)
    y = learner(rng.uniform(0.05, 0.95, 200), rng)
    exact = np.diff(learners_log_likelihood(rates[:, 0], y.repeat(2, 0)).reshape(-1, 2))
    assert np.std(np.diff(q(rates, y).reshape(-1, 2)) - exact) < 0.2 * np.std(exact)


@pytest.mark.long
def test_a_list_of_events_has_the_likelihood_of_its_count(rng):
    u, form = rng.uniform(0, 1, (6200, 1)), Form({"": (VARIES,)})
    counts = rng.poisson(15 * np.exp(u - 0.5))
    records = form.pack({"": [np.sort(rng.random(n)) for n in counts[:, 0]]})
    # A view shows no more events than were observed, so the longest list plays the observation.
    view = View.of(form, records[[counts.argmax()]], records[:20], [])
    y = view(records)
    q = autoregressive(u[:6000], y[:6000], 250, parts=parts_of(view))
    exact = stats.poisson.logpmf(counts[6000:], 15 * np.exp(GRID.T - 0.5))
    assert_follows(q, y[6000:], exact, 0.25)
