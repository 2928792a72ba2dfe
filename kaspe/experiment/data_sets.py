"""Read the observed data: one data set, or several that will share a fit."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.data.form import Form
from kaspe.data.index import Level
from kaspe.data.labels import near_twins, some
from kaspe.data.view import View
from kaspe.errors import KaspeError
from kaspe.experiment.cache import Cache
from kaspe.experiment.matching import Matcher, Probed, record_of
from kaspe.model.conditions import Design
from kaspe.readers.data.groups import Conditions, Group, Groups
from kaspe.readers.data.index import index_of
from kaspe.readers.data.left_out import (
    differences_in_times,
    require_no_frequencies,
    require_one_order,
    require_one_subject,
)
from kaspe.readers.data.readings import Observed, Readings
from kaspe.readers.data.screening import remarks_on_codes
from kaspe.store.digests import bytes_digest, digest
from kaspe.store.user.code import UserCode

MOST_REMARKS = 3  # of each kind
FEWEST_ALIKE, OTHER_UNITS = (
    5,
    1.3,
)  # data sets, and the orders of magnitude that stand out from them


@dataclass(frozen=True)
class DataSet:
    record: Array  # as a batch of one; or its rows, without their conditions
    conditions: Conditions
    index: list[Level] = field(default_factory=list)  # of its values
    pull: Array | None = None  # if some values stand in for others: see `Observed` of the pool

    @property
    def digest(self) -> str:
        values = np.concatenate([np.ravel(row) for row in self.record]) + 0.0
        typed = {
            k: x if x.dtype.kind == "U" else x.astype(float) for k, x in self.conditions.items()
        }
        conditions = {name: x.tolist() for name, x in typed.items()}
        return digest([bytes_digest(values.tobytes()), conditions])


@dataclass(frozen=True)
class DataSets:
    by_name: dict[str, DataSet]  # a lone one has the name ""
    view: View
    is_by_row: bool
    design: Design
    labels: list[str]  # of a row's columns
    example: Array  # a batch of one record, like those that are simulated


def read_data(
    code: UserCode,
    given: Readings | Groups,
    seed: int,
    cache: Cache,
    unobserved: Sequence[str] = (),
    forced: int = 0,
) -> tuple[Observed, Probed, DataSets | None]:
    groups = {"": Group(lambda _: given)} if isinstance(given, Readings) else given
    groups = _with_the_same_conditions(groups)
    design = Design.of([group.conditions for group in groups.values()])
    matcher = Matcher(code, seed, cache, design, unobserved, forced)
    first = max(groups, key=lambda k: len(groups[k].rows))
    with _about(first, matcher):
        observed = matcher.choose(readings := groups[first].readings([]))
    model = matcher.model(observed)
    by_row, per_trial = model.trial.is_by_row, model.trial.per_trial
    if design.names and not by_row:
        raise KaspeError("conditions need a simulator, and cannot be used with a table.")
    is_list = model.trial.adapts or (model.form.ragged and not by_row)
    if (per_trial or is_list) and readings.source.frequencies is None:
        require_no_frequencies(observed, groups[first].conditions_of(observed))
    if not by_row and list(groups) == [""]:
        return observed, model, None

    conditions, datasets, each = [], {}, {first: observed}
    for name, group in groups.items():
        with _about(name):
            own = observed if name == first else matcher.choose(group.readings(observed.columns))
            if own.columns != observed.columns and min(len(own.columns), len(observed.columns)) > 1:
                raise KaspeError(
                    f"it has {some(own.columns)}, but {first!r} has {some(observed.columns)}. Give "
                    "them the same columns, in the same order."
                )
            each[name] = own
            conditions.append(group.conditions_of(own))
            if name and readings.source.order != "keep":
                require_one_subject(own, conditions[-1])
            datasets[name] = (
                _rows(own, conditions[-1], model.form.shapes[""][-1] - len(design.names), per_trial)
                if by_row
                else DataSet(
                    record_of(own, model.form), {}, whole_index(own, model.form, unobserved)
                )
            )
    if not by_row:
        require_one_order(each)
    # Reading may have sorted the rows, or left some out.
    design = replace(Design.of(conditions), types=matcher.design.types)
    design_of_rows = design.of_trials() if per_trial else design
    data_sets = _collected(datasets, observed, model, design_of_rows, unobserved)
    note, remarks = _note(each, first, design), _remarks(each, design)
    return replace(observed, note=note, remarks=remarks), model, data_sets


def whole_index(observed: Observed, form: Form, unobserved: Sequence[str]) -> list[Level]:
    """Of a data set that is no table of rows with conditions."""
    parts = form.unpack(record_of(observed, form))
    return index_of(
        observed, {k: y.shape for k, [y] in parts.items() if k not in unobserved}, {}, False
    )


def _with_the_same_conditions(groups: Groups) -> Groups:
    names = list(dict.fromkeys(name for group in groups.values() for name in group.conditions))
    for own, group in groups.items():
        if lacking := [name for name in names if name not in group.conditions]:
            raise KaspeError(
                f"data set {own!r} lacks the conditions {some(lacking)}. Give every data set the "
                "same ones."
            )
    return {
        own: replace(group, conditions={name: group.conditions[name] for name in names})
        for own, group in groups.items()
    }


def _note(each: dict[str, Observed], first: str, design: Design) -> str:
    """Enough for the reader to notice a misspelt name or level."""
    own, values = each[first].note, [observed.values for observed in each.values()]
    count = f"{len(each)} data sets. For example," if len(each) > 1 else "the data set"
    notes = [f"{count} {first}: {own}" if first else own]
    if first and (gaps := sum(np.isnan(y).sum() for y in values)):
        notes.append(f"In all, {gaps:,} of {sum(y.size for y in values):,} values are missing.")
    for name, levels, x in zip(design.names, design.levels, design.rows.T, strict=True):
        span = some(levels, 8) if levels else f"from {x.min():g} to {x.max():g}"
        notes.append(f"The condition {name!r} is {span}.")
    return " ".join(notes)


def _remarks(each: dict[str, Observed], design: Design) -> tuple[str, ...]:
    """On the data sets, of which the first is the one that the others are compared with."""
    about: dict[str, list[str]] = {}
    for name, observed in each.items():
        for remark in observed.remarks:
            about.setdefault(remark, []).append(name)
    own = [f"In {some(names, 3)}: {text}" if any(names) else text for text, names in about.items()]
    twins = [
        f"{some(alike)} are spelled nearly alike, but count as separate {what}."
        for what, names in [("data sets", list(each)), *(("levels", x) for x in design.levels)]
        for alike in near_twins(names)
    ]
    times = [
        f"{text} The simulator makes the same rows for every data set."
        for text in differences_in_times(each)
    ]
    for name, x in zip(design.names, design.rows.T, strict=True):
        own += remarks_on_codes(x[:, None], f"The condition {name!r} holds")
    return tuple(x for kind in (own, times, twins, _in_other_units(each)) for x in _first_few(kind))


def _in_other_units(each: dict[str, Observed]) -> list[str]:
    """Of the data sets with a column whose size is far from that in all the others."""
    tables = {
        name: np.abs(x.values).reshape(-1, math.gcd(len(x.columns) or 1, x.values.size))
        for name, x in each.items()
        if x.values.size
    }
    if len(tables) < FEWEST_ALIKE or len({table.shape[1] for table in tables.values()}) > 1:
        return []
    sizes = np.ma.log10([np.nan_to_num(table).mean(0) for table in tables.values()])
    apart = sizes - np.ma.median(sizes, axis=0)
    limit = np.maximum(OTHER_UNITS, 10 * np.ma.median(abs(apart), axis=0))
    return [
        f"Some values of {name!r} are about {10 ** abs(own[j]):,.0f} times "
        f"{'larger' if own[j] > 0 else 'smaller'} than the others'. Check their units."
        for name, own in zip(tables, apart, strict=True)
        for j in np.flatnonzero((abs(own) > limit).filled(False))[:1]
    ]


def _first_few(remarks: list[str]) -> list[str]:
    more = len(remarks) - MOST_REMARKS
    return remarks[:MOST_REMARKS] + [f"There are {more} more such remarks."] * (more > 0)


@contextmanager
def _about(name: str, matcher: Matcher | None = None) -> Iterator[None]:
    """Until the `matcher` has tried the model, a fault may well be the model's."""
    try:
        yield
    except KaspeError as error:
        if not name or (matcher and not matcher.trials):
            raise
        raise KaspeError(f"data set {name!r}: {error}") from None


