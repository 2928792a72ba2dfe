"""The tables of misfit that are stored with the posteriors."""

from dataclasses import replace
from functools import cache
from itertools import compress

import numpy as np

from kaspe.arrays import Array
from kaspe.data.index import TEXT, Level
from kaspe.diagnostics.misfit import THROUGHOUT
from kaspe.diagnostics.misfit_table import SUMMARY, VALUE, Misfit
from kaspe.scaling import centre_and_scale
from kaspe.seeds import stream
from kaspe.stages.files import FindingsFile, IndexFile, ModelFile, ObservationFile, PosteriorsFile
from kaspe.stages.task import Task

EDGE = 0.01  # of the prior's draws, on either side
HELD_BACK = 0.3  # standard deviations of a posterior, by which the prior holds it back


def misfit_tables(
    task: Task, names: list[str], fits: list[PosteriorsFile], set_aside: list[list[int]]
) -> dict[str, Misfit]:
    """By data set. The name "" has that of a lone one, or of them all together."""
    if not (task.paths("findings") and (file := FindingsFile.of(task, "findings")).findings):
        return {}
    model, indexes = ModelFile.of(task), IndexFile.of(task, "index").each
    if summaries := ObservationFile.of(task, "whole_observation").summary_names:
        indexes = [[Level.of("label", TEXT, summaries)]] * len(indexes)
    tables, unit = {}, SUMMARY if summaries else VALUE
    posteriors = cache(lambda: [own.estimate.density for fit in fits for own in fit.each])
    spread = centre_and_scale(model.support.to_unbounded(model.prior_draws, stream(0, "cells")))
    for i, (name, found) in enumerate(zip(names or [""], file.findings, strict=True)):
        table = Misfit.of(found, unit, indexes[i], set_aside[i] if set_aside else [])
        if model.probe.per_trial:
            table = table.by_trial(model.form.shape[-1] - task.settings["conditions"])
        table, u = table[~np.isnan(table.observed)], found.draws
        if fits and table.flagged.mean() > THROUGHOUT:  # the rough fit has little to go by then
            u = posteriors()[i].sample(200, task.stream("edge"))
        tables[name] = replace(table, at_edge=_at_edge(u, model, *spread))
    if names:
        first = replace(file.findings[0], patterns=file.shared_patterns or [])
        patterns = Misfit.of(first, unit, indexes[0], []).patterns
        edges = (x.at_edge for x in tables.values() if x.flagged.any() or patterns)
        at_edge = sorted(set.intersection(*[set(x) for x in edges] or [set()]))
        tables[""] = replace(Misfit.joined(tables), patterns=patterns, at_edge=at_edge)
    return tables


def _at_edge(u: Array, model: ModelFile, centre: Array, scale: Array) -> list[str]:
    """The parameters that the draws u press against their prior, of this centre and scale.

    Under a vague prior, a posterior may well lie near its end without being held back.
    """
    support, draws, median = model.support, model.prior_draws, np.median(u, axis=0)
    theta = support.to_bounded(median[None])
    rarity = np.minimum((draws <= theta).mean(0), (draws >= theta).mean(0))
    shift = support.by_column(np.abs(median - centre) * u.std(0) / scale**2)
    return list(compress(model.names, (rarity < EDGE) & (shift > HELD_BACK)))
