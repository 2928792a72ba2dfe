"""Populations: the sampler against exact answers, and the whole road from a simulator."""

import re

import numpy as np
import pandas as pd
import pytest
from agreement import assert_recovers
from scipy import stats
from toys import REPLAYED, brief

import kaspe
from kaspe.analyses.population.chains import Chains
from kaspe.analyses.population.posterior import _outliers
from kaspe.experiment.data_sets import _in_other_units
from kaspe.model.population import Population
from kaspe.model.priors import support_of
from kaspe.readers.data.readings import Observed
from kaspe.store.user.syntax import code_digest

MEAN = kaspe.varying(stats.norm, loc=stats.norm(0, 2), scale=stats.halfnorm())
PRIOR = {"mean": MEAN, "fixed": 3, "slope": stats.norm(0, 1)}
SMALL = {"simulations": 6000, "rounds": 3, "effort": 0.08, "progress": False}
CALLS = []


def simulate(theta, rng, conditions):
    CALLS.append(len(theta))
    return rng.normal(theta[:, [0]] + theta[:, [2]] * conditions["x"], theta[:, [1]] / 3)


def subjects(count, rng, spread=0.8):
    xs = [rng.uniform(-1, 1, 2 + i % 3) for i in range(count)]
    return {
        f"s{i}": pd.DataFrame({"x": x, "y": rng.normal(rng.normal(1, spread) + 0.5 * x)})
        for i, x in enumerate(xs)
    }


def exact(data, loc_sd=2):
    """Given the spread, the model is linear and normal. So each marginal is a mixture over a grid.

    Returns the laws of the spread, and of (the centre, the slope, the first subject's mean).
    """
    table = pd.concat(data.values(), keys=range(len(data)))
    member = np.eye(len(data))[table.index.get_level_values(0)]
    design = np.column_stack([np.ones(len(table)), table.x, member])
    edges, picks = np.linspace(0, 4, 401), np.eye(design.shape[1])[[0, 1, 2]]
    picks[2, 0], logs, means, sds = 1, [], [], []
    for spread in edges[1:] - 0.005:
        prior = np.diag([loc_sd**2, 1, *[spread**2] * len(data)])
        total = design @ prior @ design.T + np.eye(len(table))
        logs.append(stats.multivariate_normal.logpdf(table.y, cov=total) - spread**2 / 2)
        gain = picks @ prior @ design.T @ np.linalg.inv(total)
        means.append(gain @ table.y)
        sds.append(np.sqrt(np.diag((picks - gain @ design) @ prior @ picks.T)))
    weights, grid = np.exp(logs - np.max(logs)), np.linspace(-6, 6, 2401)
    masses = np.diff(stats.norm.cdf(grid[:, None, None], means, sds), axis=0).mT @ weights
    return stats.rv_histogram((weights, edges)), [stats.rv_histogram((x, grid)) for x in masses.T]


def chains_for(data, rng):
    def log_likelihood(u):
        residuals = (x.y.values - u[:, [s], 0] - u[:, [s], 1] * x.x.values for s, x in tables)
        return np.column_stack([-(x**2).sum(1) / 2 for x in residuals])

    tables, population = list(enumerate(data.values())), Population(PRIOR)
    with np.errstate(all="ignore"):
        chains = Chains.start(
            population, log_likelihood, len(data), rng.normal(0, 9, (999, 2)), rng
        )
        chains.warm_up(10)
    return chains


@pytest.mark.parametrize("spread", [0, 0.8])
def test_the_chains_draw_from_the_exact_posterior(spread, rng):
    data = subjects(12, rng, spread)
    (exact_spread, [centre, slope, first]), chains = exact(data), chains_for(data, rng)
    phi, b, _ = chains.run(150).flat
    draws = support_of(chains.population.prior).to_bounded(phi).T
    for x, law in zip([*draws, b[:, 0, 0]], [centre, exact_spread, slope, first], strict=True):
        assert_recovers(x, law, effective=500)
    assert not _outliers(chains)


