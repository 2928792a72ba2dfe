import os

# The tests run in two processes; more threads than cores would only slow them.
os.environ["OMP_NUM_THREADS"] = "1"

# ArviZ writes a stamp at the day's first import. Do that before the workers can race for it.
import arviz  # noqa: F401
import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(20260101)
