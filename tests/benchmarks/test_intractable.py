"""Each reference likelihood is that of its simulator, and the reference sampler is right."""

import json

import numpy as np
import pytest
from agreement import assert_recovers
from calibration import LIMIT, assert_likelihood_is_the_simulators
from scipy import special, stats

from benchmarks.intractable import PROBLEMS, g_and_k, logistic_growth, predator_prey, volatility
from benchmarks.intractable.problem import Problem, simulated
from benchmarks.intractable.reference import make_reference

REAL = {"pound_dollar": volatility, "parus": logistic_growth, "gk_cad_usd": g_and_k}


def without_real_data(name):
    if name not in REAL:
        return PROBLEMS[name](None)
    model = REAL[name]
    y = simulated(model.simulate, model.TYPICAL)
    return Problem(model.PRIOR, model.simulate, y, model.log_likelihood, model.TYPICAL)


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name != "lvnoise10"])
def test_the_likelihood_is_the_simulators(name, rng):
    assert_likelihood_is_the_simulators(without_real_data(name), rng)


def test_the_particle_filter_is_unbiased(rng):
    """At three times, the likelihood is still a feasible average over the simulator's paths."""
    theta = np.array([predator_prey.TYPICAL])
    paths = predator_prey._gillespie(np.exp(theta).repeat(6000, 0), rng)[:, :3]
    y = np.median(paths, axis=0)  # many paths pass near it, so the average is precise
    direct = np.exp(-((paths - y) ** 2).sum((1, 2)) / (2 * predator_prey.NOISE**2))

    def agrees(theta):
        filtered = np.exp(predator_prey.log_likelihood(theta.repeat(100, 0), y, rng))
        noise = np.hypot(stats.sem(filtered), stats.sem(direct))
        return abs(filtered.mean() - direct.mean()) < LIMIT * noise

    assert agrees(theta)
    assert not any(agrees(theta + step) for step in 0.3 * np.eye(3)[:, None])


@pytest.mark.parametrize("noise", [0, 1], ids=["exact", "estimated"])
def test_a_reference_is_the_conjugate_posterior(noise, tmp_path):
    def log_likelihood(theta, y, rng):
        # Unbiased, though its logarithm has a bias that changes with θ.
        sd = noise * special.expit(theta[:, 0] - 3)
        return stats.poisson.logpmf(y, theta).sum(1) + rng.normal(-(sd**2) / 2, sd)

    prior = {"first": stats.gamma(2), "second": stats.gamma(3)}
    problem = Problem(prior, None, np.array([6, 0]), log_likelihood, [3, 1], effective_size=4000)
    make_reference(problem, tmp_path / "rates.npy")
    for draws, shape in zip(np.load(tmp_path / "rates.npy").T, (8, 3), strict=True):
        assert_recovers(draws, stats.gamma(shape, scale=1 / 2), 8000)
    assert json.loads((tmp_path / "rates.json").read_text())["distance_between_runs"] < 0.05
