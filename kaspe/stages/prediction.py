"""The data sets of the posterior predictive check: simulated once, and after that reused."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from kaspe.arrays import Array
from kaspe.data.form import as_records, padded
from kaspe.density.blend import Density
from kaspe.method.evaluate.replicas import FEWEST_REPLICAS, nearest_to_draws, twins
from kaspe.method.simulate.table import Table, chosen, joined
from kaspe.method.summarize.named import summarise
from kaspe.stages import user_code
from kaspe.stages.evaluation import STORED_DRAWS
from kaspe.stages.files import ChainsFile, ModelFile, ObservationFile, PosteriorsFile
from kaspe.stages.shards import Shards
from kaspe.stages.simulation import store_of
from kaspe.stages.stage import stage
from kaspe.stages.task import Task
from kaspe.store.atomic import hard_link
from kaspe.store.pieces import StoredShard
from kaspe.store.storage import find

MOST_CANDIDATES = 200_000


@stage(version=3, optional=True, depends_on=["device"])
def predictive_check(
    task: Task,
    model: ModelFile,
    observation: ObservationFile,
    fit: PosteriorsFile,
    shards: Shards,
    *,
    method: str,
    predictive_draws: int,
    experiment: str,
) -> None:
    """Data sets simulated from the posterior, and their summaries."""
    folder, draws = store_of(task).replicas(experiment), predictive_draws
    earlier = sorted(folder.glob("*.h5"), key=lambda path: path.stat().st_mtime)
    view, k, rng = model.view, len(observation.summary), task.stream("predictive")
    prior, summary = user_code.prior(task), user_code.summary(task, view)
    density = ChainsFile(fit.path).density if method == "abc" else fit.estimate.density
    theta = model.support.to_bounded(u := density.sample(STORED_DRAWS, rng))
    possible = prior.log_prob(theta) > -np.inf
    # Some draws are simulated twice, which shows how far noise alone moves the data.
    rows = np.flatnonzero(possible)[: draws - draws // 4]
    theta, u = (x[np.append(rows, rows[: draws // 4])] for x in (theta, u))
    y, summaries, records, stored = np.empty((0, *view.shape)), np.empty((0, k)), None, None
    if len(theta):
        stored = _stored(task, density, earlier, shards, draws) if earlier else None
        table = stored or _simulated(task, model, theta, u, rng)
        theta, records = table.theta, table.summaries
        y, summaries = view(records), summarise(summary, records, k, view)
    task.write(
        theta=theta,
        y=y,
        record=None if view.plain or records is None else padded(records),
        summaries=summaries if summary else None,
        summarised=bool(summary),
        reused=bool(stored),
    )
    if not stored:
        hard_link(task.output, folder / task.output.name)


def _simulated(
    task: Task, model: ModelFile, theta: Array, u: Array, rng: np.random.Generator
) -> Table:
    """In one call, which is saved as it goes like any other."""
    rows, shape = range(0, len(theta), len(theta)), model.form.shape
    whole = range(len(theta))
    store = StoredShard(task.checkpoint_folder, rows, lambda _: [whole], shape, model.support)
    state = rng.bit_generator.state
    with user_code.simulator(task) as simulator:

        def simulate(_: range, wanted: range) -> Iterator[Table]:
            rng.bit_generator.state = state
            for made, records in simulator.in_pieces(theta, rng, np.array(wanted)):
                yield Table(theta[made], u[made], records, made)

        with closing(store.rows(whole, simulate, task.may_save)) as blocks:
            return joined(list(blocks))


def _stored(
    task: Task, density: Density, checks: list[Path], shards: Shards, draws: int
) -> Table | None:
    """None if too few stored simulations have parameters that the posterior finds plausible."""
    rng, earlier = task.stream("replicas"), list(_earlier(task, shards.model, checks))

    def blocks() -> Iterator[Table]:
        yield from earlier
        for path in reversed(shards.paths):
            yield from shards.records(path)

    found, count = [], 0
    for block in blocks():
        found.append(block.u)
        if (count := count + len(block)) > MOST_CANDIDATES:
            break
    rows = nearest_to_draws(density, u := np.vstack(found), draws, rng)
    first, second = twins(u)
    rows = np.append(rows, second[np.isin(first, rows)])
    if len(rows) < FEWEST_REPLICAS:
        return None
    return joined(list(chosen(blocks, np.sort(rows))))


def _earlier(task: Task, model: ModelFile, checks: list[Path]) -> Iterator[Table]:
    """Those that kept their data sets as the simulator gave them."""
    form, rng = model.form, task.stream("cells")
    for path in checks:
        theta, records = (find(path, name, np.ndarray) for name in ("theta", "record"))
        if records is None and form.plain:
            records = find(path, "y", np.ndarray)
        if theta is None or records is None or not len(theta):
            continue
        if form.ragged or records.shape[1:] == form.shape:
            records = as_records(list(records)) if form.ragged else records
            u = model.support.to_unbounded(theta, rng)
            yield Table(theta, u, records, np.arange(len(theta)))
