"""`with_prior` and the sensitivity, on fits that are exact but for their closed form."""

import arviz
import numpy as np
import pytest
from agreement import assert_recovers
from scipy import stats

import kaspe
from kaspe.analyses.predictive import SimulatorInputs
from kaspe.analyses.priors.likelihood import ImpliedLikelihood
from kaspe.analyses.priors.propagation import Fitted
from kaspe.analyses.priors.reweighting import Simulated
from kaspe.analyses.priors.sensitivity import Sensitivity, power_scaling
from kaspe.analyses.priors.tabulated import TabulatedPrior
from kaspe.density.distribution import Distribution, finished
from kaspe.density.mixture import Mixture
from kaspe.density.projection import project
from kaspe.method.evaluate.metrics import largest_gaps
from kaspe.method.simulate.region import Region, Truncation
from kaspe.model.priors import as_prior, support_of
from kaspe.posterior import from_result
from kaspe.store.results import Result

DRAWS = 10_000
EFFECTIVE = 2000  # of the fit's draws, after reweighting
NOISE = stats.kstwobign.isf(0.001) / np.sqrt(EFFECTIVE)  # of a Kolmogorov distance
NORMAL = {"a": stats.norm(0, 1)}


def exact(prior, log_likelihood):
    rng = np.random.default_rng(1)
    theta = as_prior(prior).sample(20 * DRAWS, rng)
    weights = np.exp(log_likelihood(theta))
    return rng.choice(theta, DRAWS, p=weights / weights.sum())


def fit(given, theta, truncations=(), checks=()):
    prior, rng = as_prior(given), np.random.default_rng(2)
    support = support_of(prior)
    q = Distribution(prior.names, support, project(support.to_unbounded(theta, rng), rng))
    [q] = finished([q], prior.sample(4000, np.random.default_rng(0)))
    simulated = Simulated(support, Region(list(truncations)))
    result = Result(
        q,
        dict(zip(q.names, theta.T, strict=True)),
        error=np.full(len(q.names), 0.015),
        implied_likelihood=ImpliedLikelihood(TabulatedPrior.of(prior, q, rng), simulated),
        simulator_inputs=SimulatorInputs.of(prior, None),
    )
    return from_result(result, list(checks))


def near(*centre, sd=0.5):
    return lambda theta: -(((theta - centre) / sd) ** 2).sum(1) / 2


def conjugate(mean, sd):
    """The posterior after y = 0.5, with a noise of 0.5."""
    precision = 4 + sd**-2
    return stats.norm((2 + mean / sd**2) / precision, precision**-0.5)


@pytest.fixture(scope="module")
def normal():
    return fit(NORMAL | {"fixed": 3}, conjugate(0, 1).rvs((DRAWS, 1), random_state=0))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("mean", "sd"), [(0, 0.3), (0.3, 0.001), (1, 1), (0, 1.7)])
def test_a_narrower_a_shifted_and_a_wider_prior(normal, mean, sd):
    changed = normal.with_prior({"a": stats.norm(mean, sd)})
    assert_recovers(changed.sample(DRAWS, 0)[:, 0], conjugate(mean, sd), EFFECTIVE)
    assert changed.verdict == "ok" and changed.error >= normal.error


def pair(correlation):
    return {"x": stats.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]])}


def banana(bend):
    def sample(n, rng):
        x = rng.normal(size=(n, 2))
        return x + bend * np.sin(2 * x[:, [0]]) * [0, 1]

    def log_prob(x):
        return -(x[:, 0] ** 2 + (x[:, 1] - bend * np.sin(2 * x[:, 0])) ** 2) / 2

    return kaspe.Prior(["a", "b"], sample, log_prob)


