"""The kernel's check on a rough likelihood."""

import numpy as np
import pytest

from kaspe.method.simulate.table import Sample, split
from kaspe.method.truncate.nearest import crowded

TIMES, COUNT = np.linspace(0, 1, 60) ** 2, 4000


def sample(signal, rng):
    u = rng.normal(size=(COUNT, 2))
    return Sample(u, rng.normal(signal(u[:, :1]), 0.3), *split(np.arange(COUNT), 0.2))


@pytest.mark.parametrize("rough_sd", [1, 0.4])
def test_a_narrow_mode_is_found_that_the_rough_posterior_only_narrows_down(rough_sd, rng):
    def wave(frequency):
        return np.sin(300 * (frequency + 5) * TIMES)

    rough = rng.normal(0, [rough_sd, 1], (1000, 2))
    moved = crowded(rough, rough, sample(wave, rng), wave(0.3), rng)
    assert np.mean(np.abs(moved[:, 0] - 0.3) < 0.05) > 0.5
    assert np.array_equal(moved[:, 1], rough[:, 1])


def test_a_mode_that_the_rough_posterior_has_found_is_left_to_it(rng):
    def bump(place):
        return 1000 * np.exp(-((6 * TIMES - 3 - place) ** 2))

    cautious, narrowest = (rng.normal([0.3, 0], [sd, 1], (1000, 2)) for sd in (0.5, 0.005))
    found = sample(bump, rng)
    assert crowded(cautious, cautious, found, bump(0.3), rng) is not None
    assert crowded(cautious, narrowest, found, bump(0.3), rng) is None
