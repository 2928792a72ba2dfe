"""Simulators that misbehave, take one θ at a time, or are other programs."""

import os
import random
import sys
import time
from contextlib import closing

import numpy as np
import pytest
from toys import PRIOR, simulate

import kaspe
from kaspe.data.form import Form
from kaspe.method.simulate.budget import calls
from kaspe.method.simulate.proposal import Proposal, RoundSimulations
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import joined
from kaspe.method.summarize.named import summarise
from kaspe.model.priors import as_prior
from kaspe.model.probe import probe
from kaspe.model.program import Program
from kaspe.model.simulator import Simulator

OWN = np.random.default_rng(0)
THETA = np.array([[0.5], [0.95], [0.01], [0.6]])


def table(function, rows=range(0, 20, 10)):
    draws, simulator = (
        RoundSimulations(as_prior(PRIOR), Proposal(Region([])), 1, (0, 0), rows),
        Simulator(function, 1),
    )
    return [joined(list(draws.simulate(simulator, call, call))) for call in calls(rows, rows.step)]


@pytest.mark.parametrize(
    "noise",
    [
        lambda n: np.random.normal(size=n),
        lambda n: OWN.normal(size=n),
        lambda n: [random.random() for _ in range(n)],
    ],
)
def test_global_randomness_is_reproducible_and_differs_between_blocks(noise):
    first, second = table(lambda theta, rng: noise(len(theta)))
    [alone] = table(lambda theta, rng: noise(len(theta)), range(10, 20, 10))
    assert not np.any(first.summaries == second.summaries)
    np.testing.assert_array_equal(alone.summaries, second.summaries)


def test_a_prior_that_ignores_its_generator_is_reproducible_too():
    prior = kaspe.Prior(["x"], lambda n, rng: np.random.normal(size=n), lambda x: -(x**2) / 2)
    first, again, other = (prior.sample(3, np.random.default_rng(seed)) for seed in (1, 1, 2))
    assert np.all(first == again)
    assert not np.any(first == other)


def test_a_simulator_that_reseeds_itself_is_noticed(rng):
    def frozen(theta, rng):
        np.random.seed(0)
        return theta + np.random.normal(size=theta.shape)

    def rare(theta, rng):
        return rng.random(theta.shape) < 0.1

    assert probe(as_prior(PRIOR), Simulator(frozen, 1), rng).frozen
    assert not any(
        probe(as_prior(PRIOR), Simulator(f, 1), rng).frozen for f in [simulate, rare] * 10
    )


def test_a_simulator_cannot_edit_the_stored_parameters():
    def doubling(theta, rng):
        theta *= 2
        return theta

    block = table(doubling)[0]
    np.testing.assert_array_equal(block.summaries, 2 * block.theta)


def raising(theta, rng):
    if np.any(theta > 0.9):
        raise ZeroDivisionError("my own words")
    return theta


def stalling(theta, rng):
    time.sleep(60 * np.any(theta < 0.05))
    return theta


def dying(theta, rng):
    if np.any(theta > 0.9):
        os._exit(3)
    return theta


@pytest.mark.parametrize(
    ("function", "bad", "words"),
    [
        (raising, 1, r"(?s)θ = \[0.95\].*in raising.*my own words"),
        (stalling, 2, r"(?s)θ = \[0.01\].*time limit"),
        (dying, 1, "status 3"),
    ],
)
def test_a_failure_stops_the_run_unless_it_may_count_as_invalid(function, bad, words, rng):
    timeout = 1.5 if function is stalling else 60
    with (
        closing(Simulator(function, 1, timeout)) as strict,
        pytest.raises(kaspe.KaspeError, match=words),
    ):
        strict(THETA, rng)
    with closing(Simulator(function, 1, timeout, "invalid")) as lenient:
        np.testing.assert_array_equal(
            lenient(THETA, rng), np.where(np.arange(4)[:, None] == bad, np.nan, THETA)
        )


def test_one_theta_at_a_time(rng):
    @kaspe.one_at_a_time
    def single(theta, rng, observed_size):
        (location,) = theta
        return [float(location) + 1e-3 * rng.normal() for _ in range(observed_size)]

    y = Simulator(single, 3)(THETA, rng)
    np.testing.assert_allclose(y, np.tile(THETA, 3), atol=0.01)
    assert len(np.unique((y - THETA).round(12))) == 12


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda theta, rng: rng.normal(size=7), "one_at_a_time"),
        (lambda theta, rng: theta + rng.normal(size=len(theta)), "broadcast"),
        (lambda theta, rng: None, "returned None"),
        (lambda theta, rng: [np.ones((2, 2 + i)) for i in range(len(theta))], "first axis"),
    ],
)
def test_a_wrong_output_is_explained(function, words, rng):
    with pytest.raises(kaspe.KaspeError, match=words):
        probe(as_prior(PRIOR), Simulator(function, 1), rng)


def test_a_summary_cannot_make_an_invalid_simulation_valid():
    summaries = summarise(lambda y: np.nansum(y, axis=1), np.array([[1, 2], [np.nan, 2]]))
    np.testing.assert_array_equal(summaries, [[3], [np.nan]])


def program(script, timeout=60):
    command = [sys.executable, "-c", f"import sys, time\n{script}"]
    return Simulator(Program(command, ["x"], Form({"": (2, 2)}), timeout), 4)


def test_a_program_gets_parameters_and_a_seed_and_its_messages_are_kept(rng, capsys):
    script = """
header, *rows = open(sys.argv[1]).read().split()
open(sys.argv[2], "w").write("".join(f"{x}, {sys.argv[3]} NA 1e-3\\n" for x in rows))
print("columns:", header, file=sys.stderr)
"""
    y = program(script)(THETA, rng)
    np.testing.assert_array_equal(y[:, 0, 0], THETA[:, 0])
    np.testing.assert_array_equal(y[0, 1], [np.nan, 1e-3])
    assert y[0, 0, 1] != program(script)(THETA, rng)[0, 0, 1]
    assert "columns: x" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("script", "timeout", "words"),
    [
        ("sys.exit('no licence')", 60, "(?s)no licence.*status 1"),
        ("time.sleep(60)", 0.3, "time limit of 0.3 s"),
        ("open(sys.argv[2], 'w').write('1')", 60, "1 lines for 4 draws"),
    ],
)
def test_a_failing_program_is_explained(script, timeout, words, rng):
    with pytest.raises(kaspe.KaspeError, match=words):
        program(script, timeout)(THETA, rng)
