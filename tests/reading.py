"""Read data as a run would, against a simulator or against just what it gives."""

import math

import numpy as np
from plans import PRIOR

from kaspe.notebook.run import running
from kaspe.readers.data.choice import choose
from kaspe.readers.data.groups import group_in_memory, groups_in_file
from kaspe.readers.data.observed import readings_in
from kaspe.readers.data.readings import Output
from kaspe.readers.data.sources import DataFile, Handling
from kaspe.store.user.live import live_code


def simulator(shape=None, labels=(), rising=False):
    """With no shape, it takes `observed_size` and gives that many values."""

    def output_for(observed):
        sides = shape or (math.prod(observed),)
        values = np.arange(math.prod(sides)) * (1 if rising else -1)
        return Output(values.reshape(1, *sides), labels)

    return output_for


def observe(folder, content, shape=None, labels=(), name="data.csv", rising=False, **options):
    if content is not None:
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    readings = readings_in(DataFile(file=name, **options), folder)
    return choose(readings, simulator(shape, labels, rising))


def read(*arguments, **options):
    return observe(*arguments, **options).values.squeeze().tolist()


def in_file(path, simulate, **options):
    """The problem of an experiment whose `observed` has these options."""
    source = DataFile(file=path.name, **options)
    grouped = source.by or source.conditions
    return _posed(simulate, (groups_in_file if grouped else readings_in)(source, path.parent))


def in_memory(data, simulate, conditions=None, **options):
    """The problem of `kaspe.infer`."""
    return _posed(simulate, {"": group_in_memory(data, conditions, Handling(**options))})


def _posed(simulate, data):
    code = live_code(prior=PRIOR, simulate=simulate)
    code.simulator["check_randomness"] = False
    with running(None, 1, 1, progress=False) as run:
        return run.pose(code, data)
