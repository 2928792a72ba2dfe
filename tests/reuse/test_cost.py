"""The cost is said before it is spent, and a budget can be set by the clock."""

import re
import warnings
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from counted import BUDGET, OBSERVED, QUICK, Notebook, Workflow, cost_line
from counted_model import SECONDS, mean, prior

import kaspe

HASH = r"\b[0-9a-f]{12,}\b"
TRIALS = 100  # more than kaspe needs to check and time a simulator
CHECKS = 200  # more than the trials and the predictive check together


def test_a_dry_run_gives_the_cost_and_a_count_of_the_jobs(tmp_path):
    user = Workflow(tmp_path, "row_by_row", simulations=1_000_000)
    user.slow()
    assert user.run("--dry-run") < TRIALS
    [duration] = re.findall(f"(?m)^toy: {cost_line(1_000_000, '2 cores', 'None')}$", user.said)
    _, number, unit = duration.split()
    # The simulator sleeps, so no machine is faster than this.
    assert float(number) * {"hours": 3600, "days": 86400}[unit] > 0.9 * 1_000_000 * SECONDS / 2
    assert re.search(r"(?m)^[\d,]+ jobs would run\.", user.said)
    assert not re.search(HASH, user.said)


def test_a_dry_run_counts_what_is_cached_and_shows_hashes_on_request(workflow):
    workflow.study.configure(simulations=2000)
    assert workflow.run("--dry-run", "--verbose", cores=1) == 0
    assert re.search(f"toy: {cost_line(2000, '1 core', BUDGET)}", workflow.said)
    assert re.search(HASH, workflow.said)


def test_a_notebook_is_told_the_cost_unless_it_asks_for_silence(tmp_path, capsys):
    user = Notebook(tmp_path)
    user.fit(rounds=1)
    assert re.search(cost_line(BUDGET, "1 core", "None"), capsys.readouterr().err)
    user.fit(rounds=1, simulations=1100)
    assert re.search(cost_line(1100, "1 core", BUDGET), capsys.readouterr().err)
    user.fit(rounds=1, simulations=1100)
    assert "all 1,100 simulations are cached." in capsys.readouterr().err
    user.fit(rounds=1, simulations=1100, progress=False)
    assert not capsys.readouterr().err


def test_the_calls_that_time_the_simulator_are_not_called_cached(tmp_path, capsys):
    Notebook(tmp_path).fit(simulations={"time": "2h", "at_most": BUDGET}, rounds=1)
    assert re.search(cost_line(BUDGET, "1 core", "None"), capsys.readouterr().err)


def test_nor_are_those_of_another_experiment_in_the_same_run(tmp_path):
    study = Workflow(tmp_path, simulations={"time": "2h", "at_most": BUDGET}, rounds=1).study
    study.configure("twin", model="model.py", observed="observed.csv", simulations=BUDGET, rounds=1)
    study.run("--dry-run", cores=1)
    assert len(re.findall(cost_line(BUDGET, "1 core", "None"), study.output)) == 2


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_deleted_shard_counts_as_cached_only_if_the_store_has_it(notebook, capsys, is_damaged):
    user = notebook(rounds=1)
    [shard] = user.folder.glob("cache/results/cache/simulate_training_set/*.h5")
    [stored] = user.folder.glob(f"cache/results/cache/simulations/*/*/0-{BUDGET}.*.h5")
    with h5py.File(stored) as file:
        place = file["y"].id.get_chunk_info(0).byte_offset
    with stored.open("r+b") as file:  # in a cache that was not copied, the two are one file
        file.seek(place)
        file.write(b"damage" * is_damaged)
    shard.unlink()
    capsys.readouterr()
    assert user.fit(rounds=1, kernel={"acceptance": 0.9}) == BUDGET * is_damaged
    count = cost_line(BUDGET, "1 core", "None") if is_damaged else f"all {BUDGET} simulations are"
    assert re.search(count, capsys.readouterr().err)


def test_a_study_that_cannot_fit_on_the_disk_is_refused_at_once(tmp_path):
    user = Workflow(tmp_path, "enormous", simulations=10**8, summary="mean")
    user.observe(np.linspace(-2, 2, 100_000))
    assert user.run(fails=True) < TRIALS
    assert any("of disk" in line and "simulations" in line for line in user.said.splitlines())
    assert "Traceback" not in user.said


def test_a_notebook_that_cannot_fit_on_the_disk_is_refused_at_once(tmp_path):
    user = Notebook(tmp_path)
    with pytest.raises(kaspe.KaspeError, match="of disk") as refusal:
        user.fit(np.linspace(-2, 2, 100_000), "enormous", simulations=10**8, summary=mean)
    assert "simulations" in str(refusal.value)
    assert len(user.rows()) < TRIALS


@pytest.mark.parametrize(
    ("kind", "cores"), [(Notebook, 1), pytest.param(Workflow, 2, marks=pytest.mark.long)]
)
def test_a_budget_by_the_clock_is_spent_once(tmp_path, kind, cores):
    user = Notebook(tmp_path) if kind is Notebook else Workflow(tmp_path, simulations={})
    settings = {"simulations": {"time": "8s"}, "rounds": 1}
    user.slow()
    assert 100 <= user.fit(**settings) <= 1.3 * cores * 8 / SECONDS + TRIALS
    user.slow(False)  # so that a budget that was timed anew would be far larger
    assert user.fit(**settings) == 0


def test_a_budget_by_the_clock_holds_if_the_simulator_is_slower_near_the_posterior(monkeypatch):
    """On a clock that only the simulator moves."""
    spent = []
    monkeypatch.setattr("kaspe.model.simulator.time", SimpleNamespace(monotonic=lambda: sum(spent)))

    @kaspe.one_at_a_time
    def simulate(theta, rng):
        spent.append(0.05 if abs(theta[0] - 0.5) < 0.2 else 0.002)
        return theta + 0.1 * rng.normal(size=4)

    with warnings.catch_warnings(action="ignore"):
        kaspe.infer(prior, simulate, OBSERVED, **QUICK | {"simulations": {"time": "40s"}})
    assert np.mean(spent[-200:]) > 0.025  # so the rounds did lead to the slow part
    assert 25 < sum(spent) < 55


def test_a_budget_by_the_clock_stops_at_its_cap(tmp_path):
    budget = {"time": "2h", "at_most": 700}
    assert 700 <= Notebook(tmp_path).fit(simulations=budget, rounds=1) < 700 + CHECKS


def test_a_budget_by_the_clock_stops_at_its_target_error(tmp_path):
    budget = {"time": "30min", "error": 0.9, "at_most": 20_000}
    assert 100 <= Notebook(tmp_path).fit(simulations=budget, rounds=1) < 10_000


@pytest.mark.parametrize("time", ["soon", "-5s", "0s"])
def test_a_time_that_is_none_is_refused_with_an_example(tmp_path, time):
    user = Notebook(tmp_path)
    with pytest.raises(kaspe.KaspeError, match=r"(?s)time.*(90s|30min|2h)"):
        user.fit(simulations={"time": time})
    assert not user.rows()
