"""results/<experiment>/simulations.h5, and its reuse as another experiment's table."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
import yaml
from plans import ByHand, cache_in
from scipy import stats

import kaspe
from kaspe.density.mixture import Mixture
from kaspe.experiment import upstream
from kaspe.experiment.cost import cost_of
from kaspe.method.simulate.region import highest_density_region
from kaspe.method.truncate.schedule import automatic_sizes
from kaspe.method.truncate.search import Search
from kaspe.notebook import chain
from kaspe.readers.config.study import read_study
from kaspe.report.inspection import describe
from kaspe.stages.publishing import publish_simulations
from kaspe.stages.shards import Summaries
from kaspe.store.digests import digest
from kaspe.store.storage import read
from kaspe.workflow.cleaning import clean
from kaspe.workflow.experiments import Experiments
from studies import undescribed

PRIOR = """
import numpy as np
import kaspe
from scipy import stats

prior = {"a": stats.norm(), "b": stats.randint(0, 5)}
"""
# Each data set gives away its θ, and those with b = 4 are invalid.
SIMULATORS = {
    "plain": """
def simulate(theta, rng):
    y = np.column_stack([theta, rng.normal(theta[:, 0])])
    return np.where(theta[:, 1:] == 4, np.nan, y)
""",
    "named": """
def simulate(theta, rng):
    return {"weight": theta, "noisy": np.where(theta[:, 1] == 4, np.nan, rng.normal(theta[:, 0]))}
""",
    "ragged": """
def simulate(theta, rng):
    return [np.full(int(b) + 1, np.nan if b == 4 else a) for a, b in theta]
""",
    "trials": """
@kaspe.per_trial
def simulate(theta, rng, conditions):
    return np.where(theta[:, 1] == 4, np.nan, rng.normal(theta[:, 0] * conditions["dose"]))
