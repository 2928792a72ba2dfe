"""Mistakes in a simulator's randomness are mended, or named before the budget is spent."""

import functools
import multiprocessing
import random
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
import torch
from numpy.random import normal
from scipy import stats

import kaspe
from kaspe.model.simulator import Simulator

PRIOR = {"m": stats.norm(0, 3)}
QUICK = {"simulations": 1500, "rounds": 1, "effort": 0.1, "progress": False}
OWN = np.random.RandomState(0)
SHARED = "share some of their noise.*size="
BEFORE_ANY_JOB = 11 + 28  # simulations of the probe, and of the checks of randomness
BY_THE_FIRST_ROWS = BEFORE_ANY_JOB + 1000


def rows_until(words, simulate, size=10, **settings):
    """A simulator that passes the checks is stopped before the fit trains."""
    rows = []

    @functools.wraps(simulate)
    def counted(theta, rng):
        rows.append(len(theta))
        if sum(rows) > 1100:
            raise kaspe.KaspeError("passed")
        return simulate(theta, rng)

    with pytest.raises(kaspe.KaspeError, match=words):
        kaspe.infer(PRIOR, counted, np.ones(size), **QUICK | settings)
    return sum(rows)


def assert_refused(simulate, words, size=10, within=BEFORE_ANY_JOB):
    assert rows_until(words, simulate, size) <= within


@pytest.mark.parametrize(
    "shared",
    [
        lambda rng: rng.normal(),
        lambda rng: 0.2 * rng.normal(),
        lambda rng: rng.normal(size=10),
        lambda rng: np.random.normal(),
        lambda rng: normal(),
        lambda rng: OWN.normal(),
        lambda rng: random.gauss(0, 1),
        lambda rng: stats.norm.rvs(),
        lambda rng: torch.randn(1).item(),
        lambda rng: 0.15 * rng.spawn(1)[0].bit_generator.random_raw() / 2**62,
    ],
)
def test_noise_that_a_batch_shares_is_refused(shared):
    def simulate(theta, rng):
        return theta + shared(rng) + rng.normal(size=(len(theta), 10))

    assert_refused(simulate, SHARED, within=BY_THE_FIRST_ROWS)


def test_strong_shared_noise_is_refused_before_any_job():
    def simulate(theta, rng):
        return theta + 10 * rng.normal() + rng.normal(size=(len(theta), 10))

    assert_refused(simulate, SHARED)


def test_shared_noise_shows_in_data_that_no_polynomial_explains():
    def simulate(theta, rng):
        return 10 * np.sin(5 * theta) + 0.3 * rng.normal() + rng.normal(size=(len(theta), 10))

    assert_refused(simulate, SHARED, within=BY_THE_FIRST_ROWS)


def test_shared_noise_can_be_declared():
    def simulate(theta, rng):
        return theta + rng.normal() + rng.normal(size=(len(theta), 10))

    rows_until("^passed", simulate, check_randomness=False)


@pytest.mark.parametrize("holder", [np.zeros, torch.zeros, lambda size: [0.0] * size])
def test_state_that_leaks_is_refused_with_its_variable(holder):
    start = holder(4)

    @kaspe.one_at_a_time
    def simulate(theta, rng):
        x = start
        x[0] += theta[0]
        return np.array(x.tolist() if hasattr(x, "tolist") else x) + rng.normal(size=4)

    assert_refused(simulate, r"State leaks.*changed start.*copy\(\)", size=4)


def test_noise_that_is_drawn_once_and_kept_is_refused():
    offsets = None

    def simulate(theta, rng):
        nonlocal offsets
        if offsets is None:
            offsets = rng.normal(size=10)
        return rng.normal(theta + offsets)

    assert_refused(simulate, "State leaks.*changed offsets")


def test_a_first_call_that_only_warms_up_is_no_leak():
    is_warm = False

    def simulate(theta, rng):
        nonlocal is_warm
        if not is_warm:
            rng.normal(size=10)
            is_warm = True
        return rng.normal(theta + np.zeros(10))

    rows_until("^passed", simulate)


def test_a_leak_of_the_last_theta_alone_is_refused():
    """No two residuals are correlated, so no rank test sees it."""
    last = np.zeros(1)

    @kaspe.one_at_a_time
    def simulate(theta, rng):
        y = rng.normal(theta + last, size=4)
        last[:] = theta
        return y

    assert_refused(simulate, "State leaks.*changed last", size=4)


def test_a_buffer_and_a_seed_from_the_count_of_calls_are_no_leak():
    count, buffer = 0, np.zeros((1000, 10))

    def simulate(theta, rng):
        nonlocal count
        count += 1
        buffer[: len(theta)] = theta + np.random.default_rng(count).normal(size=(len(theta), 10))
        return buffer[: len(theta)]

    rows_until("^passed", simulate)


class Model:
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def __call__(self, theta, rng):
        return self.rng.normal(theta)


def in_a_closure(generator, draw):
    return lambda theta, rng: [draw(generator) for _ in theta]