def test_chains_that_have_come_together_part_again(rng):
    data = subjects(12, rng)
    chains = chains_for(data, rng)
    chains.phi[:, 2], chains.conditionals = 3, None
    chains.log_likelihood = chains.likelihood(chains.population.subjects(chains.phi, chains.b))
    chains._remember(chains._now())
    chains.warm_up(10)
    assert_recovers(chains.run(100).flat.phi[:, 2], exact(data)[1][1], effective=300)


def test_a_subject_far_from_the_others_population_is_found(rng):
    data = subjects(10, rng, 0.3)
    data["s4"]["y"] += 9
    assert list(_outliers(chains_for(data, rng))) == [4]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    data, cache = subjects(9, np.random.default_rng(2)), tmp_path_factory.mktemp("cache")
    model = simulate

    def fit(prior=PRIOR, data=data):
        return kaspe.infer_population(prior, model, data, conditions=["x"], cache=cache, **SMALL)

    return data, fit, fit(data=dict(list(data.items())[:8]))


@pytest.mark.long
def test_a_population_and_its_subjects_from_a_simulator_with_conditions(fitted, tmp_path):
    data, _, fit = fitted
    spread, [centre, slope, first] = exact({name: data[name] for name in fit.subjects})
    assert fit.names == ["mean.loc", "mean.scale", "slope"] and fit.verdict == "ok"
    for x, law in zip(fit.sample(10_000, 0).T, [centre, spread, slope], strict=True):
        assert_recovers(x, law, effective=200)
    assert fit.subjects["s0"].names == ["mean"]
    assert "Held fixed: fixed = 3." in [check["message"] for check in fit.checks]
    assert_recovers(fit.subjects["s0"].sample(10_000, 0)[:, 0], first, effective=200)

    fit.save(tmp_path / "fit.h5")
    again, one = kaspe.load(tmp_path / "fit.h5"), kaspe.load(tmp_path / "fit.h5", dataset="s3")
    assert again.summary().equals(fit.summary()) and list(again.subjects) == list(fit.subjects)
    assert one.summary().equals(fit.subjects["s3"].summary()) and one.verdict == "ok"


@pytest.mark.long
def test_a_new_subject_and_a_new_prior_simulate_and_train_nothing(fitted, monkeypatch):
    data, fit, _ = fitted
    monkeypatch.setattr("kaspe.method.likelihood.steps.train", None)
    calls = len(CALLS)
    narrow = kaspe.varying(stats.norm, loc=stats.norm(0, 0.4), scale=stats.halfnorm())
    posterior = fit(PRIOR | {"mean": narrow})
    assert CALLS[calls:] == [REPLAYED] and "s8" in posterior.subjects
    assert_recovers(posterior.sample(10_000, 0)[:, 0], exact(data, 0.4)[1][0], effective=200)


@pytest.mark.long
def test_a_subject_that_the_model_could_not_have_made_is_named(fitted):
    data, fit, _ = fitted
    odd = pd.DataFrame({"x": [0, 0, 0, 0], "y": [5, -3, 5, -3]})
    with pytest.warns(UserWarning, match="does not suit 1 of 10 subjects: odd"):
        posterior = fit(data=data | {"odd": odd})
    assert posterior.verdict == posterior.subjects["odd"].verdict == "warning"


@pytest.mark.parametrize(
    ("family", "arguments", "message"),
    [
        (stats.norm(0, 1), {"loc": stats.norm()}, "takes a family"),
        (stats.norm, {"mean": stats.norm()}, "no argument 'mean'. It has loc, scale"),
        (stats.lognorm, {"scale": stats.halfnorm()}, "needs its argument 's'"),
        (stats.norm, {"scale": stats.norm(9, 1)}, "where scale is negative"),
        (stats.lognorm, {"s": -1, "scale": stats.halfnorm()}, "where s is negative"),
        (stats.bernoulli, {"p": stats.uniform(0, 2)}, "where p is 1."),
        (stats.vonmises, {"kappa": 2, "scale": stats.halfnorm()}, "length of its circle"),
        (stats.norm, {"loc": "wide"}, "prior of 'loc'"),
    ],
)
def test_a_family_with_a_fault_is_refused(family, arguments, message):
    with pytest.raises(kaspe.KaspeError, match=message):
        kaspe.varying(family, **arguments)