def _rows(observed: Observed, conditions: Conditions, k: int, per_trial: bool) -> DataSet:
    """A trial with a gap is left out. Any other row stays, since later ones may depend on it."""
    rows, what = observed.values.reshape(-1, k), "trial" if per_trial else "row"
    for name, values in conditions.items():
        if len(values) != len(rows):
            raise KaspeError(
                f"there are {len(rows)} {what}s, but {len(values)} values of {name!r}. Give one "
                f"for each {what}."
            )
    kept = ~np.isnan(rows).any(1) if per_trial else np.ones(len(rows), bool)
    if np.isnan(rows[kept]).all():
        raise KaspeError(f"there is no {what} without a gap. Leave this data set out.")
    index = [
        level[kept.repeat(k)]
        for level in index_of(observed, {"": (len(rows), k)}, conditions, True)
    ]
    return DataSet(rows[kept], {name: values[kept] for name, values in conditions.items()}, index)


def _collected(
    datasets: dict[str, DataSet],
    observed: Observed,
    model: Probed,
    design: Design,
    unobserved: Sequence[str],
) -> DataSets:
    form, first = model.form, next(iter(datasets.values()))
    if model.trial.is_by_row:
        if "summary" in model.code.identities:
            kind = "per_trial simulator" if model.trial.per_trial else "simulator with conditions"
            raise KaspeError(f"A {kind} needs no summary: each row is used whole. Remove it.")
        k = first.record.shape[1]
        names = observed.columns if len(observed.columns) == k else model.trial.labels[:k]
        labels = [*(names or (f"column {j + 1}" for j in range(k))), *design.names]
        example = np.hstack([np.nan_to_num(first.record[:1]), design.rows[:1]])
        example = form.pack({"": [example]}) if form.ragged else example
        return DataSets(
            datasets, View.of(form, example, example, []), True, design, labels, example
        )

    views = {}
    for name, dataset in datasets.items():
        with _about(name):
            views[name] = View.of(
                form, dataset.record, model.trial.records, observed.columns, unobserved
            )
    view = View.common(views)
    return DataSets(datasets, view, False, design, [], first.record)
