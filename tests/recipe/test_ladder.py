"""`simulations: {error, at_most}` as a plan. Each rung's error is written here, not estimated."""

import pytest
from plans import jobs, plan, pretend_simulated, rows_made

from kaspe.store.storage import creating, store

TARGET = {"error": 0.05, "at_most": 100_000}


def climb(root, errors, **settings):
    """The graph of each rung that is tried, and then the final one."""
    graphs = [plan(root, **{"simulations": TARGET} | settings)]
    for error in errors:
        pretend_simulated(graphs[-1])
        with creating(root / graphs[-1].awaited.output) as file:
            store(file, {"largest_error": error})
        graphs.append(plan(root, **{"simulations": TARGET} | settings))
    assert not graphs[-1].awaited
    return graphs


def totals(graphs):
    return [graph.simulations for graph in graphs]


@pytest.mark.parametrize(
    ("settings", "budgets"),
    [
        ({}, [6000, 12_000, 24_000, 48_000, 96_000, 100_000]),
        ({"simulations": TARGET | {"at_most": 10_000}}, [2000, 4000, 8000, 10_000]),
        ({"simulations": TARGET | {"at_most": 700}}, [700]),
        ({"rounds": 3, "simulations": TARGET | {"at_most": 5000}}, [2000, 4000, 5000]),
        ({"summary": "identity"}, [2000, 4000, 8000, 16_000, 32_000, 64_000, 100_000]),
        ({"summary": "identity", "kernel": {"acceptance": 0.005}}, [64_000, 100_000]),
    ],
)
def test_every_rung_extends_the_last_up_to_the_cap(tmp_path, settings, budgets):
    *rungs, final = climb(tmp_path, [0.2] * len(budgets), **settings)
    assert totals(rungs) == budgets
    assert rows_made(*rungs, final) == final.simulations == budgets[-1]


@pytest.mark.parametrize("last", [0.05, None], ids=["met", "unknown"])
def test_it_stops_once_the_error_is_met_or_unknown(tmp_path, last):
    assert totals(climb(tmp_path, [0.2, last])) == [6000, 12_000, 12_000]


def test_nothing_is_published_or_compared_before_the_last_rung(tmp_path):
    settings = {"methods": ["kaspe", "mdn", "abc"], "replicates": 2, "summary": "identity"}
    _, waiting, final = climb(tmp_path, [0.2, 0.01], **settings)
    assert len(waiting.awaited.inputs["fits"]) == 2
    assert not jobs(waiting, "abc_baseline") + jobs(waiting, "evaluate_posterior")
    for job in (job for job in waiting.jobs.values() if job.published):
        assert waiting.awaited.output in job.input_files
        assert job.key != final.jobs[job.output].key
    fixed = plan(tmp_path, simulations=4000, **settings)
    assert jobs(final, "publish_posterior") == jobs(fixed, "publish_posterior")


def test_another_target_goes_on_from_the_rungs_that_are_cached(tmp_path):
    climb(tmp_path, [0.2, 0.08, 0.04])
    looser, tighter = (plan(tmp_path, simulations=TARGET | {"error": e}) for e in (0.1, 0.03))
    assert (looser.simulations, looser.awaited) == (12_000, None)
    assert tighter.awaited.settings["simulations"] == 48_000


@pytest.mark.parametrize("earlier", [125_000, 7000])
def test_a_search_that_is_cached_is_kept(tmp_path, earlier):
    before = plan(tmp_path, simulations=earlier)
    pretend_simulated(before)
    assert rows_made(before, plan(tmp_path, simulations=TARGET)) == earlier
