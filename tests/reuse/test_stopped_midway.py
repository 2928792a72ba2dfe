"""A run that is stopped in the middle of a shard loses next to nothing."""

import signal

import pytest
from counted import BUDGET, DIAGNOSTICS, Notebook, Workflow, assert_same_numbers, kept
from counted_model import SECONDS

# The simulator sleeps, so a busy machine makes fewer than this in five seconds, never more.
FIVE_SECONDS_WORTH = round(5 / SECONDS)


def undisturbed(folder, **settings):
    user = Notebook(folder / "undisturbed")
    user.fit(**settings)
    return user.posterior


@pytest.mark.parametrize(
    ("simulator", "rounds", "after"),
    [("row_by_row", 1, 60), ("vectorised", 1, 100), ("row_by_row", "auto", 300)],
    ids=["row_by_row", "vectorised", "in_a_later_round"],
)
def test_ctrl_c_in_a_notebook_loses_only_the_call_under_way(tmp_path, simulator, rounds, after):
    user, settings = Notebook(tmp_path), {"simulator": simulator, "rounds": rounds}
    said = user.stop(user.command(**settings), signal.SIGINT, after)
    made, under_way = len(user.rows()), len(user.calls()[-1])
    assert 0 < kept(said) < min(made, BUDGET)
    assert said.rstrip().endswith("KeyboardInterrupt")
    user.fit(**settings)
    assert user.repeated(made) <= under_way
    assert_same_numbers(user.posterior, undisturbed(tmp_path, **settings))
    assert not user.history()


def test_ctrl_c_keeps_the_draws_of_every_core(tmp_path):
    user, settings = Notebook(tmp_path), {"simulator": "row_by_row", "rounds": 1}
    said = user.stop(user.command(cores=2, **settings), signal.SIGINT, 100)
    made = len(user.rows())
    assert 0 < kept(said) < BUDGET
    user.fit(**settings)
    assert user.repeated(made) <= 2  # one under way on each core
    assert_same_numbers(user.posterior, undisturbed(tmp_path, **settings))


@pytest.mark.long
def test_a_killed_notebook_loses_at_most_five_seconds(tmp_path):
    user, settings = Notebook(tmp_path), {"simulator": "row_by_row", "rounds": 1}
    user.stop(user.command(**settings), signal.SIGKILL, FIVE_SECONDS_WORTH + 50)
    made = len(user.rows())
    user.fit(**settings)
    assert user.repeated(made) <= FIVE_SECONDS_WORTH
    assert_same_numbers(user.posterior, undisturbed(tmp_path, **settings))


@pytest.mark.long
def test_a_study_that_is_interrupted_and_then_killed_goes_on_to_the_same_numbers(tmp_path):
    user = Workflow(tmp_path / "study", "row_by_row", rounds=1)
    said = user.stop(user.command(DIAGNOSTICS, cores=2), signal.SIGINT, 80)
    interrupted = len(user.rows())
    assert 0 < kept(said) < interrupted
    assert said.splitlines()[-1].startswith("kaspe: interrupted.")
    assert not any(word in said for word in ("Traceback", "Error", "kaspe stopped"))
    assert any(user.folder.glob("results/cache/simulations/*/*/*.h5"))

    then = user.stop(user.command(DIAGNOSTICS, cores=1), signal.SIGKILL, FIVE_SECONDS_WORTH + 50)
    killed = len(user.rows())
    assert f" {kept(said)} are cached." in then
    assert user.repeated(interrupted) <= 2  # one under way on each core

    user.fit()
    assert user.repeated(killed) <= FIVE_SECONDS_WORTH
    assert_same_numbers(user.posterior, undisturbed(tmp_path, simulator="row_by_row", rounds=1))