def test_a_varying_parameter_keeps_to_what_its_family_can_give():
    shares = kaspe.varying(stats.uniform, loc=stats.uniform(0, 0.5), scale=0.5)
    rates = kaspe.varying(stats.gamma, a=stats.halfnorm(), scale=2)
    columns = Population({"share": shares, "rate": rates, "mean": MEAN}).support.columns
    assert [(x.low, x.high) for x in columns] == [(0, 1), (0, np.inf), (-np.inf, np.inf)]


def test_a_scale_that_is_left_out_is_listed_among_the_constants():
    population = Population({"mean": kaspe.varying(stats.norm, loc=stats.norm())})
    assert population.fixed_arguments == {"mean.scale": 1}


def test_subjects_and_conditions_that_are_lacking_are_named(rng):
    data = subjects(3, rng)
    y, x = ({name: table[column] for name, table in data.items()} for column in "yx")
    fit, some = kaspe.infer_population, {"s0": {"x": x["s0"]}}
    for function, arguments, conditions, message in [
        (kaspe.infer, (PRIOR, simulate, data["s0"]), ["x"], "needs a population"),
        (kaspe.infer_each, (PRIOR, simulate, data), ["x"], "needs a population"),
        (fit, (PRIOR | {"mean": 0}, simulate, data), ["x"], "no entry that varies"),
        (fit, (PRIOR, simulate, {"s0": data["s0"]}), ["x"], "two or more"),
        (fit, (PRIOR, simulate, y), some, "the data sets are 's0', 's1', 's2'"),
        (fit, (PRIOR, simulate, y), some | {"s1": {"x": 1}, "s2": {}}, "'s2' lacks"),
        (fit, (PRIOR, simulate, data | {"s1": data["s1"][["y"]]}), ["x"], "'s1': conditions"),
        (fit, (PRIOR, lambda t, rng, conditions: conditions["z"], data), ["x"], "^simulate asks"),
        (fit, (PRIOR, lambda t, rng, conditions: t[:, 0], data), ["x"], "each of their rows"),
    ]:
        with pytest.raises(kaspe.KaspeError, match=message):
            function(*arguments, conditions=conditions, progress=False)


@pytest.mark.long
def test_rows_with_conditions_may_depend_on_each_other_and_have_gaps():
    def walk(theta, rng, conditions):
        return rng.normal(theta * conditions["push"]).cumsum(1)

    push, y = np.array([1, 0.5, 2, 1, 0.2, 1.5]), np.array([0.3, 1.4, np.nan, 3.9, 3.1, 4.6])
    settings = SMALL | {"rounds": 1, "effort": 0.15, "missing": "skip"}
    posterior = kaspe.infer({"gain": stats.norm()}, walk, y, conditions={"push": push}, **settings)
    seen = ~np.isnan(y)
    x, dy, rows = (np.diff(x[seen], prepend=0) for x in (push.cumsum(), y, np.arange(1, 7)))
    precision = 1 + x @ (x / rows)
    law = stats.norm(x @ (dy / rows) / precision, precision**-0.5)
    assert_recovers(posterior.sample(10_000, 0)[:, 0], law, effective=200)


def test_only_a_prior_that_the_simulator_can_reach_enters_its_key(tmp_path):
    def key(prior, body="pass", before=""):
        path = tmp_path / f"model{len(list(tmp_path.iterdir()))}.py"
        lines = ["from scipy import stats", "from kaspe import varying", before, f"prior = {prior}"]
        path.write_text("\n".join([*lines, f"def simulate(theta, rng): {body}"]))
        return code_digest(path, ["simulate"])

    priors = [f"{{'a': varying(stats.norm, loc=stats.norm(0, {sd}))}}" for sd in (1, 2)]
    assert key(priors[0]) == key(priors[1])
    assert key(priors[0], "len(prior)") != key(priors[1], "len(prior)")
    assert key("set_up(1)") != key("set_up(2)")
    assert key(1, before="x = stats.norm.rvs(1)") != key(1, before="x = stats.norm.rvs(2)")


def test_a_subject_in_other_units_gets_a_remark_before_any_job(rng):
    each = {f"s{i}": rng.lognormal(3, 0.3, 6) for i in range(8)} | {"zero": np.zeros(3)}
    assert not _in_other_units({name: Observed(y, [], "") for name, y in each.items()})
    each["s5"] /= 1000
    [remark] = _in_other_units({name: Observed(y, [], "") for name, y in each.items()})
    assert "'s5'" in remark and "smaller" in remark


