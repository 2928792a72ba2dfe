import os
import time

import numpy as np
import pytest
from toys import PRIOR, TINY, simulate

import kaspe
from kaspe.errors import KaspeError
from kaspe.notebook import forking
from kaspe.parallel import Processes, in_processes, in_threads, using_cores

pytestmark = pytest.mark.filterwarnings("ignore:kaspe, ")


@pytest.mark.parametrize("spread", [in_threads, in_processes])
def test_results_come_in_order(spread):
    with using_cores(3):
        assert spread(lambda x: time.sleep(x / 100) or x, [3, 0, 2, 1, 0]) == [3, 0, 2, 1, 0]


@pytest.mark.parametrize("cores", [1, 2, 3])
def test_an_item_is_drawn_after_the_same_results_on_any_cores(cores):
    used = []
    with using_cores(cores), Processes(lambda x: x, 2) as processes:
        for result in processes.map((len(used) for _ in range(6)), ahead=2):
            used.append(result)
    assert used == [0, 0, 1, 2, 3, 4]


def test_what_crashes_in_a_fork_is_done_here():
    here = os.getpid()
    with using_cores(2):
        assert here not in in_processes(lambda _: os.getpid(), range(3))
        assert in_processes(lambda x: x if os.getpid() == here else os._exit(1), [1, 2]) == [1, 2]


def series(theta, rng):
    return rng.poisson(np.exp(theta / 2 + rng.normal(0, 0.2, (len(theta), 40)).cumsum(1)))


@pytest.mark.long
@pytest.mark.parametrize(("simulator", "observed"), [(simulate, [1]), (series, np.arange(40) % 3)])
def test_cores_change_no_number(simulator, observed):
    settings = {"simulations": 1500, "effort": 0.02, "progress": False}
    one, three = (kaspe.infer(PRIOR, simulator, observed, cores=n, **settings) for n in (1, 3))
    np.testing.assert_array_equal(one.sample(100, 0), three.sample(100, 0))
    assert one.error == three.error > 0


def slow(log, hangs_outside=None):
    @kaspe.one_at_a_time
    def simulate_one(theta, rng):
        time.sleep(1000 if hangs_outside not in (None, os.getpid()) else 0.002)
        with log.open("a") as file:
            print(os.getpid(), file=file)
        return rng.normal(theta)

    return simulate_one


def test_a_slow_closure_is_shared_and_no_draw_is_made_twice(tmp_path):
    one, two = (kaspe.infer(PRIOR, slow(tmp_path / str(n)), [1.0], cores=n, **TINY) for n in (1, 2))
    np.testing.assert_array_equal(one.sample(100, 0), two.sample(100, 0))
    alone, shared = (np.loadtxt(tmp_path / name, int) for name in "12")
    assert len(shared) == len(alone) + 1  # which tried a fork
    assert np.sum(np.unique(shared, return_counts=True)[1] > 200) == 2


def test_a_model_that_hangs_in_a_fork_gets_one_core(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(forking, "PATIENCE", 0.2)
    kaspe.infer(PRIOR, slow(tmp_path / "log", os.getpid()), [1.0], cores=2, **TINY)
    assert "so it gets one core" in capsys.readouterr().err


@pytest.mark.parametrize("cores", [0, -1, 1.5, "all"])
def test_cores_are_a_count(cores):
    with pytest.raises(KaspeError, match=r"cores: .* whole number"):
        kaspe.infer(PRIOR, simulate, [1.0], cores=cores)