# The old prior, the new one, and the likelihood.
KINDS = {
    "correlated": (pair(0.7), pair(0), near(0.6, -0.2)),
    "curved": (banana(0.7), banana(-0.3), near(0.7, 0.2)),
    "bounds": ({"p": stats.beta(2, 2)}, {"p": stats.uniform(0.3, 0.4)}, near(0.4, sd=0.2)),
    "discrete": ({"k": stats.poisson(4)}, {"k": stats.randint(2, 5)}, near(4, sd=1.5)),
    "ordered": (
        {"x": kaspe.ordered(stats.norm(0, 1), 2)},
        {"x": kaspe.ordered(stats.norm(0.5, 0.6), 2)},
        near(0, 0.5),
    ),
    "shares": (
        {"x": stats.dirichlet([2, 2, 2])},
        {"x": stats.dirichlet([5, 3, 2])},
        near(0.4, 0.3, 0.3, sd=0.3),
    ),
    "circle": (
        {"x": kaspe.circular(stats.uniform(-np.pi, 2 * np.pi))},
        {"x": stats.vonmises(1.5, 2.5)},
        lambda x: -4 * np.cos(x[:, 0]),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_prior(kind, tmp_path):
    old, new, log_likelihood = KINDS[kind]
    fit(old, before := exact(old, log_likelihood)).save(tmp_path / "fit.h5")
    changed, after = kaspe.load(tmp_path / "fit.h5").with_prior(new), exact(new, log_likelihood)
    assert largest_gaps(changed.sample(DRAWS, 0), after).max() < NOISE
    assert largest_gaps(before, after).max() > 2 * NOISE
    assert changed.verdict == "ok"


def test_names_are_matched_and_a_second_change_starts_from_the_fit(tmp_path):
    old = {"a": stats.norm(0, 1), "b": stats.lognorm(0.5)}
    first, new = fit(old, exact(old, near(0, 1))), {"b": stats.gamma(9, 0, 0.1), "a": old["a"]}
    first.with_prior({"a": stats.norm(0, 0.05), "b": old["b"]}).save(tmp_path / "narrow.h5")
    second = kaspe.load(tmp_path / "narrow.h5").with_prior(new, lambda x: {"sum": x.sum(1)})
    assert list(second.summary().index) == ["a", "b", "sum"]
    assert largest_gaps(second.sample(DRAWS, 0), exact(new, near(1, 0))[:, ::-1]).max() < NOISE


@pytest.mark.filterwarnings("ignore:kaspe, accuracy")
def test_a_prior_that_leads_into_the_tails_warns_and_then_is_refused(normal):
    with pytest.warns(UserWarning, match=r"far tails.*kaspe\.infer"):
        assert normal.with_prior({"a": stats.norm(2.2, 0.3)}).error > 0.1
    for prior in (stats.norm(4, 0.2), stats.uniform(10, 1)):
        with pytest.raises(kaspe.KaspeError, match=r"far tails.*kaspe\.infer"):
            normal.with_prior({"a": prior})


@pytest.mark.filterwarnings("ignore:kaspe, accuracy")
def test_a_prior_that_leaves_the_simulated_region_warns():
    unit = Mixture(np.ones(1), np.zeros((1, 1)), np.ones((1, 1, 1)))
    region = Truncation(unit, stats.norm.logpdf(1.2))
    truncated = fit(NORMAL, conjugate(0, 1).rvs((DRAWS, 1), random_state=0), [region])
    with pytest.warns(UserWarning, match="past what was simulated"):
        assert truncated.with_prior({"a": stats.norm(1.2, 0.5)}).verdict == "warning"


@pytest.mark.parametrize(
    ("old", "new", "log_likelihood", "words"),
    [
        (stats.uniform(0, 1), stats.uniform(0, 1.1), near(1, sd=0.1), "cut off at a bound"),
        pytest.param(
            stats.randint(0, 12),
            stats.randint(0, 13),
            near(11.5, sd=1),
            "cut off",
            marks=pytest.mark.long,
        ),
        (stats.norm(1.2, 0.4), stats.norm(0, 1), lambda x: near(1, sd=0.3)(x**2), "lacks them"),
    ],
)
@pytest.mark.filterwarnings("ignore:kaspe, accuracy")
def test_what_the_old_prior_hid_is_never_ok(old, new, log_likelihood, words):
    with pytest.warns(UserWarning, match=words):
        changed = fit({"a": old}, exact({"a": old}, log_likelihood)).with_prior({"a": new})
    assert largest_gaps(changed.sample(DRAWS, 0), exact({"a": new}, log_likelihood)) > 0.15


def test_the_fits_trouble_carries_over():
    failed = {"name": "calibration", "status": "failed", "message": "It is too narrow."}
    troubled = fit(NORMAL, conjugate(0, 1).rvs((DRAWS, 1), random_state=0), checks=[failed])
    with pytest.warns(UserWarning, match="too narrow"):
        assert troubled.with_prior(NORMAL).verdict == "failed"


def test_the_error_grows_as_that_of_a_density_estimate_does(normal, rng):
    """For a normal q, Hermite polynomials have known covariances with the median's indicator."""
    law, fitted = conjugate(0, 1), Fitted(normal, normal.error)
    for shift in (0, 1):
        theta = rng.normal(law.mean() + shift * law.std(), law.std(), (DRAWS, 1))
        x = np.linspace(-1, 1, 3)
        squares = 1 + (x + 2 * shift) ** 2 / 2 + (x**2 - 1 + 3 * shift * (x + shift)) ** 2 / 6
        expected = 0.015 * np.sqrt(np.exp(-(x**2)) * squares / (7 / 6)).max()
        assert fitted.propagated_error(theta, theta, rng) == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"b": stats.norm()}, "posterior is of a"),
        (NORMAL | {"fixed": 4}, "changes the constant fixed"),
        ({"a": stats.poisson(1)}, "another kind"),
        (stats.norm(), "Use a dict"),
    ],
)
def test_a_prior_of_another_model_is_refused(normal, other, words):
    with pytest.raises(kaspe.KaspeError, match=words):
        normal.with_prior(other)


def test_a_marginal_and_an_earlier_file_say_what_to_do(normal, request):
    with pytest.raises(kaspe.KaspeError, match="whole posterior"):
        normal.marginal("a").with_prior(NORMAL)
    with pytest.raises(kaspe.KaspeError, match="Run its experiment again"):
        kaspe.load(request.path.parents[1] / "fixtures" / "format_2.h5").with_prior(NORMAL)


def test_power_scaling_is_that_of_arviz(rng):
    x = rng.gamma(4, size=(1, 4000))
    data = arviz.from_dict({"x": x})
    data.add_groups(log_prior={"x": stats.norm.logpdf(x, 2, 2)})
    theirs = float(arviz.psens(data, component="prior")["x"])
    assert power_scaling(x[0], stats.norm.logpdf(x[0], 2, 2)) == pytest.approx(theirs, rel=0.03)


def test_the_sensitivity_tells_what_the_data_fix_from_what_they_leave(rng):
    prior = as_prior({"fixed": stats.norm(), "left": stats.lognorm(3), "pressed": stats.uniform()})
    columns = rng.normal(0, 0.1, DRAWS), rng.lognormal(0, 3, DRAWS), rng.beta(20, 1, DRAWS)
    found = Sensitivity.of(prior, np.column_stack(columns), prior.sample(4000, rng))
    assert found.contraction == pytest.approx([0.99, 0, 0.975], abs=4 * np.sqrt(2 / 2800))
    assert list(found.power_scaling > 0.05) == [False, True, True]
