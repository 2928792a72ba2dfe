"""Stages that truncate the prior between rounds."""

from dataclasses import replace

import numpy as np

from kaspe.data.parts import parts_of
from kaspe.method.simulate.region import Region
from kaspe.method.simulate.table import Blocks
from kaspe.method.truncate.search import Search
from kaspe.model.conditions import Design, share_of_gaps
from kaspe.seeds import draw_seed, stream
from kaspe.stages import user_code
from kaspe.stages.files import DesignFile, NetworksFile, ObservationFile, RegionFile
from kaspe.stages.shards import Shards
from kaspe.stages.stage import stage
from kaspe.stages.task import Task
from kaspe.store.storage import as_stored


@stage(version=16, depends_on=["effort", "device"])
def place_round(
    task: Task,
    observation: ObservationFile,
    shards: Shards,
    design: DesignFile | None,
    *,
    resume: bool,
) -> None:
    """The region that the next round is drawn from, and where the search for it stands."""
    last, seed = shards.search, draw_seed(task.stream("scout"))
    if last.settled and not resume:
        search = last.stayed(True, "The region has settled.")
        search = search.drawing_near(last.near_posterior, last.near_thirds)
    elif observation.data_sets:
        search = _for_many(task, observation, shards, design, replace(last, settled=False), seed)
    else:
        from kaspe.method.truncate.one_data_set import truncate

        data = shards.every_row(), observation.y[0], parts_of(shards.model.view)
        search = truncate(*data, user_code.prior(task), replace(last, settled=False), seed, task)
    task.log(search.note)
    task.write(**as_stored(search))


def _for_many(
    task: Task,
    observation: ObservationFile,
    shards: Shards,
    design: DesignFile | None,
    last: Search,
    seed: int,
) -> Search:
    from kaspe.analyses.population import truncation
    from kaspe.method.truncate import many_data_sets as many
    from kaspe.networks.training import reproducible

    packed = observation.data_sets
    assert packed
    prior, view, rng = user_code.prior(task), shards.model.view, stream(seed, "scout")
    state = prior, last.region, seed, task
    with reproducible(seed):
        if shards.model.probe.is_by_row:
            each, conditions = (
                packed.tables(view.form),
                design.design if design else Design.of([{}]),
            )
            gaps = share_of_gaps(each)
            rough = many.rough_of_rows(shards.every_row(as_stored=True), conditions, gaps, *state)
        else:
            each = [view(record)[0] for record in packed.unpack(view.form)]
            rough = many.rough_of_data_sets(
                shards.every_row(), observation.y[0], parts_of(view), *state
            )
        if not rough:
            return last.stayed(False, many.TOO_FEW)
        if design and design.marginal:
            population = user_code.population(task)
            return truncation.truncate(rough, each, population, design.marginal, last, rng)
        return many.truncate(rough, each, prior, last, rng, task)


@stage(version=1)
def narrow_prior(task: Task, fit: NetworksFile, region: RegionFile | None) -> None:
    """The region that the next round's parameters are drawn from."""
    last = region.region if region else Region([])
    task.write(region=last.narrowed(fit.estimate.density, task.stream("region")))


@stage(version=6, depends_on=["effort", "device"])
def judge_region(task: Task, observation: ObservationFile, shards: Shards) -> None:
    """How many truncations of a region that was placed for other data still hold the posterior."""
    from kaspe.method.truncate.reuse import truncations_that_hold

    search, (replicate, last) = shards.search, task.address
    if len(search.holds_region) == 1:  # fits placed the rounds, each inside the last
        search = replace(search, holds_region=np.ones(last + 1, bool), depth=np.arange(last + 1))

    def up_to(number: int) -> tuple[Blocks, int]:
        return shards.every_row(number), draw_seed(
            stream(task.seed, "scout", replicate, int(number))
        )

    prior, parts = user_code.prior(task), parts_of(shards.model.view)
    truncations = truncations_that_hold(up_to, observation.y[0], parts, prior, search, task)
    task.log(f"{truncations} of {len(search.region.truncations)} truncations still hold.")
    task.write(cuts=truncations)
