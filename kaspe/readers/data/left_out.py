"""Stop where a column that was left out says that the rows mean something else."""

import re
from collections.abc import Mapping

import numpy as np

from kaspe.data.labels import plain, some
from kaspe.errors import KaspeError
from kaspe.readers.data.cells import numbers
from kaspe.readers.data.columns import names_an_index
from kaspe.readers.data.groups import Conditions
from kaspe.readers.data.readings import Observed
from kaspe.readers.data.times import names_a_time

FREQUENCY = re.compile(
    r"(n|num|number|count|freq|frequency|frequencies|weight|w|tally)s?([ _.].*)?"
)


def require_no_frequencies(observed: Observed, conditions: Conditions) -> None:
    """For rows that may come in any number. In a table of frequencies, no row comes twice."""
    if not observed.left_out or observed.parts:
        return
    table = observed.values.reshape(len(observed.values), -1)
    rows = list(zip(*table.T.tolist(), *(x.tolist() for x in conditions.values()), strict=False))
    distinct = len(set(rows)) == len(rows)
    tabulated = len(rows) > 2 and (np.all(table % 1 == 0) or rows == sorted(rows))
    for name, cells in observed.left_out.items():
        x = numbers(cells, ".")
        counts = np.all(x >= 0) and np.all(x % 1 == 0) and np.any(x != 1)
        rises = len(x) > 2 and np.all(np.diff(x) == 1)
        named = FREQUENCY.fullmatch(plain(name))
        unnamed = tabulated and np.ptp(x) > 0 and not names_an_index(name)
        if distinct and counts and not rises and (named or unnamed):
            raise KaspeError(
                f"{observed.source}: {name!r} was left out, but it may say how often each row was "
                f"seen. If so, add frequencies: {name} to observed; if not, frequencies: false. "
                f"In a notebook, give observed.loc[observed.index.repeat(observed[{name!r}])] or "
                "the rows as they are, in either case without that column."
            )


def require_one_subject(observed: Observed, conditions: Conditions) -> None:
    """Two studies may use the same number for different subjects."""
    rows, columns = observed.rows, observed.left_out
    if rows is None or any(len(x) != len(rows) for x in conditions.values()):
        return
    clocks = [x for name, x in {**columns, **conditions}.items() if names_a_time(name)]
    clocks = [x if x.dtype.kind in "if" else numbers(x, ".") for x in clocks]
    falls = [np.diff(x) < 0 for x in clocks if np.isfinite(x).all()]
    apart = np.diff(rows) > 2  # a blank row parts nothing
    starts = np.flatnonzero(falls[0] if falls else apart) + 1
    if not len(starts) or np.diff([0, *starts, len(rows)]).min() < 2:
        return
    changes = {name: np.flatnonzero(x[1:] != x[:-1]) + 1 for name, x in columns.items()}
    causes = [name for name, at in changes.items() if np.array_equal(at, starts)]
    if causes or (falls and apart[starts - 1].all()):
        where = f", where {causes[0]!r} changes" if causes else ""
        raise KaspeError(
            f"its rows start again in row {rows[starts[0]]}{where}. If these are different "
            f"subjects, tell them apart by several columns, as in by: [{[*causes, 'study'][0]}, "
            "subject]. If they are one, set order: keep."
        )


def require_one_order(each: Mapping[str, Observed]) -> None:
    """Rows are matched to the simulator's by position, so a column that keys them must agree."""
    orders: dict[tuple[str, frozenset[str]], tuple[str, list[str]]] = {}
    for name, observed in each.items():
        for column, cells in observed.left_out.items():
            keys = cells.tolist()
            other, order = orders.setdefault((column, frozenset(keys)), (name, keys))
            if order != keys and len(set(keys)) == len(keys) == len(order):
                raise KaspeError(
                    f"{column!r} runs {some(keys)} in data set {name!r}, but {some(order)} in "
                    f"{other!r}. Sort each one's rows in the simulator's order. If that column "
                    "has no bearing on the order, delete it."
                )


def differences_in_times(each: Mapping[str, Observed]) -> list[str]:
    """The first row in which each one's times part from those of the first that has any."""
    timed, found = [(name, x.times) for name, x in each.items() if x.times], []
    for name, times in timed[1:]:
        for own, other in ((timed[0][1].get(part), x) for part, x in times.items()):
            if not own or own.dated != other.dated:
                continue
            for i in np.flatnonzero(abs(own.values[: len(other)] - other.values[: len(own)]) > 0)[
                :1
            ]:
                found.append(
                    f"The times differ: row {i + 1} has {own.name!r} {own.texts[i]} in "
                    f"{timed[0][0]!r}, but {other.texts[i]} in {name!r}."
                )
    return list(dict.fromkeys(found))
