import numpy as np
import pytest
from agreement import assert_recovers
from scipy import special, stats
from toys import brief

import kaspe
from kaspe.method.simulate.table import Table, split
from kaspe.method.summarize.learning import learn_summary
from kaspe.runtime import Runtime
from kaspe.settings import EncoderSettings

KINDS = "set", "sequence", "autoencoder", "pca"


@pytest.fixture
def unpooled(monkeypatch):
    """Or the likelihoods would make up for a poor encoder."""
    monkeypatch.setattr("kaspe.experiment.settings.Settings.pooling", False)


def learned(kind, steps, effort=0.05):
    """Settings under which the encoder trains for `steps`."""
    summary = {"learned": kind, "max_steps": round(steps / effort)}
    return {"summary": summary, **brief(200, effort, components=3)}


def learn(kind, y):
    theta = y.reshape(len(y), -1)[:, :1]
    table = Table(theta, theta, y, np.arange(len(y)))
    return learn_summary(
        lambda: [table], EncoderSettings(learned=kind, max_steps=1), 1, Runtime()
    ).function


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(1,), (2,), (7,), (333,), (4, 2), (90, 3), (30, 8)])
def test_every_kind_takes_every_shape_in_any_units(kind, shape, rng):
    y = rng.normal(size=(200, *shape)) * rng.lognormal(size=(200, *[1] * len(shape)))
    summaries = learn(kind, y)(y)
    assert np.isfinite(summaries).all()
    assert summaries.std(0).min() > 0
    if kind in ("set", "sequence"):
        np.testing.assert_allclose(
            learn(kind, 1e3 + 1e-3 * y)(1e3 + 1e-3 * y), summaries, atol=0.02
        )


@pytest.mark.parametrize("kind", ["set", "sequence"])
def test_counts_may_be_all_zero_and_a_later_value_may_be_negative(kind, rng):
    y = rng.poisson(rng.lognormal(-1, 3, (200, 1)), (200, 40)).astype(float)
    assert not y.any(1).all()
    assert np.isfinite(learn(kind, y)(np.vstack([y, y - 1]))).all()


@pytest.mark.parametrize("shape", [(200,), (4, 2), (90, 3)])
def test_a_set_has_no_order(shape, rng):
    y = rng.normal(size=(200, *shape))
    summary = learn("set", y)
    np.testing.assert_allclose(summary(y[:, rng.permutation(shape[0])]), summary(y), atol=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_rows_that_judge_calibration_do_not_shape_the_encoder(kind, rng):
    y = rng.normal(size=(200, 20))
    spoiled = np.where(split(np.arange(200), 0.2)[2][:, None], 99, y)
    np.testing.assert_array_equal(learn(kind, y)(y), learn(kind, spoiled)(y))


def test_a_set_encoder_finds_a_scale_that_spans_orders_of_magnitude(unpooled, rng):
    def simulate(theta, rng):
        return rng.normal(0, theta**-0.5, (len(theta), 60))

    y = rng.normal(0, 2, 60)
    prior = {"precision": stats.gamma(0.6)}
    posterior = kaspe.infer(prior, simulate, y, simulations=8000, **learned("set", 400))
    assert_recovers(
        posterior.sample(20_000, rng)[:, 0], stats.gamma(30.6, scale=1 / (1 + y @ y / 2)), 400
    )


def test_a_set_encoder_sees_the_smallest_of_positive_draws(unpooled, rng):
    """Σ log y is sufficient for a gamma's shape, and a linear scale hides most of it."""
    y, grid = rng.gamma(0.2, size=100), np.linspace(0.1, 1, 2001)
    centres = (grid[1:] + grid[:-1]) / 2
    likelihood = special.softmax(stats.gamma(centres).logpdf(y[:, None]).sum(0))
    posterior = kaspe.infer(
        {"shape": stats.uniform(0.1, 0.9)},
        lambda theta, rng: rng.gamma(theta, size=(len(theta), 100)),
        y,
        simulations=8000,
        **learned("set", 400),
    )
    exact = stats.rv_histogram((likelihood, grid))
    assert_recovers(posterior.sample(20_000, rng)[:, 0], exact, 400)


@pytest.mark.long
def test_a_sequence_encoder_finds_how_one_channel_drives_another(unpooled, rng):
    def simulate(theta, rng):
        y = rng.normal(size=(len(theta), 80, 2))
        y[:, 1:, 1] += theta * y[:, :-1, 0]
        return y

    y = simulate(np.array([[0.3]]), rng)[0]
    cause, effect = y[:-1, 0], y[1:, 1]
    precision = 4 + cause @ cause
    prior = {"coupling": stats.norm(0, 0.5)}
    posterior = kaspe.infer(prior, simulate, y, simulations=8000, **learned("sequence", 200))
    exact = stats.norm(cause @ effect / precision, precision**-0.5)
    # A summary that keeps a share e of the information widens the posterior by 1 / √e, and moves it
    # by a normal with the variance 1/e − 1. Here e must be 0.7. The prior is four times as wide.
    scores = (posterior.sample(20_000, rng)[:, 0] - exact.mean()) / exact.std()
    assert 0.85 < scores.std() < 0.7**-0.5 and abs(scores.mean()) < 2 * np.sqrt(1 / 0.7 - 1)


@pytest.mark.parametrize("kind", ["sequence", "pca", "autoencoder"])
def test_the_other_kinds_find_a_trend(kind, unpooled, rng):
    t = np.linspace(0, 1, 60)
    y, precision = rng.normal(0.5 * t), 1 + t @ t
    posterior = kaspe.infer(
        {"slope": stats.norm()},
        lambda theta, rng: rng.normal(theta * t),
        y,
        simulations=8000,
        **learned(kind, 200),
    )
    assert_recovers(
        posterior.sample(20_000, rng)[:, 0], stats.norm(y @ t / precision, precision**-0.5), 200
    )


@pytest.mark.long
def test_the_likelihoods_make_up_for_what_an_encoder_has_lost(rng):
    """A set has no order, so its encoder cannot see the sign of this coupling."""

    def simulate(theta, rng):
        y = rng.normal(size=(len(theta), 60, 2))
        y[:, 1:, 1] += theta * y[:, :-1, 0]
        return y

    y = simulate(np.array([[0.4]]), rng)[0]
    cause, effect = y[:-1, 0], y[1:, 1]
    precision = 4 + cause @ cause
    prior = {"coupling": stats.norm(0, 0.5)}
    settings = learned("set", 20) | brief(40, components=3)
    posterior = kaspe.infer(prior, simulate, y, simulations=4000, **settings)
    exact = stats.norm(cause @ effect / precision, precision**-0.5)
    assert_recovers(posterior.sample(20_000, rng)[:, 0], exact, 300)


@pytest.mark.long
def test_explosive_simulations_leave_a_finite_loss_and_the_posterior(unpooled, rng):
    def simulate(theta, rng):
        y = rng.normal(size=(len(theta), 200))
        for t in range(1, 200):
            y[:, t] += theta[:, 0] * y[:, t - 1]
        return y

    assert np.abs(simulate(np.array([[6.2]]), rng)).max() > 1e155  # its square overflows
    y = simulate(np.array([[0.6]]), rng)[0]
    precision = 1 / 4 + y[:-1] @ y[:-1]
    prior = {"memory": stats.norm(0, 2)}
    posterior = kaspe.infer(prior, simulate, y, simulations=12_000, **learned("sequence", 500))
    exact = stats.norm(y[:-1] @ y[1:] / precision, precision**-0.5)
    assert_recovers(posterior.sample(20_000, rng)[:, 0], exact, 150)
