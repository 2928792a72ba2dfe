"""Each reference likelihood is that of its simulator, and the problems' own samplers are right."""

import itertools
from functools import partial

import numpy as np
import pytest
from agreement import assert_recovers
from calibration import LIMIT, assert_likelihood_is_the_simulators
from scipy import special, stats

from benchmarks.intractable.problem import Problem, simulated
from benchmarks.structured import PROBLEMS, communities, genotypes, lazega, period, pines, triangles
from benchmarks.structured.ensemble import sample_by_ensemble
from benchmarks.structured.exponential_family import BridgeSampler

WITHOUT_LIKELIHOOD = ("lazega", "pines", "communities", "triangles")
COVARIATES = lazega.pair_covariates(*np.random.default_rng(0).integers(1, 3, (4, 5)))


def all_graphs(nodes):
    i, j = np.triu_indices(nodes, 1)
    graphs = np.zeros((2 ** len(i), nodes, nodes))
    graphs[:, i, j] = graphs[:, j, i] = list(itertools.product([0, 1], repeat=len(i)))
    return graphs


def same_means(first, second, second_errors=0):
    return (
        np.abs(first.mean(0) - second) < LIMIT * np.hypot(stats.sem(first), second_errors)
    ).all()


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name not in WITHOUT_LIKELIHOOD])
def test_the_likelihood_is_the_simulators(name, rng):
    assert_likelihood_is_the_simulators(PROBLEMS[name](None), rng)


@pytest.mark.parametrize(
    ("simulate", "statistics", "theta"),
    [
        (
            partial(lazega.simulate, covariates=COVARIATES),
            partial(lazega.statistics, covariates=COVARIATES),
            [-2.5, 0.6, 0.1, 0.2, 0.5, -0.4, 0.7],
        ),
        (partial(triangles.simulate, nodes=5), triangles.statistics, [1, -0.5, 0.5]),
    ],
    ids=["lazega", "triangles"],
)
def test_a_chain_on_five_nodes_has_the_law_that_enumeration_gives(simulate, statistics, theta, rng):
    found = statistics(simulate(np.tile(theta, (3000, 1)), rng))
    s = statistics(all_graphs(5))
    assert same_means(found, special.softmax(s @ theta) @ s)
    for step in 0.2 * np.eye(len(theta)):
        assert not same_means(found, special.softmax(s @ (theta + step)) @ s)


def test_the_strauss_process_is_a_reweighted_poisson_process(rng):
    intensity, interaction, area = 0.015, 0.4, 0.04
    window = np.sqrt(area) * np.array([pines.WIDTH, pines.HEIGHT])
    counts = rng.poisson(intensity * window.prod(), 10_000)
    s = pines.statistics([window * rng.random((n, 2)) for n in counts])
    exact = s[rng.random(len(s)) < interaction ** s[:, 1]]

    def agrees(*theta):
        found = pines.statistics(pines.simulate(np.tile(theta, (2000, 1)), rng, area))
        return same_means(found, exact.mean(0), stats.sem(exact))

    assert agrees(intensity, interaction)
    assert not agrees(1.2 * intensity, interaction)
    assert not agrees(intensity, 1.3 * interaction)


def summed_over_labels(theta, y, rng):
    """The likelihood of the communities, for few nodes."""
    labels = np.array(list(itertools.product([0, 1], repeat=len(y))))
    i, j = np.triu_indices(len(y), 1)
    alike, ties = labels[:, i] == labels[:, j], y[i, j].astype(int)
    successes = np.array([labels.sum(1), alike @ ties, ~alike @ ties])
    trials = np.array([np.full(len(labels), len(y)), alike.sum(1), (~alike).sum(1)])
    logs = np.log(theta) @ successes + np.log1p(-theta) @ (trials - successes)
    return special.logsumexp(logs, axis=1)


def test_the_communities_sampler_agrees_with_a_sum_over_labels(rng):
    problem = communities.problem(nodes=7)
    draws, size = problem.sampler(problem, rng)
    theta = np.column_stack([law.rvs(20_000, random_state=rng) for law in problem.prior.values()])
    logs = summed_over_labels(theta, problem.observed, rng)
    exact = theta[rng.random(len(theta)) < np.exp(logs - logs.max())]
    assert size > 5000
    assert stats.ks_2samp(draws, exact, method="asymp").pvalue.min() > 1e-4
    assert stats.ks_2samp(draws, theta, method="asymp").pvalue.min() < 1e-4


def test_the_communities_simulator_agrees_with_a_sum_over_labels(rng):
    theta, graphs = np.array([[0.3, 0.8, 0.2]]), all_graphs(4)
    chances = np.exp([summed_over_labels(theta, y, rng)[0] for y in graphs])
    found = communities.simulate(theta.repeat(10_000, 0), rng, nodes=4)
    counts = (found[:, None] == graphs).all((2, 3)).sum(0)
    assert stats.chisquare(counts, len(found) * chances).pvalue > 1e-4


@pytest.mark.parametrize(
    "sampler", [BridgeSampler(np.asarray, np.log), sample_by_ensemble], ids=["bridge", "ensemble"]
)
def test_a_sampler_finds_the_conjugate_posterior(sampler, rng):
    problem = Problem(
        {"first": stats.gamma(2), "second": stats.gamma(3)},
        lambda theta, rng: rng.poisson(theta),
        np.array([6, 2]),
        lambda theta, y, rng: (y * np.log(theta) - theta).sum(1),
        [4, 2],
        effective_size=4000,
    )
    for draws, shape in zip(sampler(problem, rng)[0].T, (8, 5), strict=True):
        assert_recovers(draws, stats.gamma(shape, scale=1 / 2), 3000)


def test_no_other_frequency_rivals_the_mode_that_the_reference_samples():
    problem = period.problem()
    y, frequencies = problem.observed, np.arange(*period.PRIOR["frequency"].support(), 3e-4)
    angles = 2 * np.pi * np.outer(frequencies, period.TIMES)
    basis = np.linalg.qr(np.dstack([np.sin(angles), np.cos(angles)])).Q
    profile = -len(y) / 2 * np.log(y @ y - ((y @ basis) ** 2).sum(1))
    elsewhere = np.abs(frequencies - problem.typical[0]) > 0.005
    assert special.softmax(profile)[elsewhere].sum() < 1e-8


def test_the_size_of_the_data_can_be_chosen():
    assert communities.problem(nodes=50).observed.shape == (50, 50)
    assert genotypes.problem(loci=7).observed.shape == (20, 7)
    assert len(pines.problem(area=4).observed) > 3 * len(pines.problem().observed)


def test_one_data_set_of_a_dict_keeps_its_names():
    problem = PROBLEMS["two_outputs"](None)
    y = simulated(problem.simulate, problem.typical)
    assert {name: output.shape for name, output in y.items()} == {"sensor": (120,), "assay": (24,)}
