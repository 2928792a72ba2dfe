"""Whether a notebook's model can run in forked processes.

A fork has the notebook's functions and variables just as they are. But a library that has started
threads of its own, as JAX does, may crash or hang in one. So one simulation is tried there first.
"""

from contextlib import closing

import numpy as np

from kaspe.errors import KaspeError, WorkerError
from kaspe.model.speed import Speed
from kaspe.stages import user_code
from kaspe.stages.files import ModelFile
from kaspe.stages.task import Task
from kaspe.workers import Worker

PATIENCE = 5.0  # seconds, beyond the time that a slow call is allowed


def survives_fork(task: Task) -> bool:
    model = ModelFile.of(task)

    def simulate() -> None:
        rng, prior = np.random.default_rng(0), user_code.prior(task)
        prior.log_prob(theta := prior.sample(1, rng))
        with user_code.simulator(task) as simulator:
            records = simulator(theta, rng)
        if summary := user_code.summary(task, model.view):
            summary(records)

    seconds = user_code.TIMEOUT_FACTOR * (model.speed or Speed(0.0)).seconds(1, 1)
    with closing(Worker(simulate)) as worker:
        try:
            worker.send()
            worker.receive(PATIENCE + seconds)
        except (KaspeError, WorkerError):
            return False
    return True
