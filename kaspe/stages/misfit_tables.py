"""The tables of misfit that are stored with the posteriors."""

from dataclasses import replace

import numpy as np

from kaspe.analyses.misfit.findings import Findings
from kaspe.analyses.misfit.table import SUMMARY, VALUE, Misfit
from kaspe.data.index import TEXT, Level
from kaspe.stages.files import FindingsFile, IndexFile, ModelFile, ObservationFile
from kaspe.stages.task import Task

EDGE = 0.01  # of the prior's draws, on either side


def misfit_tables(task: Task, names: list[str], set_aside: list[list[int]]) -> dict[str, Misfit]:
    """By data set. The name "" has that of a lone one, or of them all together."""
    if not (task.paths("findings") and (file := FindingsFile.of(task, "findings")).findings):
        return {}
    model, indexes = ModelFile.of(task), IndexFile.of(task, "index").each
    if summaries := ObservationFile.of(task, "whole_observation").summary_names:
        indexes = [[Level.of("label", TEXT, summaries)]] * len(indexes)
    tables, unit = {}, SUMMARY if summaries else VALUE
    for i, (name, found) in enumerate(zip(names or [""], file.findings, strict=True)):
        table = Misfit.of(found, unit, indexes[i], set_aside[i] if set_aside else [])
        if model.probe.per_trial:
            table = table.by_trial(model.form.shape[-1] - task.settings["conditions"])
        tables[name] = replace(table[~np.isnan(table.observed)], at_edge=_at_edge(found, model))
    if names:
        first = replace(file.findings[0], patterns=file.shared_patterns or [])
        patterns = Misfit.of(first, unit, indexes[0], []).patterns
        edges = (x.at_edge for x in tables.values() if x.flagged.any() or patterns)
        at_edge = sorted(set.intersection(*[set(x) for x in edges] or [set()]))
        tables[""] = replace(Misfit.joined(tables), patterns=patterns, at_edge=at_edge)
    return tables


def _at_edge(found: Findings, model: ModelFile) -> list[str]:
    theta, draws = model.support.to_bounded(found.centre[None]), model.prior_draws
    rarity = np.minimum((draws <= theta).mean(0), (draws >= theta).mean(0))
    return [name for name, share in zip(model.names, rarity, strict=True) if share < EDGE]
