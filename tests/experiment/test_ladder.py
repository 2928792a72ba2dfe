"""`simulations: {error, at_most}`. Each budget's error is written here, not estimated."""

import pytest
from plans import attempt, course, pretend_simulated, rows_made

from kaspe.store.storage import creating, store

TARGET = {"error": 0.05, "at_most": 100_000}


def climb(root, errors, **settings):
    """The attempts that these errors lead to. The last error must end them."""
    own = course(root, **{"simulations": TARGET} | settings)
    for i, error in enumerate(errors):
        assert own.question
        pretend_simulated(own.attempt)
        with creating(path := root / f"judged{i}.h5") as file:
            store(file, {"largest_error": error})
        own.answer(path)
    assert not own.question
    return list(own.attempts.values())


def totals(attempts):
    return [each.simulations for each in attempts]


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
def test_every_budget_extends_the_last_up_to_the_cap(tmp_path, settings, budgets):
    attempts = climb(tmp_path, [0.2] * len(budgets), **settings)
    assert totals(attempts) == budgets
    assert rows_made(*attempts) == budgets[-1]


@pytest.mark.parametrize("last", [0.05, None], ids=["met", "unknown"])
def test_it_stops_once_the_error_is_met_or_unknown(tmp_path, last):
    assert totals(climb(tmp_path, [0.2, last])) == [6000, 12_000]


def test_long_data_train_longer_before_they_are_simulated_more(tmp_path):
    attempts = climb(tmp_path, [0.2] * 6 + [0.05], values=200)
    steps = [(each.simulations, each.experiment.effort) for each in attempts]
    assert steps[2:] == [(24_000, 1), (24_000, 2), (48_000, 2), (48_000, 4), (96_000, 4)]
    assert rows_made(*attempts) == 96_000


def test_another_target_goes_on_from_the_budgets_that_are_cached(tmp_path):
    first = climb(tmp_path, errors := [0.2, 0.08, 0.04])
    tighter = climb(tmp_path, [*errors, 0.02], simulations=TARGET | {"error": 0.03})
    assert rows_made(*first, *tighter) == 48_000


@pytest.mark.parametrize("earlier", [125_000, 7000])
def test_a_search_that_is_cached_is_kept(tmp_path, earlier):
    pretend_simulated(before := attempt(tmp_path, simulations=earlier))
    assert rows_made(before, attempt(tmp_path, simulations=TARGET)) == earlier
