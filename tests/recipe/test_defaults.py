"""What is planned when the user sets nothing, and which changes then simulate again."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from plans import jobs, plan, pretend_simulated, rows_made, run, shards

from kaspe.store.storage import as_stored, creating, read, store
from kaspe.method.pilot.curve import Pilot
from kaspe.method.simulate.region import highest_density_region
from kaspe.method.truncate.search import Search
from kaspe.workflow.manifest import Manifest
from studies import Study

LONG = 40


def mean(y):
    return y.mean(1)


def median(y):
    return np.median(y, axis=1)


def pretend_placed(root, job, search):
    with creating(root / job.output, lineage_seconds="{}") as file:
        store(file, as_stored(search))


@pytest.mark.parametrize(
    ("settings", "searches", "chooses"),
    [
        ({}, True, False),
        ({"values": LONG}, True, True),
        ({"values": LONG, "rounds": 1}, False, True),
        ({"values": LONG, "summary": "identity"}, False, False),
        ({"values": LONG, "summarize": mean}, False, False),
        ({"values": LONG, "summary": {"learned": "set"}, "rounds": "auto"}, True, False),
    ],
)
def test_what_is_not_named_is_automatic(tmp_path, settings, searches, chooses):
    graph = plan(tmp_path, **settings)
    assert bool(jobs(graph, "place_round")) == searches
    assert bool(jobs(graph, "choose_summary")) == chooses
    assert rows_made(graph) == 125_000


@pytest.mark.parametrize("values", [4, LONG])
@pytest.mark.parametrize(
    "change",
    [
        {"kernel": {"acceptance": 0.1}},
        {"kernel": {"bandwidth": 2, "shape": "uniform", "scale": "none"}},
        {"network": {"width": 8, "held_out": 0.3, "max_steps": 10}},
    ],
)
def test_a_new_kernel_or_network_simulates_nothing(tmp_path, values, change):
    before, after = plan(tmp_path, values), plan(tmp_path, values, **change)
    assert shards(after) == shards(before)
    assert jobs(after, "train_network")[0].key != jobs(before, "train_network")[0].key


@pytest.mark.parametrize("rounds", [None, "auto"])
def test_nor_does_a_change_between_named_summaries(tmp_path, rounds):
    summaries = [{"summarize": mean}, {"summarize": median}]
    summaries += [{"summary": "identity"}, {"summary": {"learned": "set"}}]
    graphs = [plan(tmp_path, LONG, rounds=rounds, **summary) for summary in summaries]
    assert all(shards(graph) == shards(graphs[0]) for graph in graphs)
    assert len({jobs(graph, "train_network")[0].key for graph in graphs}) == len(graphs)


@pytest.mark.parametrize("rounds", [None, 1, 3])
@pytest.mark.parametrize(
    "budgets", [(300, 400), (1234, 1235), (2000, 6000), (6000, 12_000), (5999, 125_000)]
)
def test_a_budget_makes_the_difference_upwards_and_nothing_downwards(tmp_path, budgets, rounds):
    graphs = []
    for budget in (*budgets, sum(budgets) // 2, max(300, budgets[0] // 3)):
        graphs.append(plan(tmp_path, simulations=budget, rounds=rounds))
        assert (
            sum(len(range(*job.context["rows"][:2])) for job in graphs[-1].drawn[-1].raw) == budget
        )
        pretend_simulated(graphs[-1])
    assert rows_made(*graphs) == budgets[1]


@pytest.mark.parametrize("first", [None, mean])
def test_a_summary_changes_the_default_of_rounds_only_until_something_is_cached(tmp_path, first):
    second = None if first else mean
    assert plan(tmp_path, summarize=second).searches != plan(tmp_path, summarize=first).searches
    pretend_simulated(before := plan(tmp_path, summarize=first))
    assert shards(plan(tmp_path, summarize=second)) == shards(before)
    asked = plan(tmp_path, summarize=second, rounds="auto" if first else 1)
    assert asked.searches != before.searches


def test_a_bandwidth_is_measured_in_the_raw_data_on_the_first_rounds_scales(tmp_path, rng):
    graph = plan(tmp_path, LONG, simulations=2000, kernel={"bandwidth": 3})
    assert not jobs(graph, "choose_summary")
    search = Search.start().moved(
        0, highest_density_region(rng.normal(0.5, 0.05, (500, 1)), rng, 1), ""
    )
    for job in jobs(graph, "place_round"):
        pretend_placed(tmp_path, job, search)
        search = search.stayed(settled=True, note="")
    for step in ("simulate_training_set", "summarize", "pilot_acceptance_curve"):
        for job in jobs(graph, step):
            run(job, graph.problem.code, tmp_path)
    first, last = (
        read(tmp_path / job.output, "pilot", Pilot) for job in jobs(graph, "pilot_acceptance_curve")
    )
    assert jobs(graph, "kernel_weight")[0].inputs["pilot"] == [
        graph.shown["kaspe pilots"][0].output
    ]
    assert last.valid > first.valid
    assert len(last.metric.scale) == LONG
    np.testing.assert_array_equal(last.metric.scale, first.metric.scale)


def test_a_settled_search_does_not_import_torch(tmp_path):
    study = Study(tmp_path, rounds="auto")
    whole = study.plan()
    earlier, job = jobs(whole, "place_round")[:2]
    settled = Search.start().stayed(settled=True, note="")
    pretend_placed(tmp_path, earlier, settled)
    job = replace(job, inputs=job.inputs | {"shards": [], "observation": job.inputs["region"]})
    Manifest({job.output: job}, whole.codes).save(tmp_path / "plan.json")
    code = (
        "import pathlib, sys; from kaspe.workflow import job, manifest; "
        "plan = manifest.load_manifest(pathlib.Path('plan.json')); "
        "assert not job.run(*plan.jobs.values(), plan.codes['toy'], pathlib.Path('log')); "
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert len(read(tmp_path / job.output, "fair", np.ndarray)) == 3
