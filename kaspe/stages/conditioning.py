"""The stages that condition a fit on the observed data. One data set is the case N = 1."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import explain
from kaspe.method.pool.conditioning import Observed, prior_instead
from kaspe.method.simulate.region import Region
from kaspe.method.summarize.named import observed_summary
from kaspe.stages import user_code
from kaspe.stages.files import (
    EncoderFile,
    FitFile,
    ModelFile,
    ObservationFile,
    PopulationFile,
    RegionFile,
)
from kaspe.stages.stage import TRANSIENT, stage
from kaspe.stages.task import Task
from kaspe.store.storage import as_stored


@stage(version=10, depends_on=["effort", "device", "summary_code"])
def refine_posterior(
    task: Task,
    model: ModelFile,
    fit: FitFile,
    observation: ObservationFile,
    encoder: EncoderFile | None,
    *,
    labels: list[str],
    is_named: bool,
) -> None:
    """The posterior of a data set, or of each of a batch, with its error and its own checks."""
    from kaspe.networks.training import reproducible

    prior, each = user_code.prior(task), []
    data_sets = list(_data_sets(task, model, observation, encoder, labels))
    with reproducible(0):
        for digest, observed in data_sets:
            rng = task.stream(digest)  # so that no data set's numbers depend on the others
            try:
                each.append(fit.fit.condition(observed(), prior, rng))
            except Exception as error:  # an odd data set must spoil no other
                if isinstance(error, TRANSIENT) or not is_named:
                    raise
                each.append(prior_instead(prior, explain(error), rng))
            if each[-1].failure:
                task.log(str(each[-1].failure))
            task.progress("data sets", len(each), len(data_sets))
    errors = [own.error for own in each if own.error is not None]
    batch = {"shared": each, "error": np.array(errors) if len(errors) == len(each) else None}
    task.write(**batch if is_named else as_stored(each[0]))


@stage(version=5, depends_on=["effort", "device", "summary_code"])
def sample_population(
    task: Task,
    model: ModelFile,
    population: PopulationFile,
    fit: FitFile,
    observations: list[ObservationFile],
    encoder: EncoderFile | None,
    region: RegionFile | None,
    *,
    labels: list[str],
    datasets: list[str],
) -> None:
    """The posteriors of a population and of its subjects, with their errors and checks."""
    from kaspe.analyses.population.posterior import condition_population
    from kaspe.networks.training import reproducible

    with reproducible(0):
        data = [
            observed()
            for file in observations
            for _, observed in _data_sets(task, model, file, encoder, labels)
        ]
        found = condition_population(
            fit.fit,
            dict(zip(datasets, data, strict=True)),
            user_code.population(task),
            population.marginal,
            region.region if region else Region([]),
            task.stream("population"),
            task,
        )
    task.write(
        population=found.population,
        error=found.population.error,
        shared=found.subjects,
        unpooled=found.unpooled,
    )


def _data_sets(
    task: Task,
    model: ModelFile,
    observation: ObservationFile,
    encoder: EncoderFile | None,
    labels: list[str],
) -> Iterator[tuple[str, Callable[[], Observed]]]:
    """Each one's digest, and a function that gives it: a summary may fail on one of many."""
    packed, view, labels = observation.data_sets, model.view, labels or model.view.labels
    if not packed:
        yield "", lambda: Observed(observation.y[0], observation.summary, labels)
        return
    summary, by_row = user_code.summary(task, view, encoder), model.probe.is_by_row

    def observed(record: Array, pull: Array) -> Observed:
        if by_row:
            return Observed(record, np.empty(0), labels)
        s = observed_summary(summary, record, view)
        return Observed(view(record)[0], s, labels, pull if pull.any() else None)

    records = packed.tables(model.form) if by_row else packed.unpack(model.form)
    pulls = np.zeros((len(records), 1)) if packed.pulls is None else packed.pulls
    for digest, record, pull in zip(packed.digests, records, pulls, strict=True):
        yield digest, partial(observed, record, pull)