""",
}
OBSERVED = {
    "plain": [0.5, 2, 1],
    "named": {"parts": {"weight": "weight.csv", "noisy": "noisy.csv"}},
    "ragged": [0.5, 0.5, 0.5],
}
SUMMARY = "\ndef summarize(y):\n    return 10 * y[:, ::2]\n"
COMMON = {"simulations": 600, "shard_size": 250, "rounds": 1, "effort": 0.01}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # These simulators use no threads. With torch loaded, each job would start a new interpreter.
    monkeypatch.setattr("kaspe.workers._has_threads", lambda: False)
    Path("weight.csv").write_text("0.5\n2\n")
    Path("noisy.csv").write_text("1\n")


def planned(name="toy", kind="plain", model=None, **settings):
    model = model or PRIOR + SIMULATORS[kind]
    Path(file := f"model_{digest(model)}.py").write_text(model)  # a process imports each name once
    own = COMMON | {"model": file, "observed": OBSERVED.get(kind)} | settings
    Path("config.yaml").write_text(yaml.safe_dump({"experiments": {name: own}}))
    experiments = Experiments(
        read_study([Path("config.yaml").absolute()]), cache_in(Path.cwd(), False)
    )
    experiments.prepare(name)
    plan = ByHand(experiments.courses[name].attempt)
    plan.withdraw_stale = lambda: experiments.folders[name].withdraw_stale(keeps_records=True)
    return plan


def fit(plan):
    """Its steps, as far as the file that weighs the simulations."""
    [source] = upstream.table_of_simulations(plan.place)["source"]
    steps = list(chain.posterior(plan.place))
    return steps[: [step[:2] for step in steps].index(source) + 1]


def publish(plan):
    plan.withdraw_stale()
    plan.follow(fit(plan))
    inputs = upstream.table_of_simulations(plan.place) | {"model": upstream.model(plan.place)}
    return plan.publish(publish_simulations, inputs, "simulations.h5")


def published(plan):
    with xarray.open_dataset(publish(plan)) as table:
        return table.load()


def accepted_theta(plan):
    """As the training reads them."""
    task = plan.task(*fit(plan)[-1])
    offered = np.vstack([block.theta for block in Summaries.of(task, "shards").in_region()])
    return offered[read(task.output, "accepted/position", np.ndarray)]


def searched(**settings):
    """Automatic rounds that stay, go astray, come back, and then aim, with no scout to train."""
    plan = planned(rounds="auto", simulations=6000, shard_size=700, **settings)
    rng = np.random.default_rng(0)
    astray, home = (
        highest_density_region(rng.normal([a, 0], [0.2, 2], (2000, 2)), rng, 1) for a in (-1, 0.7)
    )
    near_posterior = Mixture(np.ones(1), np.array([[0.7, 0]]), np.diag([100.0, 1])[None])
    first = Search.start().stayed(False, "")
    searches = [first, first.moved(0, astray, ""), first.moved(0, astray, "").moved(0, home, "")]
    while len(searches) < len(plan.place.rounds):
        searches.append(searches[-1].stayed(True, "").drawing_near(near_posterior, thirds=1))
    plan.pretend_placed(chain.simulate(plan.place.last()), searches)
    return plan


def test_it_holds_what_the_simulator_saw():
    plan = planned(model=PRIOR + SIMULATORS["plain"] + SUMMARY, kernel={"acceptance": 0.5})
    table = published(plan)
    valid = (table.theta.sel(parameter="b") != 4).values
    assert table.sizes["simulation"] == 600 and 50 < np.sum(~valid) < 200
    np.testing.assert_array_equal(table.y[valid, :2], table.theta[valid])
    np.testing.assert_array_equal(table.summaries, 10 * table.y[:, ::2])
    assert np.isnan(table.y[~valid]).all() and not table.weight[~valid].any()
    assert table.from_prior.all() and (table["round"] == 1).all()
    [count] = read(plan.last("kernel_weight"), "effective_sample_sizes", np.ndarray)
    assert table.weight.sum() == count < 0.7 * valid.sum()
    with h5py.File("results/toy/simulations.h5") as file:
        assert not undescribed(file) and not file["y"].is_virtual
        assert list(file["theta"].attrs["columns"]) == ["a", "b"]
        assert file["from_prior"].dtype == bool  # integers would pick rows 0 and 1


def test_each_row_knows_its_proposal():
    plan = searched()
    table = published(plan)
    a, rounds = table.theta.sel(parameter="a"), table["round"]
    assert np.bincount(rounds)[1:].tolist() == automatic_sizes(len(rounds))
    np.testing.assert_array_equal(table.from_prior, rounds <= 2)
    np.testing.assert_array_equal(table.from_prior, table.proposal == 0)
    assert stats.kstest(a[table.from_prior], "norm").pvalue > 1e-3
    assert stats.kstest(a[table.proposal == 1], "norm").pvalue < 1e-6
    near = abs(a - 0.7) < 0.05
    assert near[table.proposal == 2].mean() > 0.99 > 0.2 > near[table.proposal == 1].mean()
    np.testing.assert_array_equal(table.theta[table.weight == 1], accepted_theta(plan))
    assert not table.weight[(rounds == 3) | (table.proposal == 2)].any()
    reused = published(planned("next", table="results/toy/simulations.h5"))
    np.testing.assert_array_equal(reused.theta, table.theta[table.from_prior])


def test_named_outputs_and_varying_lengths_can_be_told_apart():
    table = published(planned(kind="named"))
    np.testing.assert_array_equal(table.y.sel(output="weight"), table.theta)
    table = published(planned(kind="ragged"))
    each = np.split(table.y.values, table.ends.values[:-1])
    for (a, b), y in zip(table.theta.values, each, strict=True):
        np.testing.assert_array_equal(y, [b + 1] + [np.nan if b == 4 else a] * int(b + 1))


@pytest.mark.long
def test_a_table_above_100_mb_stands_alone(tmp_path_factory):
    model = PRIOR + "def simulate(theta, rng):\n    return theta[:, :1] + np.arange(22_000)\n"
    model += "def summarize(y):\n    return y[:, :1]\n"
    np.save("long.npy", np.arange(22_000.0))
    plan = planned(model=model, observed="long.npy")
    estimate = cost_of(plan.attempt).disk
    publish(plan)
    taken = sum({x.stat().st_ino: x.stat().st_size for x in Path("results").rglob("*.h5")}.values())
    alone = shutil.move("results/toy/simulations.h5", tmp_path_factory.mktemp("elsewhere"))
    with h5py.File(alone) as file:
        np.testing.assert_array_equal(file["y"], file["theta"][:, :1] + np.arange(22_000))
        np.testing.assert_array_equal(file["summaries"], file["theta"][:, :1])
    assert estimate == pytest.approx(taken, rel=0.2)


def made_virtual(plan):
    """The table as kaspe 0.2 wrote a large one. Returns the shards that have its data."""
    shards, start = [plan.files[x] for x in upstream.last_simulations(plan.place)], 0
    with h5py.File("results/toy/simulations.h5", "r+") as file:
        layout = h5py.VirtualLayout(file["y"].shape, float)
        name = "records" if "ends" in file else "y"
        for shard in shards:
            shape = read(Path(shard), name, np.ndarray).shape
            source = h5py.VirtualSource(os.path.relpath(shard, "results/toy"), name, shape)
            layout[start : (start := start + shape[0])] = source
        outputs = file.pop("y").attrs["outputs"]
        file.create_virtual_dataset("y", layout, np.nan).attrs["outputs"] = outputs
    return list(map(Path, shards))


@pytest.mark.parametrize("kind", OBSERVED)
def test_a_virtual_table_is_reused_beside_its_cache(kind):
    copy = published(plan := planned(kind=kind))
    made_virtual(plan)
    reused = published(planned("next", kind, table="results/toy/simulations.h5"))
    np.testing.assert_array_equal(reused.y, copy.y)


def test_a_virtual_table_is_refused_if_it_would_read_as_nan(monkeypatch):
    published(plan := planned())
    shards, table = made_virtual(plan), "results/toy/simulations.h5"
    with pytest.raises(kaspe.KaspeError, match="is missing"):
        planned("next", table=shutil.copy(table, "alone.h5"))
    with monkeypatch.context() as patch, pytest.raises(kaspe.KaspeError, match="ulimit"):
        patch.setattr("kaspe.readers.data.published.SPARE_FILES", 2**63)
        planned("next", table=table)
    os.truncate(shards[1], 1000)
    with pytest.raises(kaspe.KaspeError, match=f"{shards[1].name}.*cannot be read"):
        planned("next", table=table)


def test_a_virtual_table_keeps_its_shards_and_is_never_moved_from_them():
    published(plan := planned())
    shards, other = made_virtual(plan), planned(simulations=700, shard_size=300)
    clean([Path("config.yaml").absolute()], delete=True)
    assert all(shard.exists() for shard in shards)
    other.withdraw_stale()
    assert not list(Path("results").rglob("simulations.h5"))


def test_a_shard_may_hold_only_failures():
    model = PRIOR + SIMULATORS["plain"].replace("== 4", "== 4 if len(theta) != 25 else True")
    table = published(planned(model=model + SUMMARY, simulations=450, shard_size=200))
    assert np.isnan(table.y[:200]).all() and np.isnan(table.summaries[:200]).all()
    np.testing.assert_array_equal(table.weight, np.isfinite(table.y[:, 0]))
    assert table.weight.sum() > 100


@pytest.mark.parametrize("simulator", [True, False])
@pytest.mark.parametrize("kind", OBSERVED)
def test_another_experiment_reuses_the_draws_from_the_prior(kind, simulator):
    first = published(planned(kind=kind))
    with h5py.File("results/toy/simulations.h5", "r+") as file:
        file["from_prior"][400:] = False
    model = PRIOR + SIMULATORS[kind] * simulator
    plan = planned("next", kind, model, table="results/toy/simulations.h5")
    second = published(plan)
    assert second.from_prior.all()
    np.testing.assert_array_equal(second.theta, first.theta[:400])
    if kind == "named":  # without a simulator, they come in the observed data's order
        first, second = first.sortby("output"), second.sortby("output")
    np.testing.assert_array_equal(second.y, first.y[: len(second.y)])
    np.testing.assert_array_equal(second.weight, second.theta[:, 1] != 4)
    note = plan.attempt.problem.observed.note
    assert "whole prior. Left out: 200 " in note


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
@pytest.mark.parametrize("kind", ["plain", "named"])
def test_a_copy_that_xarray_saved_gives_the_same_rows(kind, engine):
    table = published(planned(kind=kind))
    table["from_prior"][400:] = False
    table.to_netcdf("copy.h5", engine=engine)
    reused = published(planned("next", kind, table="copy.h5"))
    np.testing.assert_array_equal(reused.theta, table.theta[:400])
    np.testing.assert_array_equal(reused.y, table.y[:400])


def test_reuse_matches_by_name_and_skips_rows_anywhere():
    first = published(planned(kind="named"))
    with h5py.File("results/toy/simulations.h5", "r+") as file:
        file["from_prior"][...] = kept = np.arange(600) % 7 > 1
    model = PRIOR + "prior = dict(reversed(prior.items()))\ndef simulate(theta, rng):\n"
    model += '    return {"noisy": rng.normal(theta[:, 1]), "weight": theta}\n'
    second = published(planned("next", "named", model, table="results/toy/simulations.h5"))
    np.testing.assert_array_equal(second.theta, first.theta[kept, ::-1])
    np.testing.assert_array_equal(second.y, first.y[kept, [2, 0, 1]])


def test_a_table_that_does_not_fit_is_refused():
    published(planned(kind="named"))
    table = "results/toy/simulations.h5"
    with pytest.raises(kaspe.KaspeError, match="but the prior has 'a', 'c'"):
        planned("next", "named", PRIOR.replace('"b"', '"c"'), table=table)
    with pytest.raises(kaspe.KaspeError, match="holds the outputs"):
        planned("next", "plain", table=table)
    with pytest.raises(kaspe.KaspeError, match="own result"):
        planned("toy", "named", table=table)
    with h5py.File(table, "r+") as file:
        file["from_prior"][50:] = False
    with pytest.raises(kaspe.KaspeError, match="holds 50 draws from the whole prior"):
        planned("next", "named", table=table)


def test_the_commands_know_it():
    before, path = published(planned()), Path("results/toy/simulations.h5")
    assert "from_prior (600,): whether" in describe(str(path))
    with pytest.raises(kaspe.KaspeError, match="not a posterior"):
        kaspe.load(path)
    other = planned(simulations=700, shard_size=300)
    clean([Path("config.yaml").absolute()], delete=True)
    with xarray.open_dataset(path) as after:
        assert after.equals(before)
    other.withdraw_stale()
    assert not path.exists() and Path("results/toy/outdated/simulations.h5").exists()


def test_it_needs_no_torch():
    check = "import sys, kaspe.stages.publishing; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_fixed_rounds_are_those_of_kaspe_wherever_it_is_listed():
    settings = {"rounds": 2, "replicates": 2, "kernel": {"acceptance": 0.6}}
    plan = planned(methods=["mdn", "kaspe"], **settings)
    table = published(plan)
    np.testing.assert_array_equal(table.proposal, table["round"] - 1)
    alone = planned(**settings | {"replicates": 1})
    assert published(alone).equals(table)
    np.testing.assert_array_equal(table.theta[table.weight == 1], accepted_theta(alone))


def test_the_baselines_have_a_table_too():
    mdn, abc = (published(planned(methods=[m], simulations=2000)) for m in ("mdn", "abc"))
    np.testing.assert_array_equal(mdn.weight, mdn.theta.sel(parameter="b") != 4)
    np.testing.assert_array_equal(abc.y, mdn.y)
    assert not abc.weight.any()


@pytest.mark.parametrize("kind", ["plain", "trials"])
def test_a_shared_fit_weighs_the_rows_that_it_used(kind, monkeypatch):
    monkeypatch.setattr("kaspe.method.kernel.weights.MOST_ROWS", 1000)
    monkeypatch.setattr("kaspe.method.pool.row_fit.MOST_ROWS", 1000)
    Path("each.csv").write_text("who,dose,y\ns,1,0.5\ns,2,2\ns,1,1\nt,2,0\nt,1,1\nt,2,0.3\n")
    observed = {"file": "each.csv", "by": "who", "columns": ["y"]}
    observed |= {"conditions": ["dose"]} if kind == "trials" else {}
    plan = searched(kind=kind, observed=observed)
    table = published(plan)
    is_trials = kind == "trials"
    u = (
        read(plan.last("learn_likelihood"), "fit/u", np.ndarray)
        if is_trials
        else accepted_theta(plan)
    )
    assert table.weight.sum() == 1000
    np.testing.assert_allclose(np.sort(table.theta[table.weight == 1, 0]), np.sort(u[:, 0]))
    if kind == "trials":
        assert set(table.y.sel(column="dose").values) == {1, 2}
