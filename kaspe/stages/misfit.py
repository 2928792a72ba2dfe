"""Stages that find the values which the model could not have made."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kaspe.arrays import Array
from kaspe.data.parts import MOST_COLUMNS, Part, parts_of
from kaspe.diagnostics.findings import Pattern
from kaspe.method.simulate.table import first_valid
from kaspe.method.structure.structure import Structure
from kaspe.method.summarize.named import observed_summary, summarise
from kaspe.model.conditions import Design, share_of_gaps
from kaspe.seeds import draw_seed
from kaspe.stages import user_code
from kaspe.stages.files import (
    DesignFile,
    FindingsFile,
    ModelFile,
    ObservationFile,
    ValueLikelihoodFile,
)
from kaspe.stages.shards import Shards
from kaspe.stages.stage import stage
from kaspe.stages.task import Task

MOST_APART = 10 * MOST_COLUMNS  # summaries that each have a kind of their own


@stage(version=4, optional=True, depends_on=["effort", "device", "summary_code"])
def learn_value_likelihood(
    task: Task, shards: Shards, observation: ObservationFile, design: DesignFile | None
) -> None:
    """A rough likelihood of each value given the earlier ones, unless the simulations are few."""
    with task.off_the_clock():
        from kaspe.analyses.misfit import likelihood as learning
        from kaspe.method.likelihood.long_data import rough_rows
        from kaspe.networks.training import reproducible

    view, prior = shards.model.view, user_code.prior(task)
    seed = draw_seed(task.stream("values"))
    with reproducible(seed):
        if shards.model.probe.is_by_row:
            assert observation.data_sets
            conditions = design.design if design else Design.of([{}])
            gaps = share_of_gaps(observation.data_sets.tables(view.form))
            blocks = shards.of_every_round(learning.most_simulations(conditions), as_stored=True)
            learned = learning.learn_rows(blocks, conditions, gaps, prior, seed, task)
        elif summary := user_code.summary(task, view):
            records = shards.of_every_round(most := rough_rows(observation.y.size), True)
            k = len(summarise(summary, first_valid(records, 2).summaries, None, view)[0])
            made = [
                replace(x, summaries=summarise(summary, x.summaries, k, view)) for x in records()
            ]
            typical = np.median(first_valid(lambda: made, 200).summaries, axis=0)
            learned = learning.learn_data_sets(
                lambda: made, most, typical, _apart(k), prior, seed, task
            )
        else:
            blocks = shards.of_every_round(most := rough_rows(observation.y.size))
            data = observation.y[0], parts_of(view)
            learned = learning.learn_data_sets(blocks, most, *data, prior, seed, task)
    task.write(likelihood=learned)


def _apart(k: int) -> Structure:
    """Summaries are single values, unless they are so many that they must be of one kind."""
    places = np.array_split(np.arange(k), -(-k // MOST_COLUMNS))
    return Structure.ordered(
        [Part(x[None]) for x in places] if k <= MOST_APART else [Part.of((k,))]
    )


@stage(version=4, optional=True, depends_on=["device", "summary_code"])
def find_misfit(
    task: Task,
    model: ModelFile,
    learned: ValueLikelihoodFile,
    observations: list[ObservationFile],
    *,
    set_aside: list[list[int]],
) -> None:
    """Each observed value's predictive interval and p-value, the flags, and the patterns."""
    from kaspe.analyses.misfit import search
    from kaspe.networks.training import reproducible

    if not (likelihood := learned.likelihood):
        return task.write(failure=learned.failure)
    digests, seen, sources, observed = zip(*_data_sets(task, model, observations), strict=True)
    sequences, order = zip(*map(likelihood.sequence, seen), strict=True)
    places = [np.append(own, -1)[x] for own, x in zip(sources, order, strict=True)]
    are_aside = [np.isin(own, set_aside[i] if set_aside else []) for i, own in enumerate(places)]
    is_population = task.code.is_population
    prior = user_code.population(task) if is_population else user_code.prior(task)
    with reproducible(0):
        rngs = [task.stream(f"misfit {digest}") for digest in digests]
        each = search.examine(likelihood, sequences, are_aside, prior, rngs)

    def patterns(scores: search.Scores, places: Array, tests: int) -> list[Pattern]:
        """Summaries are not of one kind, so they have none."""
        columns = (places[column.cells] for column in likelihood.columns(len(places)))
        firsts = [int(own[np.argmax(own >= 0)]) for own in columns]
        return [] if task.definition("summarize") else search.significant(scores, firsts, tests)

    tests = len(each) if is_population else 1
    findings = [
        replace(x.findings.placed(own, y), patterns=patterns(x.scores, own, tests))
        for x, own, y in zip(each, places, observed, strict=True)
    ]
    common = search.pooled([x.scores for x in each]) if is_population else {}
    task.write(findings=findings, shared_patterns=patterns(common, places[0], 1))


@stage(version=1)
def judge_misfit(task: Task, misfit: FindingsFile) -> None:
    """What `robust` is to set aside."""
    task.write(findings=misfit.findings)


def _data_sets(
    task: Task, model: ModelFile, observations: list[ObservationFile]
) -> Iterator[tuple[str, Array, Array, Array]]:
    """Each one's digest, what the likelihood is of, its places among the values, and those."""
    view, summary = model.view, user_code.summary(task, model.view)
    for file in observations:
        if model.probe.is_by_row and (packed := file.data_sets):
            k = view.form.shapes[""][-1] - len((user_code.design(task) or Design.of([{}])).names)
            for digest, table in zip(packed.digests, packed.tables(view.form), strict=True):
                yield digest, table, np.arange(k * len(table)), table[:, :k].ravel()
            continue
        for digest, record in file.records(view.form):
            if summary:
                s = observed_summary(summary, record, view)
                yield digest, s, np.arange(len(s)), s
            else:
                yield digest, view(record)[0], view.sources(record), view.values(record)
