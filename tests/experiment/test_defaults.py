"""What is planned when the user sets nothing, and which changes then simulate again."""

import numpy as np
import pytest
from plans import ByHand, attempt, pretend_simulated, rows_made, shards

from kaspe.method.pilot.curve import Pilot
from kaspe.method.simulate.region import highest_density_region
from kaspe.method.truncate.search import Search
from kaspe.notebook import chain
from kaspe.store.storage import read

LONG = 40


def mean(y):
    return y.mean(1)


def median(y):
    return np.median(y, axis=1)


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
    planned = attempt(tmp_path, **settings)
    assert planned.searches == searches
    assert planned.summary.chosen == chooses
    assert rows_made(planned) == 125_000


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
    before, after = attempt(tmp_path, values), attempt(tmp_path, values, **change)
    assert shards(after) == shards(before)


@pytest.mark.parametrize("rounds", [None, "auto"])
def test_nor_does_a_change_between_named_summaries(tmp_path, rounds):
    summaries = [{"summarize": mean}, {"summarize": median}]
    summaries += [{"summary": "identity"}, {"summary": {"learned": "set"}}]
    attempts = [attempt(tmp_path, LONG, rounds=rounds, **summary) for summary in summaries]
    assert all(shards(planned) == shards(attempts[0]) for planned in attempts)


@pytest.mark.parametrize("rounds", [None, 1, 3])
@pytest.mark.parametrize(
    "budgets", [(300, 400), (1234, 1235), (2000, 6000), (6000, 12_000), (5999, 125_000)]
)
def test_a_budget_makes_the_difference_upwards_and_nothing_downwards(tmp_path, budgets, rounds):
    attempts = []
    for budget in (*budgets, sum(budgets) // 2, max(300, budgets[0] // 3)):
        attempts.append(attempt(tmp_path, simulations=budget, rounds=rounds))
        assert sum(shard.size for *_, shard in attempts[-1].shards()) == budget
        pretend_simulated(attempts[-1])
    assert rows_made(*attempts) == budgets[1]


@pytest.mark.parametrize("first", [None, mean])
def test_a_summary_changes_the_default_of_rounds_only_until_something_is_cached(tmp_path, first):
    second = None if first else mean
    assert (
        attempt(tmp_path, summarize=second).searches != attempt(tmp_path, summarize=first).searches
    )
    pretend_simulated(before := attempt(tmp_path, summarize=first))
    assert shards(attempt(tmp_path, summarize=second)) == shards(before)
    asked = attempt(tmp_path, summarize=second, rounds="auto" if first else 1)
    assert asked.searches != before.searches


def test_a_bandwidth_is_measured_in_the_raw_data_on_the_first_rounds_scales(tmp_path, rng):
    hand = ByHand(attempt(tmp_path, LONG, simulations=2000, kernel={"bandwidth": 3}))
    region = highest_density_region(rng.normal(0.5, 0.05, (500, 1)), rng, 1)
    searches = [Search.start().moved(0, region, "")]
    while len(searches) < len(hand.place.rounds):
        searches.append(searches[-1].stayed(settled=True, note=""))
    hand.pretend_placed(chain.simulate(hand.place.last()), searches)
    hand.follow(chain.pilot(hand.place.last()))
    pilots = [x for (stage, _), x in hand.files.items() if stage.name == "pilot_acceptance_curve"]
    first, last = (read(path, "pilot", Pilot) for path in pilots)
    assert last.valid > first.valid
    assert len(last.metric.scale) == LONG
    np.testing.assert_array_equal(last.metric.scale, first.metric.scale)
