"""Read a file as a run would, against a simulator that is known only by what it gives."""

import math

import numpy as np

from kaspe.readers.data.choice import Output, choose
from kaspe.readers.data.observed import readings_in_file
from kaspe.readers.data.sources import DataFile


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
    readings = readings_in_file(DataFile(file=name, **options), folder)
    return choose(readings, simulator(shape, labels, rising))


def read(*arguments, **options):
    return observe(*arguments, **options).values.squeeze().tolist()
