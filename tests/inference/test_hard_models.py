"""Models that break inference tools. Faults of simulators are in test_simulators.py."""

import numpy as np
import pytest
from agreement import agrees, assert_recovers
from scipy import stats
from toys import EFFECTIVE, EXACT, PRIOR, QUICK, TINY, brief, simulate

import kaspe
from kaspe.method.abc.sampler import Sampler
from kaspe.method.pilot.curve import run_pilot
from kaspe.method.simulate.table import Table
from kaspe.model.built_in import normal_gamma
from kaspe.model.priors import as_prior
from kaspe.runtime import Runtime
from kaspe.settings import AbcSettings

UNITS = [(1e-12, 0), (1e15, 0), (1, 1e8)]
BRIEF = {"simulations": 1000, **brief(10, effort=0.02)}  # the automatic fit, all the same
BOX = {"theta": stats.uniform(-1, 2)}


def draws(prior, simulate, observed, **settings):
    return kaspe.infer(prior, simulate, observed, **QUICK | settings).sample(20_000, 1)


@pytest.mark.long
def test_heavy_tails():
    y = np.array([3.17, 3.41, 3.17, 2.35])
    eta, lam, alpha, beta = normal_gamma.update(y)
    settings = {"simulations": 25_000, **brief(200, effort=0.1)}
    found = draws(normal_gamma.prior, normal_gamma.simulate, y, **settings)
    assert_recovers(found[:, 0], stats.t(2 * alpha, eta, np.sqrt(beta / alpha / lam)), EFFECTIVE)
    assert_recovers(found[:, 1], stats.gamma(alpha, scale=1 / beta), EFFECTIVE)


@pytest.mark.parametrize(("unit", "offset"), UNITS)
@pytest.mark.parametrize("acceptance", ["auto", 1])
def test_units_and_offsets(unit, offset, acceptance):
    def rescaled(theta, rng):
        return simulate((theta - offset) / unit, rng) / unit - offset

    found = draws(
        {"theta": stats.norm(offset, unit)},
        rescaled,
        [1 / unit - offset],
        kernel={"acceptance": acceptance},
    )
    assert_recovers((found[:, 0] - offset) / unit, EXACT, EFFECTIVE)


@pytest.mark.parametrize(("unit", "offset"), UNITS)
def test_units_and_offsets_in_abc(unit, offset):
    def run(unit, offset):
        def rescaled(theta, rng):
            return simulate((theta - offset) / unit, rng) * unit + offset

        rng, prior = np.random.default_rng(1), as_prior({"theta": stats.norm(offset, unit)})
        theta = prior.sample(2000, rng)
        table = Table(theta, theta, rescaled(theta, rng), np.arange(2000))
        pilot = run_pilot(lambda: [table], np.array([unit + offset]), "mad")
        sampler = Sampler(prior, rescaled, pilot, "squared_exponential", AbcSettings())
        return (sampler.run(6000, 1, Runtime()).draws - offset) / unit

    np.testing.assert_allclose(run(unit, offset), run(1, 0), atol=1e-3)


@pytest.mark.filterwarnings("ignore:kaspe,")
def test_constant_and_duplicated_summaries_change_nothing():
    padded, plain = (
        draws(PRIOR, simulate, [1.0], summary=summary, **BRIEF)
        for summary in (lambda y: np.hstack([y * 0 + 1, y, y]), lambda y: y)
    )
    np.testing.assert_array_equal(padded, plain)


def test_a_near_singular_posterior():
    prior = {"a": stats.norm(), "b": stats.norm()}
    found = draws(prior, lambda theta, rng: rng.normal(theta.sum(1), 1e-6), [1.0])
    assert_recovers(found.sum(1), stats.norm(1, 1e-6), EFFECTIVE)
    assert_recovers(found[:, 0], EXACT, EFFECTIVE)


def test_discrete_data():
    found = draws({"rate": stats.gamma(2)}, lambda theta, rng: rng.poisson(theta), [0])
    assert_recovers(found[:, 0], stats.gamma(2, scale=0.5), EFFECTIVE)


def test_mass_at_a_bound():
    posterior = kaspe.infer(
        {"p": stats.uniform()}, lambda theta, rng: rng.normal(theta, 0.1), [-0.05], **QUICK
    )
    found, x = posterior.sample(20_000, 1)[:, 0], np.geomspace(1e-14, 1, 20_000)
    assert found.min() > 0
    assert np.trapezoid(np.exp(posterior.log_prob(x)), x) == pytest.approx(1, abs=1e-3)
    assert_recovers(
        found, stats.truncnorm(0.5, 10.5, -0.05, 0.1), 250
    )  # few simulations fall below 0


@pytest.mark.filterwarnings("ignore:invalid value")
def test_invalid_simulations_get_no_weight():
    with pytest.warns(UserWarning, match="of 6,000 simulations were invalid"):
        found = draws(
            BOX,
            lambda theta, rng: np.log(theta) + rng.normal(0, 0.1, theta.shape),
            [-1.0],
            rounds=1,
        )
    assert_recovers(found[:, 0], stats.lognorm(0.1, scale=np.exp(-0.99)), 300)
    with pytest.raises(kaspe.KaspeError, match="Every simulation is invalid"):
        draws(BOX, lambda theta, rng: theta * np.nan, [0.0])


