"""Bounded parameters that the data hardly inform, and those that span decades."""

import numpy as np
import pytest
from scipy import integrate, stats

import kaspe

QUICK = {"simulations": 2000, "effort": 0.1, "progress": False}
PRIORS = {"uniform": stats.uniform(), "log-uniform": stats.loguniform(1e-3, 1e3)}
NOISE = 0.05


def signal(levels):
    """Of the parameters' levels in their prior. The last five do not count."""
    a, b, c, d, e, f, g, *_ = levels.T
    return np.column_stack([a, b, c, d + e, f * g])


OBSERVED = signal(np.array([[0.5, 0.02, 0.97, 0.3, 0.4, 0.5, 0.1]]))[0]


@pytest.fixture(scope="module", params=PRIORS)
def twelve(request):
    law = PRIORS[request.param]

    def simulate(theta, rng):
        return rng.normal(signal(law.cdf(theta)), NOISE)

    prior = {f"k{j}": law for j in range(12)}
    return law, kaspe.infer(prior, simulate, OBSERVED, **QUICK | {"simulations": 4000, "rounds": 1})


@pytest.mark.long
def test_an_uninformed_marginal_has_no_spike_at_a_bound(twelve):
    law, posterior = twelve
    levels = np.geomspace(1e-12, 0.5, 200)
    x = law.ppf(np.concatenate([[0], levels, 1 - levels, [1]]))
    sceptical = posterior.with_prior(dict.fromkeys(posterior.names, law))
    for fit in (posterior, sceptical):
        for name in posterior.names[7:]:  # exactly, the ratio is 1
            assert np.exp(fit.marginal(name).log_prob(x) - law.logpdf(x)).max() < 3


@pytest.mark.long
def test_the_mode_fits_the_data(twelve):
    law, posterior = twelve
    theta = np.vstack([posterior.mode(), posterior.sample(1000, 1)])
    misfits = (((signal(law.cdf(theta)) - OBSERVED) / NOISE) ** 2).sum(1)
    assert misfits[0] < stats.chi2.isf(0.001, len(OBSERVED))
    # Exactly, the ratio to the prior peaks about 2 nats above its median. A spike is far higher.
    ratios = posterior.log_prob(theta) - law.logpdf(theta).sum(1)
    assert max(ratios[0], np.quantile(ratios, 0.99)) < np.median(ratios) + 8


@pytest.mark.long
def test_the_draws_the_density_and_the_saved_file_agree_beside_a_bound(twelve, tmp_path):
    law, posterior = twelve
    posterior.save(tmp_path / "posterior.h5")
    loaded, theta = kaspe.load(tmp_path / "posterior.h5"), posterior.sample(200_000, 1)
    assert np.array_equal(loaded.log_prob(theta[:1000]), posterior.log_prob(theta[:1000]))
    for ends in ([0, 0.001], [0.999, 1], [0, 1]):
        x = law.ppf(np.linspace(*ends, 5001))
        for j in range(7, 12):
            mass = integrate.trapezoid(np.exp(loaded.marginal(f"k{j}").log_prob(x)), x)
            share = np.mean((x[0] <= theta[:, j]) & (theta[:, j] <= x[-1]))
            assert mass == pytest.approx(share, rel=1e-3, abs=4 * np.sqrt(0.002 / len(theta)))


def noisy_log(theta, rng):
    return rng.normal(np.log(theta), 2)


@pytest.mark.long
def test_a_log_uniform_parameter_contracts_on_the_log_scale():
    low, high, prior = *np.log([1e-3, 1e3]), {"k": PRIORS["log-uniform"]}

    def exact(y):
        variance = stats.truncnorm((low - y) / 2, (high - y) / 2, y, 2).var()
        return 1 - variance / ((high - low) ** 2 / 12)

    # A variance from the 300 or so simulations that a quick fit is worth, at three standard errors.
    tolerance = 3 * np.sqrt(2 / 300) * (1 - exact(0))
    posterior = kaspe.infer(prior, noisy_log, [6.0], **QUICK)
    assert posterior.sensitivity().contraction["k"] == pytest.approx(exact(6), abs=tolerance)
    assert "hardly narrow" not in str(posterior.checks)

    table = kaspe.recover(prior, noisy_log, datasets=30, kernel={"acceptance": 1}, **QUICK)
    each = exact(noisy_log(prior["k"].rvs(5000, random_state=1), np.random.default_rng(1)))
    tolerance += 3 * each.std() / np.sqrt(30)
    assert table.contraction["k"] == pytest.approx(each.mean(), abs=tolerance)
