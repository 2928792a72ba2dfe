"""The problem that is left once the values that the model could not have made are set aside.

| what is flagged                         | how it is set aside                                  |
|-----------------------------------------|------------------------------------------------------|
| a summary                               | it is left out, in every data set                    |
| a trial, or a row of a list             | it is dropped                                        |
| a value of one data set, or of its rows | it becomes a gap                                     |
| a value of one of many data sets        | its median stands in, and that one's pull is undone  |

Data sets that share a fit must have their gaps in the same places, which is why the last differs.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kaspe.arrays import Array
from kaspe.data.form import padded
from kaspe.data.view import View
from kaspe.diagnostics.findings import Findings
from kaspe.experiment.cache import Cache
from kaspe.experiment.data_sets import DataSet
from kaspe.experiment.problem import Problem, identity, keep_data, observation_task
from kaspe.stages.files import ModelFile

MOST_SEARCHES = 3
MOST_SET_ASIDE = 0.5  # of a data set. Beyond that, nothing says which half is right


def without_flagged(
    last: Problem, findings: Sequence[Findings], seed: int, cache: Cache
) -> Problem | None:
    """None if nothing new can be set aside."""
    whole, model = last.whole, ModelFile(last.trial)
    places = [
        _places(whole, found, record)
        for found, record in zip(findings, whole.records.values(), strict=True)
    ]
    if whole.has_summary_function:
        least_p = np.min([found.p for found in findings], axis=0)
        places = [_oddest(np.unique(np.concatenate(places)), least_p)] * len(places)
    set_aside = [own.tolist() for own in places]
    if not any(set_aside) or set_aside == last.set_aside or last.searches == MOST_SEARCHES:
        return None
    problem = replace(whole, original=whole, set_aside=set_aside, searches=last.searches + 1)
    if whole.has_summary_function:
        view = replace(whole.view, set_aside=tuple(set_aside[0]))
        return _seen_through(problem, view, seed, cache)
    if data_sets := whole.data_sets:
        each = zip(data_sets.by_name.items(), findings, places, strict=True)
        by_name = {
            name: _data_set(own, found, aside, whole.view, model) if len(aside) else own
            for (name, own), found, aside in each
        }
        return replace(problem, data_sets=replace(data_sets, by_name=by_name))
    record = _replaced(whole.view, whole.records[""], places[0], np.nan)
    view = View.of(
        model.form, record, model.probe.records, whole.view.columns, whole.view.unobserved
    )
    data_file = keep_data(cache, padded(record), view, data := identity(record))
    return _seen_through(replace(problem, data=data, data_file=data_file), view, seed, cache)


def _places(problem: Problem, found: Findings, record: Array) -> Array:
    """Of the flagged values. An event of a rising list stays, since the later ones rest on it."""
    flagged, view = found.flagged, problem.view
    if not (problem.has_summary_function or (problem.data_sets and problem.data_sets.is_by_row)):
        rises = [
            np.full(y.size, name in view.windows and any(view.windows[name].rising))
            for name, [y] in view.parts(record).items()
        ]
        flagged = flagged & ~np.concatenate(rises)
    return _oddest(np.flatnonzero(flagged), found.p)


def _oddest(places: Array, p: Array) -> Array:
    most = int(MOST_SET_ASIDE * np.sum(~np.isnan(p)))
    return np.sort(places[np.argsort(p[places], kind="stable")[:most]])


def _seen_through(problem: Problem, view: View, seed: int, cache: Cache) -> Problem:
    model = cache.with_view(problem.trial, view)
    inputs = problem.code, model, problem.data_file, seed, problem.versions["summary"]
    return replace(
        problem, view=view, model=model, observation=cache.made(observation_task(cache, *inputs))
    )


def _data_set(
    own: DataSet, found: Findings, places: Array, view: View, model: ModelFile
) -> DataSet:
    if not model.probe.is_by_row:
        record = _replaced(view, own.record, places, found.median[places])
        return replace(own, record=record, pull=None if view.form.ragged else found.pull)
    rows = own.record.copy()
    rows.flat[places] = np.nan
    kept = ~np.isnan(rows).any(1) | (not model.probe.per_trial)
    return DataSet(rows[kept], {name: x[kept] for name, x in own.conditions.items()})


def _replaced(view: View, record: Array, places: Array, others: Array | float) -> Array:
    """With other values at these places. A list loses those rows instead."""
    values, parts, start = view.values(record), {}, 0
    values[places], is_aside = others, np.isin(np.arange(len(values)), places)
    for name, [y] in view.parts(record).items():
        own, start = slice(start, start + y.size), start + y.size
        if name in view.windows:
            parts[name] = [y[~is_aside[own].reshape(len(y), y[:1].size).any(1)]]
        else:
            parts[name] = [values[own].reshape(y.shape)]
    return view.records(parts)