@pytest.mark.parametrize("rounds", [1, 2])
def test_an_observation_outside_the_model(rounds):
    with pytest.warns(UserWarning, match="conflict.*= 50"):
        found = draws(
            BOX, lambda theta, rng: rng.normal(theta, 0.1), [50.0], rounds=rounds, **BRIEF
        )
    assert np.all(np.abs(found) < 1)


@pytest.mark.filterwarnings("ignore:kaspe,")
def test_one_value_as_a_vector_or_a_column():
    np.testing.assert_array_equal(
        draws(PRIOR, lambda t, rng: simulate(t, rng)[:, 0], 1.0, **TINY),
        draws(PRIOR, simulate, [[1.0]], **TINY),
    )


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (
            kaspe.Prior(["k"], lambda n, rng: rng.integers(1, 6, n), lambda t: 0 * t),
            "'k' is discrete",
        ),
        ({"x": stats.norm(0, -1)}, "valid arguments"),
        ({"x": 3}, "only constants"),
        ({f"x{j}": stats.norm() for j in range(51)}, "1 to 50"),
        (
            kaspe.Prior(["x"], lambda n, rng: rng.normal(size=n), lambda t: 0 * t, [(0, 1)]),
            "inside its bounds",
        ),
    ],
)
def test_an_unusable_prior_is_refused(prior, words):
    with pytest.raises(kaspe.KaspeError, match=words):
        draws(prior, simulate, [1.0])


@pytest.mark.parametrize(
    ("observed", "words"),
    [
        (np.ones(13), r"\(13,\).*\(14,\)"),
        (np.ones((7, 2)), r"\(7, 2\).*\(14,\)"),
        ([0.3, np.nan] * 7, "row 2, column 1"),
    ],
)
def test_a_wrong_observation_is_refused_before_the_table_is_simulated(observed, words):
    calls = []

    def fourteen(theta, rng):
        calls.append(len(theta))
        return rng.normal(theta, size=(len(theta), 14))

    with pytest.raises(kaspe.KaspeError, match=words):
        draws(PRIOR, fourteen, observed)
    assert sum(calls) < 40  # the trial of the model, and the check of its randomness


ONE_NOISELESS = {"normal": stats.norm(), "uniform": stats.uniform(-2, 4), "log": stats.lognorm(0.5)}


def one_noiseless(theta, rng):
    return np.column_stack([theta.sum(1), rng.normal(theta[:, 0], 0.5)])


@pytest.mark.long
@pytest.mark.parametrize("law", ONE_NOISELESS)
def test_an_output_without_noise_gets_the_right_posterior_and_a_fair_error(law):
    prior, a = ONE_NOISELESS[law], np.linspace(-5, 5, 2001)
    heights = prior.pdf(a) * prior.pdf(2 - a) * stats.norm.pdf(0.7, a, 0.5)
    exact = stats.rv_histogram((heights[1:] + heights[:-1], a), density=True)
    posterior = kaspe.infer(
        dict.fromkeys("ab", prior), one_noiseless, [2, 0.7], simulations=2000, effort=0.2, seed=2
    )
    theta = posterior.sample(5000, 1)
    assert agrees(theta[:, 0], exact, 300) and np.abs(theta.sum(1) - 2).mean() < 0.02
    assert posterior.error.max() < 0.1
    assert "value 1 next to no noise" in str(posterior)


@pytest.mark.long
def test_a_parameter_that_is_observed_without_noise_is_advised_to_get_some():
    def simulate(theta, rng):
        return np.column_stack([theta[:, 1], rng.normal(theta[:, 0], 0.5)])

    prior = dict.fromkeys("ab", stats.norm())
    posterior = kaspe.infer(prior, simulate, [1, 0.5], simulations=2000, effort=0.2)
    theta, said = posterior.sample(5000, 1), " ".join(str(posterior).split())
    assert agrees(theta[:, 0], stats.norm(0.4, 0.2**0.5), 300) and np.allclose(theta[:, 1], 1)
    assert "value 1 next to no noise" in said and "raise effort" not in said


@pytest.mark.long
def test_wide_rows_of_zeros_and_ones_whose_number_varies():
    @kaspe.one_at_a_time
    def simulate(theta, rng):
        return rng.binomial(1, theta[1], (rng.poisson(theta[0]), 20))

    y = np.random.default_rng(0).binomial(1, 0.3, (30, 20))
    prior = {"n": stats.loguniform(10, 1000), "p": stats.uniform()}
    posterior = kaspe.infer(prior, simulate, y, simulations=6000, effort=0.15)
    n, p = posterior.sample(5000, 1).T
    assert posterior.error is not None
    assert agrees(n, stats.gamma(30), 100)
    assert agrees(p, stats.beta(1 + y.sum(), 1 + y.size - y.sum()), 100)


def test_likelihoods_that_broke_are_not_called_harmless(monkeypatch):
    def fail(*_):
        raise RuntimeError("out of order")

    monkeypatch.setattr("kaspe.method.pool.pooled_fit.learn_pool", fail)
    checks = kaspe.infer(PRIOR, simulate, [1.0], **BRIEF).checks
    [check] = [check for check in checks if "out of order" in check["message"]]
    assert check["status"] == "warning" and "networks' posterior alone" in check["message"]
    assert "unaffected" not in check["message"]
