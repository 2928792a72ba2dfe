"""How the search for one data set's region moves, and when it stops."""

import numpy as np
import pytest
from long_data import at_effort, sample_of
from scipy import stats

from kaspe.data.parts import Part
from kaspe.method.simulate.table import Table
from kaspe.method.truncate.nearest import crowded
from kaspe.method.truncate.one_data_set import truncate
from kaspe.method.truncate.search import Search
from kaspe.model.priors import as_prior


@pytest.mark.parametrize(("noise", "narrows"), [(0.4, True), (40, False)])
def test_the_search_stops_only_when_the_region_would_hardly_shrink(noise, narrows, rng):
    prior, theta = as_prior({"mean": stats.norm()}), rng.normal(size=(2000, 1))
    table = Table(theta, theta, rng.normal(theta, noise, (2000, 40)), np.arange(2000))
    data = lambda: [table], rng.normal(0, noise, 40), [Part.of((40,))]
    search = truncate(*data, prior, Search.start(), 1, at_effort(0.05))
    assert (len(search.region.truncations), search.settled) == (narrows, not narrows)


@pytest.mark.parametrize("amplitude", [0, 2])
def test_the_nearest_simulations_find_a_period_if_there_is_one(amplitude, rng):
    """The second parameter does nothing, so it must stay as it is."""
    times, u = rng.uniform(0, 100, 80), rng.uniform(1, 6, (6001, 2))
    u[0, 0] = 2.5
    y = amplitude * np.sin(u[:, :1] * times) + rng.normal(size=(6001, 80))
    moved = crowded(draws := u[:1500], u, sample_of(u[1:], y[1:]), y[0], rng)
    if not amplitude:
        assert moved is None
        return
    assert np.mean(np.abs(moved[:, 0] - 2.5) < 0.1) > 0.9
    np.testing.assert_array_equal(moved[:, 1], draws[:, 1])
