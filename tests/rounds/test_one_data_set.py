"""How the search for one data set's region spends its rounds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from kaspe.method.likelihood.training_set import TrainingSet
from kaspe.method.simulate.table import Table
from kaspe.method.truncate.one_data_set import truncate
from kaspe.method.truncate.search import Search
from kaspe.model.priors import as_prior
from kaspe.runtime import Runtime

KIND = "a curve with normal noise"


class Brief(Runtime):
    effort = 0.05


def after_a_round(last, simulations, rng):
    """The 40 values leave about a third of the prior."""
    prior, theta = as_prior({"mean": stats.norm()}), rng.normal(size=(simulations, 1))
    table = Table(theta, theta, rng.normal(theta, 0.4, (simulations, 40)), np.arange(simulations))
    return truncate(lambda: [table], rng.normal(0, 0.4, 40), [(40,)], prior, last, 1, Brief())


@pytest.mark.parametrize(("simulations", "settles"), [(1000, False), (8000, True)])
def test_the_search_stops_once_it_has_learned_from_enough_of_the_new_region(
    simulations, settles, rng
):
    search = after_a_round(Search.start(), simulations, rng)
    assert len(search.region.truncations) == 1 and search.settled == settles


@pytest.mark.parametrize("rounds", [1, 2])
def test_only_every_second_round_screens_the_kinds_of_likelihood(rounds, monkeypatch, rng):
    screened, screen = [], TrainingSet._screen
    monkeypatch.setattr(TrainingSet, "_screen", lambda *given: screened.append(1) or screen(*given))
    last = replace(Search.start(), likelihood=KIND)
    for _ in range(rounds):
        last = last.stayed(False, "")
    search = after_a_round(last, 1000, rng)
    assert bool(screened) == (rounds == 2)
    assert screened or search.likelihood == KIND
