"""Stochastic gradient descent with early stopping: how every network here is trained.

A running average of the weights is evaluated on the validation set. The learning rate drops when
that loss stalls, the third drop ends the training, and the best weights are kept.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from kaspe.arrays import Array
from kaspe.errors import KaspeError
from kaspe.networks.history import History
from kaspe.networks.layers import array
from kaspe.networks.objective import Objective, Vector, as_vector
from kaspe.networks.optimizer import Moments, direction, initial_moments
from kaspe.parallel import Processes
from kaspe.runtime import Runtime
from kaspe.seeds import stream
from kaspe.settings import NetworkSettings

WARM_UP_STEPS = 30
WEIGHT_DECAY = 0.01
LASSO = 1.5  # over the root of the number of rows, as the noise in a gradient is
AVERAGED_STEPS = 300
LONGEST_GRADIENT = 5.0
PATIENCE = 3  # stalls in a row before the learning rate drops
DROPS = 3  # the third drop ends the training
VALIDATION_ROWS = 8000


@dataclass
class Run:
    """All that a training must remember to go on after an interruption."""

    weights: Vector
    average: Vector  # of recent weights: it is what gets validated and kept
    best: Vector
    moments: list[Moments]
    log: Array  # rows of (step, training loss, validation loss)
    step: int = 0
    stalls: int = 0
    drops: int = 0

    def converted(self, convert: Callable[[Vector], Vector]) -> "Run":
        vectors = {name: convert(getattr(self, name)) for name in ("weights", "average", "best")}
        moments = [{name: convert(x) for name, x in own.items()} for own in self.moments]
        return replace(self, **vectors, moments=moments)


@contextmanager
def reproducible(seed: int) -> Iterator[None]:
    """Seed torch, and keep to one thread: the order of a sum depends on the number of threads."""
    # Once glibc has freed a block this large, it reuses smaller ones. That saves a third of a step.
    np.empty(30_000_000, np.uint8)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]), threadpool_limits(1), np.errstate(all="ignore"):
            torch.default_generator.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def train(
    objective: Objective,
    training_rows: Array,
    validation_rows: Array,
    settings: NetworkSettings,
    seed: int,
    runtime: Runtime,
    name: str,
) -> History:
    """Leaves the objective's network with its best weights."""
    if not len(validation_rows):
        raise KaspeError(
            "No simulation is left to hold out. Raise simulations or kernel.acceptance."
        )
    settings = settings.model_copy(update={"max_steps": runtime.scaled(settings.max_steps)})
    batch = min(settings.batch_size, max(32, len(training_rows) // 8))
    interval = int(np.clip(len(training_rows) // batch, 25, 150))
    validation_rows = validation_subset(validation_rows, runtime)
    lasso = LASSO / math.sqrt(len(training_rows))
    # A gradient that comes late is taken beyond where the weights will be, as in Nesterov's method.
    foresight = 2 * (objective.side_by_side - 1)
    saved = runtime.load(name)
    run = Run(**saved).converted(as_vector) if saved else _start(objective, validation_rows)
    with Processes(lambda x: objective.gradient(*x), objective.side_by_side) as processes:
        while run.drops < DROPS and run.step < settings.max_steps:
            steps = min(interval, settings.max_steps - run.step)
            pool = np.tile(training_rows, math.ceil(steps * batch / len(training_rows)))
            batches = stream(seed, "batches", run.step).choice(pool, (steps, batch), replace=False)
            asked = zip(_foreseen(run, foresight), batches, strict=False)
            gradients = processes.map(asked, objective.side_by_side)
            training_loss = _descend(run, objective, gradients, settings, lasso) / steps
            loss = _validation_loss(objective, run.average, validation_rows)
            _record(run, training_loss, loss, objective.progress)
            runtime.progress(name, run.step, settings.max_steps)
            if runtime.due():
                runtime.save(name, vars(run.converted(array)))
    runtime.save(name, vars(run.converted(array)))
    objective.assign(run.best)
    return _history(run)


def validation_subset(rows: Array, runtime: Runtime) -> Array:
    """The rows of the validation set whose loss a training follows."""
    return rows[: runtime.scaled(VALIDATION_ROWS, 500)]


def _start(objective: Objective, validation_rows: Array) -> Run:
    weights = objective.weights()
    moments = [initial_moments(matrix) for matrix in objective.matrices(weights)]
    log = np.array([[0, math.nan, _validation_loss(objective, weights, validation_rows)]])
    return Run(weights, _copy(weights), _copy(weights), moments, log)


def _validation_loss(objective: Objective, weights: Vector, rows: Array) -> float:
    chunks = np.array_split(rows, 1 + len(rows) // 500)
    loss = sum(len(chunk) * objective.loss(weights, chunk) for chunk in chunks) / len(rows)
    return loss if math.isfinite(loss) else math.inf


def _foreseen(run: Run, steps: int) -> Iterator[Vector]:
    """Where the weights will be, if their last change is repeated so many times."""
    last = _copy(run.weights)
    while True:
        change, last = run.weights - last, _copy(run.weights)
        yield last + steps * change


def _descend(
    run: Run,
    objective: Objective,
    gradients: Iterator[tuple[float, Vector]],
    settings: NetworkSettings,
    lasso: float,
) -> float:
    """Returns the sum of the losses."""
    matrices, total = objective.matrices(run.weights), 0.0
    for loss, gradient in gradients:
        run.step += 1
        objective.add_lasso(run.weights, gradient, lasso)
        length = math.sqrt(gradient @ gradient)
        if not math.isfinite(length):
            continue
        gradient *= LONGEST_GRADIENT / max(length, LONGEST_GRADIENT)
        decay = 2 * (1.01 - run.step / settings.max_steps)
        rate = settings.learning_rate * min(run.step / WARM_UP_STEPS, 0.35**run.drops, decay)
        run.weights *= 1 - rate * WEIGHT_DECAY
        for matrix, part, moments in zip(
            matrices, objective.matrices(gradient), run.moments, strict=True
        ):
            matrix -= rate * direction(part, moments, run.step)
        run.average += max(1 / AVERAGED_STEPS, 6 / (run.step + 5)) * (run.weights - run.average)
        total += loss
    return total


def _record(run: Run, training_loss: float, loss: float, progress: float) -> None:
    lowest = run.log[:, 2].min()
    run.log = np.vstack([run.log, [run.step, training_loss, loss]])
    if loss < lowest - min(progress, 0):
        run.best = _copy(run.average)
    run.stalls = 0 if loss < lowest - progress else run.stalls + 1
    if run.stalls == PATIENCE:
        run.drops, run.stalls = run.drops + 1, 0


def _history(run: Run) -> History:
    lowest = np.minimum.accumulate(run.log[:, 2])
    if not np.isfinite(lowest[-1]):
        raise KaspeError(
            "Training never reached a finite loss. Lower network.learning_rate, or take logs "
            "of parameters and summaries that span many orders of magnitude."
        )
    late_gain = lowest[int(0.8 * (len(lowest) - 1))] - lowest[-1]
    converged = run.drops == DROPS or (len(lowest) > 5 and late_gain < 0.1)
    return History(run.log[:, 0], run.log[:, 1], run.log[:, 2], converged=bool(converged))


def _copy(vector: Vector) -> Vector:
    return vector.clone() if isinstance(vector, torch.Tensor) else vector.copy()