def in_a_module():
    helper = ModuleType("helper")
    exec(
        "import numpy\nRNG = numpy.random.default_rng(0)\ndef noise(n): return RNG.random(n)",
        vars(helper),
    )
    return lambda theta, rng: helper.noise(len(theta))


@pytest.mark.parametrize(
    "load",
    [
        Model,
        in_a_module,
        lambda: Model().__call__,
        lambda: in_a_closure(np.random.RandomState(0), lambda own: own.normal()),
        lambda: in_a_closure({"draw": np.random.default_rng(0).normal}, lambda own: own["draw"]()),
        lambda: in_a_closure(random.Random(0), lambda own: own.random()),
        lambda: in_a_closure(torch.Generator(), lambda own: torch.randn((), generator=own).item()),
        lambda: in_a_closure(seeded_norm(), lambda x: x.rvs()),
    ],
)
def test_a_seeded_generator_that_the_simulator_holds_differs_between_jobs(load):
    def job(seed):
        return Simulator(load(), 1)(np.zeros((100, 1)), np.random.default_rng(seed))

    assert len(np.unique([job(1), job(2)])) == 200
    np.testing.assert_array_equal(job(1), job(1))


def test_held_generators_keep_the_seeds_and_names_that_cached_simulations_rest_on():
    model, near, design = Model(), np.random.default_rng(0), np.random.default_rng(7)

    def simulate(theta, rng):
        return [[near.random(), model.rng.random(), design.random()]]

    simulator = Simulator(simulate, 3, fixed_generators=["design 0"])
    expected = [np.random.default_rng(seed).random() for seed in ([5, 1], [5, 2], 7)]
    np.testing.assert_array_equal(simulator.unchecked(np.zeros((1, 1)), 5).parts[""], [expected])


def seeded_norm():
    frozen = stats.norm()
    frozen.random_state = 0
    return frozen


def global_noise(_):
    return np.random.normal(size=10)


def test_the_workers_of_a_forked_pool_draw_different_noise(rng):
    def simulate(theta, rng):
        with multiprocessing.get_context("fork").Pool(4, maxtasksperchild=1) as pool:
            return np.array(pool.map(global_noise, theta, chunksize=5))

    assert len(np.unique(Simulator(simulate, 10)(np.zeros((20, 1)), rng), axis=0)) == 20


def test_a_pool_that_was_forked_before_the_fit_is_refused():
    pools = [multiprocessing.get_context("fork").Pool(1) for _ in range(2)]

    def simulate(theta, rng):
        return theta + [pools[i % 2].apply(global_noise, [0]) for i in range(len(theta))]

    with pools[0], pools[1]:
        assert_refused(simulate, "noise repeats.*worker processes")


MODEL = """
import functools
import numpy as np
from scipy import stats

prior = {"m": stats.norm()}
DESIGN, NOISE = np.random.RandomState(1), np.random.RandomState(2)
hidden = (x for x in np.random.default_rng(3).normal(size=10_000))
design = functools.cache(lambda: DESIGN.normal(size=4))

def simulate(theta, rng):
    n = len(theta)
    y = np.c_[np.tile(design(), (n, 1)), theta[:, 0] + %s]
    with open("rows.txt", "a") as file:
        np.savetxt(file, np.c_[y[:, 0], (y[:, 4] - theta[:, 0]).round(10)])
    return y
"""


def run_study(folder, noise):
    (folder / "model.py").write_text(MODEL % noise)
    (folder / "config.yaml").write_text(
        "experiments: {toy: {model: model.py, observed: [0, 0, 0, 0, 1], simulations: 200, "
        "rounds: 1, shard_size: 100}}"
    )
    command = [Path(sys.executable).with_name("kaspe"), "run", "--cores", "1"]
    command += ["all_simulations"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    return done, np.loadtxt(folder / "rows.txt")


@pytest.mark.long
def test_shards_have_noise_of_their_own_and_one_design(tmp_path):
    done, rows = run_study(tmp_path, "NOISE.normal(size=n)")
    assert not done.returncode, done.stderr
    assert [len(np.unique(column)) for column in rows[-200:].T] == [1, 200]


@pytest.mark.long
def test_noise_that_would_repeat_in_every_job_is_refused(tmp_path):
    done, rows = run_study(tmp_path, "[next(hidden) for _ in theta]")
    assert "noise repeats in every job" in done.stderr
    assert len(rows) <= BEFORE_ANY_JOB


@pytest.mark.parametrize(("shared", "words"), [(0.3, SHARED), (0, "passed")])
def test_a_prior_whose_draws_are_sorted_hides_no_shared_noise(monkeypatch, shared, words):
    prior = kaspe.Prior(
        ["m"], lambda n, rng: np.sort(rng.normal(size=n)), lambda x: -(x[:, 0] ** 2) / 2
    )
    monkeypatch.setitem(globals(), "PRIOR", prior)

    def simulate(theta, rng):
        return np.sin(3 * theta) + shared * rng.normal() + rng.normal(size=(len(theta), 10))

    assert rows_until(words, simulate) > BEFORE_ANY_JOB