@pytest.mark.long
def test_a_part_of_a_population_does_not_pass_for_its_simulators_columns(fitted):
    data, _, fit = fitted
    with pytest.raises(kaspe.KaspeError, match="predict on the whole posterior"):
        fit.marginal("mean.loc").predict(lambda theta, rng: rng.normal(theta[:, 0]))
    for prior in (fit, fit.subjects["s0"]):
        with pytest.raises(kaspe.KaspeError, match="Make it an entry"):
            kaspe.infer(prior, simulate, data["s8"], conditions=["x"], **SMALL)


def law_of_loc(edges, prior, family, likelihoods):
    """On a grid of the subjects' values, `family(loc)` is their density, and each subject has a
    column of `likelihoods`."""
    locs = (edges[1:] + edges[:-1]) / 2
    logs = prior.logpdf(locs) + np.log(family(locs[:, None]) @ likelihoods).sum(1)
    return stats.rv_histogram((np.exp(logs - logs.max()), edges), density=False)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:kaspe")
def test_angles_that_vary_round_a_centre_beside_the_seam(rng):
    def bearings(theta, rng):
        return rng.normal(np.hstack([np.cos(theta), np.sin(theta)]), 0.3)

    centre = stats.norm(3, 0.5)
    y = bearings(rng.vonmises(3, 4, (8, 1)), rng)
    prior = {"angle": kaspe.varying(stats.vonmises, kappa=4, loc=centre)}
    fit = kaspe.infer_population(prior, bearings, dict(enumerate(y)), **SMALL | {"rounds": 1})

    edges, angles = np.linspace(1, 5, 401), np.linspace(-np.pi, np.pi, 400, endpoint=False)
    noise = np.exp(np.column_stack([np.cos(angles), np.sin(angles)]) @ y.T / 0.3**2)
    law = law_of_loc(edges, centre, lambda loc: stats.vonmises.pdf(angles, 4, loc), noise)
    assert_recovers(fit.sample(10_000, 0)[:, 0], law, effective=200)
    assert not [x for x in fit.checks if x["name"] == "subjects" and x["status"] != "ok"]


@pytest.mark.long
def test_a_family_without_a_quantile_function(rng, monkeypatch):
    def noisy(theta, rng):
        return rng.normal(theta, 0.5)

    def refuse(*_):
        pytest.fail("scipy is asked to find a root for each value, which takes minutes.")

    monkeypatch.setattr(stats.exponnorm, "_ppfvec", refuse)
    centre = stats.norm(0, 1)
    y = noisy(stats.exponnorm.rvs(1.5, size=(8, 1), random_state=rng), rng)
    prior = {"x": kaspe.varying(stats.exponnorm, K=1.5, loc=centre)}
    settings = {"simulations": 4000, "rounds": 1, **brief(60, components=3)}
    fit = kaspe.infer_population(prior, noisy, dict(enumerate(y)), **settings)
    edges, x = np.linspace(-3, 3, 401), np.linspace(-8, 15, 1000)
    noise = stats.norm.pdf(y.T, x[:, None], 0.5)
    law = law_of_loc(edges, centre, lambda loc: stats.exponnorm.pdf(x, 1.5, loc), noise)
    assert_recovers(fit.sample(10_000, 0)[:, 0], law, effective=200)


@pytest.mark.long
def test_the_chains_run_until_r_hat_is_within_its_limit(rng):
    quick = {"simulations": 2000, "rounds": 1, "effort": 0.1, "seed": 2, "progress": False}
    observed = dict(enumerate(rng.normal(1, 1, (8, 2))))
    fit = kaspe.infer_population(
        {"a": MEAN, "b": MEAN}, lambda theta, rng: rng.normal(theta, 0.5), observed, **quick
    )
    [check] = [check for check in fit.checks if check["name"] == "sampler"]
    r_hat = float(re.search(r"R-hat is ([\d.]+),", check["message"])[1])
    assert check["status"] == "ok" and r_hat <= 1.05
