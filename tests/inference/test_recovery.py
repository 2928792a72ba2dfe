"""Each method recovers an analytic posterior."""

import numpy as np
import pytest
from agreement import agrees, assert_recovers
from arviz_stats.base import array_stats
from scipy import stats
from toys import EFFECTIVE, EXACT, PRIOR, QUICK, brief, simulate

import kaspe
from kaspe.method.abc.kde import kernel_density
from kaspe.method.abc.sampler import Sampler
from kaspe.method.pilot.curve import run_pilot
from kaspe.method.simulate.table import Table
from kaspe.model.built_in import gaussian_mixture
from kaspe.model.priors import as_prior
from kaspe.runtime import Runtime
from kaspe.settings import AbcSettings


@pytest.mark.parametrize("acceptance", ["auto", 0.4, 1], ids=["automatic", "kaspe", "mdn"])
def test_the_networks_recover_the_posterior(acceptance, rng):
    posterior = kaspe.infer(PRIOR, simulate, [1.0], kernel={"acceptance": acceptance}, **QUICK)
    assert_recovers(posterior.sample(20_000, rng)[:, 0], EXACT, EFFECTIVE)


def run_abc(rng, **settings):
    theta = rng.normal(size=(5000, 1))
    pilot = run_pilot(
        lambda: [Table(theta, theta, simulate(theta, rng), np.arange(5000))],
        np.array([2.0]),
        "none",
    )
    calls = []

    def counted(theta, rng):
        calls.append(len(theta))
        return simulate(theta, rng)

    sampler = Sampler(
        as_prior(PRIOR), counted, pilot, "squared_exponential", AbcSettings(**settings)
    )
    result = sampler.run(60_000, 1, Runtime())
    assert sum(calls) == result.calls == 60_000
    assert min(calls) == 32  # every chain in one call
    return result


@pytest.mark.parametrize("bandwidth", [1.0, None])
def test_abc_recovers_the_kernel_widened_posterior(bandwidth, rng):
    result = run_abc(rng, bandwidth=bandwidth)
    noise = 1 + result.bandwidths[0] ** 2
    target = stats.norm(2 / (1 + noise), np.sqrt(noise / (1 + noise)))
    effective = array_stats.ess(result.draws[..., 0], chain_axis=0, draw_axis=1)
    assert_recovers(result.draws.ravel(), target, effective)
    assert_recovers(
        kernel_density(result.draws).sample(20_000, rng)[:, 0], target, min(effective, 1000)
    )
    assert np.all(result.swap_rates > 0.05)
    if bandwidth:
        assert not agrees(result.draws.ravel(), stats.norm(1, np.sqrt(0.5)), effective)
    else:
        assert 0.02 < result.move_rates[0] < 0.1


@pytest.mark.long
def test_one_component_gives_the_expectation_propagation_estimate(rng):
    """The Gaussian with the mean and covariance of a posterior that has two modes."""
    y = np.array([0.555113, 1.872596, 2.254685, 2.343441])
    model = gaussian_mixture
    settings = {"simulations": 100_000, "kernel": {"acceptance": 0.3}, **brief(700, components=1)}
    draws = kaspe.infer(model.prior, model.simulate, y, **settings).sample(50_000, rng)
    exact = model.true_sample(400_000, rng, y)
    for direction in ([1, 0], [0, 1], [1, 1]):
        matched = stats.norm((exact @ direction).mean(), (exact @ direction).std())
        assert_recovers(draws @ direction, matched, 1000)
    assert not agrees(exact[:, 0], stats.norm(exact[:, 0].mean(), exact[:, 0].std()), 1000)
