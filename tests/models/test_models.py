"""The paper's models, against independent computations."""

import csv
import importlib
from pathlib import Path

import numpy as np
import pytest
from agreement import assert_recovers
from arviz_stats.base import array_stats
from scipy import integrate, stats

from kaspe.model.built_in import fitzhugh_nagumo, gaussian_mixture
from kaspe.model.priors import as_prior

PAPER = Path(__file__).parents[2] / "studies" / "paper"
EXACT = list(csv.DictReader((PAPER / "exact_posteriors.csv").read_text().splitlines()))


def observed(name, m):
    return np.loadtxt(PAPER / "observed" / f"{name}_{m}.csv", skiprows=1)


@pytest.mark.parametrize(
    "row", EXACT, ids=lambda row: f"{row['model']}-{row['m']}-{row['parameter']}"
)
def test_true_posteriors_match_the_independent_ones(row, rng):
    model, n = importlib.import_module(f"kaspe.model.built_in.{row['model']}"), 200_000
    column = as_prior(model.prior).names.index(row["parameter"])
    draws = model.true_sample(n, rng, observed(row["model"], row["m"]))[:, column]
    error = 4 * float(row["sd"]) / np.sqrt(n)
    found = [draws.mean(), draws.std(), *np.percentile(draws, [2.5, 97.5])]
    for key, value, factor in zip(
        ("mean", "sd", "q2.5", "q97.5"), found, (1, 1.5, 5, 5), strict=True
    ):
        assert value == pytest.approx(
            float(row[key]), abs=factor * error + 5e-4 * abs(value)
        )  # 4 digits


@pytest.mark.parametrize("name", ["normal_gamma", "gaussian_mixture", "fitzhugh_nagumo"])
def test_the_true_density_belongs_to_the_simulator(name, rng):
    """If it does, the log posterior at the θ behind the data is distributed as at its own draws."""
    model = importlib.import_module(f"kaspe.model.built_in.{name}")
    theta = as_prior(model.prior).sample(300, rng)
    y = model.simulate(theta, rng, 6)
    if model is fitzhugh_nagumo:  # its posterior is the likelihood, and a grid for each y is slow
        assert_recovers((y - model.voltages(theta[:, 0], 6)).ravel(), stats.norm(0, 0.5), np.inf)
        return
    levels = [
        np.mean(
            model.true_log_prob(model.true_sample(500, rng, data), data)
            > model.true_log_prob(point[None], data)
        )
        for point, data in zip(theta, y, strict=True)
    ]
    assert_recovers(np.array(levels), stats.uniform(), np.inf)


@pytest.mark.parametrize("gamma", [1e-7, 9e-5, 1.1e-4, 1e-3, 0.02, 0.3, 1, 2, 3.3, 7, 11, 15])
def test_the_solver_agrees_with_radau(gamma):
    def slope(t, state):
        v, r = state
        return [gamma * (v - v**3 / 3 + r - 0.4), -(v - 0.2 + 0.2 * r) / gamma]

    times = np.linspace(0.02, 20, 1000)
    exact = integrate.solve_ivp(slope, (0, 20), [-1, 1], "Radau", times, rtol=1e-8, atol=1e-10).y[0]
    np.testing.assert_allclose(
        fitzhugh_nagumo.voltages(np.array([gamma]), 1000)[0], exact, atol=1e-3, rtol=0
    )


def mcmc(y, chains, steps, rng):
    """The paper's likelihood-based benchmark: (steps, chains) Metropolis draws after a burn-in.

    Step sizes are drawn over three orders of magnitude, so a chain also jumps between modes.
    """
    gamma = rng.uniform(0, fitzhugh_nagumo.LARGEST, chains)
    current = fitzhugh_nagumo.log_likelihood(gamma, y)
    draws = np.empty((2 * steps, chains))
    for draw in draws:
        proposal = gamma + 10 ** rng.uniform(-2.3, 0.7, chains) * rng.standard_normal(chains)
        inside = (proposal > 0) & (proposal < fitzhugh_nagumo.LARGEST)
        proposed = np.full(chains, -np.inf)
        proposed[inside] = fitzhugh_nagumo.log_likelihood(proposal[inside], y)
        moves = np.log(rng.random(chains)) < proposed - current
        gamma, current = np.where(moves, proposal, gamma), np.where(moves, proposed, current)
        draw[:] = gamma
    return draws[steps:]


@pytest.mark.parametrize("m", [6, 100, 1000])
def test_mcmc_agrees_with_quadrature(m, rng):
    y = observed("fitzhugh_nagumo", m)
    chains = mcmc(y, 12, 2500 if m == 6 else 600, rng)
    grid, log_density = fitzhugh_nagumo.quadrature(tuple(y))
    exact = stats.rv_histogram(
        (np.exp(log_density[1:]) + np.exp(log_density[:-1]), grid), density=True
    )
    effective = array_stats.ess(chains, chain_axis=1, draw_axis=0)
    assert_recovers(chains.ravel(), exact, effective)
    if m == 6:
        share = exact.cdf(1)
        assert 0.3 < share < 0.7
        assert np.mean(chains < 1) == pytest.approx(share, abs=2 / np.sqrt(effective))


def test_the_summaries_are_least_squares():
    t = np.arange(1, 101) / 100
    np.testing.assert_allclose(gaussian_mixture.summarize((2 * t + 3 * t**2)[None])[0, :2], [2, 3])
    wave = 1 + 4 * np.sin(4 * np.pi * t) - np.cos(10 * np.pi * t)
    np.testing.assert_allclose(
        fitzhugh_nagumo.summarize(wave[None])[0], [1, 0, 4, *[0] * 7, -1], atol=1e-12
    )
