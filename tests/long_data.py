"""Learn from long data directly, with parameters that need no map to the real line."""

import numpy as np

from kaspe.data.parts import Part
from kaspe.density.support import Support
from kaspe.method.likelihood.long_data import LongTrainingSet
from kaspe.method.simulate.table import Sample, split
from kaspe.runtime import Runtime


def at_effort(effort):
    runtime = Runtime()
    runtime.effort = effort
    return runtime


def line(d):
    return Support.box(np.full(d, -np.inf), np.full(d, np.inf))


def sample_of(u, y):
    return Sample(u, y, *split(np.arange(len(u)), 0.15))


def training_set(u, y, effort=0.1, parts=None):
    parts = parts or [Part.of(y.shape[1:])]
    return LongTrainingSet.of(sample_of(u, y), parts, line(u.shape[1]), 1, at_effort(effort))


def autoregressive(u, y, steps, effort=0.25, parts=None):
    """Trained for `steps`, with no encoder beside it."""
    found, steps = training_set(u, y, effort, parts), round(steps / effort)
    return found._autoregressive(found._thorough_reading(10**7, steps), steps, None).final


def symmetric(ties):
    upper = np.triu(ties, 1)
    return 1.0 * (upper | upper.mT)
