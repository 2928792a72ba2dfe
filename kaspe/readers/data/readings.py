"""The readings that a table allows: which of its columns could be the data."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from kaspe.arrays import Array
from kaspe.data.axes import Axis
from kaspe.data.labels import order, plain, some
from kaspe.readers.data.cells import TRUTHS, has_figure, is_gap
from kaspe.readers.data.frames import Frame
from kaspe.readers.data.roles import NOTES, Role, names_a_time, rises, role
from kaspe.readers.data.time_columns import times_beside, times_in_header
from kaspe.readers.data.times import Times


@dataclass(frozen=True)
class Observed:
    values: Array
    columns: list[str]  # the names of its last axis, if it has any
    note: str  # what was read, for the terminal and the report
    parts: dict[str, Array] = field(default_factory=dict)  # if named; `values` has them end to end
    times: dict[str, Times] = field(default_factory=dict)  # by part. A lone one has the name ""
    axes: Sequence[Axis] = ()  # of a labelled array
    remarks: tuple[str, ...] = ()  # on what may have been misread, to be shown beside the result

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def remarking(self, *remarks: str) -> "Observed":
        return replace(self, remarks=(*self.remarks, *remarks))


@dataclass(frozen=True)
class Reading:
    """Some columns of a frame. Their cells are not read until this reading is the chosen one."""

    frame: Frame
    columns: Sequence[int]
    picked: bool = False  # by the user
    doubt: str = ""  # why its fitting the simulator would not be enough
    only_for: Callable[[Array], bool] | None = None  # simulated data sets of some kind
    siblings: Sequence[int] = ()  # the columns that hold the simulator's other outputs
    # Where names have settled the order, that of the times does not matter.
    rows_by_name: bool = False
    columns_by_name: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.frame.cells), len(self.columns)

    @property
    def names(self) -> list[str]:
        return [self.frame.names[j] for j in self.columns]

    @property
    def labels(self) -> list[str]:
        """The names that the file gives its values: the header's, or else the rows'."""
        if len(self.columns) == 1 and self.frame.row_names:
            return list(map(" ".join, self.frame.cells[:, : self.frame.row_names]))
        return self.names if self.frame.headers else []

    def by_name(self, labels: Sequence[str]) -> "Reading | None":
        """With the columns that the labels name, or with the rows of its one column."""
        frame = self.frame
        among = self.columns if self.picked else range(frame.width)
        for header in frame.headers:
            places = order(labels, [header[j] for j in among])
            if places and not (self.picked and len(places) < len(among)):
                return Reading(frame, [among[k] for k in places], self.picked, columns_by_name=True)
        return self.with_rows(labels) if len(self.columns) == 1 else None

    def with_rows(self, labels: Sequence[str]) -> "Reading | None":
        """With its rows in the order of the labels, if a column of text names each."""
        frame = self.frame
        for j in (
            set(range(frame.width)) - set(self.columns) if len(labels) == self.shape[0] else ()
        ):
            if role(frame, j) is Role.TEXT and (rows := order(labels, list(frame.cells[:, j]))):
                return replace(self, frame=frame.only(np.array(rows)), rows_by_name=True)
        return None

    def along(self, axis: Axis) -> "Reading | None":
        """With its rows in the order of an axis: by their names, or by the column of its name."""
        if axis.names:
            return self.with_rows(axis.names)
        frame = self.frame
        for j, name in enumerate([*frame.index_names, *frame.names[len(frame.index_names) :]]):
            if axis.name and plain(name) == plain(axis.name) and j not in self.columns:
                own = [re.sub(r"\.0+$", "", cell) for cell in frame.cells[:, j]]
                if len(own) == len(axis.labels) and (rows := order(axis.labels, own)):
                    return replace(self, frame=frame.only(np.array(rows)), rows_by_name=True)
        return None

    @property
    def times(self) -> Times | None:
        frame = self.frame
        found = None if self.rows_by_name else times_beside(frame, [*self.columns, *self.siblings])
        if found or self.picked or self.columns_by_name or not frame.headers:
            return found
        return times_in_header(self.names)

    def read(self) -> Observed:
        frame, (values, units) = self.frame, self.frame.values(self.columns, self.frame.gaps)
        rows = f"{len(values)} row{'s' * (len(values) > 1)}"
        notes = [f"{rows} of {some(self.names)} from {frame.source.rpartition('/')[2]}."]
        notes += [f"{name!r} is in {unit}." for name, unit in list(units.items())[:8]]
        others = sorted(set(range(frame.row_names, frame.width)) - set(self.columns))
        if left_out := [frame.names[j] for j in others if not _is_padding(frame, j)]:
            notes.append(f"Left out: {some(left_out)}.")
        return Observed(
            values, self.names if frame.headers else [], " ".join([*notes, *frame.remarks])
        )


def readings_of(frame: Frame) -> list[Reading]:
    """The data alone, then with the columns that could be data as well as an index."""
    roles = [role(frame, j) for j in range(frame.width)]
    data, either, index = (
        [j for j, found in enumerate(roles) if found is kind]
        for kind in (Role.DATA, Role.EITHER, Role.INDEX)
    )
    filled = [j for j in range(frame.row_names, frame.width) if not _is_padding(frame, j)]
    if len(filled) == 1 and roles[filled[0]] is not Role.TEXT:
        return [Reading(frame, filled)]
    times = [j for j in either if names_a_time(frame, j)]
    likely = data or [j for j in either if j in times or j > frame.row_names]
    choices = [data, *(sorted([*data, j]) for j in either[:5]), sorted(data + either)]
    if not any(choices):
        choices = [index[-1:] or filled[-1:] or [0]]
    readings = [
        Reading(frame, columns, doubt=_doubt(frame, columns, roles, likely))
        for columns in map(list, dict.fromkeys(map(tuple, choices)))
        if columns
    ]
    return readings + list(_rivals(frame, data, times))


def _rivals(frame: Frame, data: list[int], times: list[int]) -> Iterator[Reading]:
    """Further readings, most of them only for simulators whose values look the part."""
    # Uneven times may say when the data were taken, or be the data, as times of death are.
    for j in times if len(data) == 1 else ():
        if _flags(frame.rough(data[0])):
            yield Reading(frame, [j], only_for=_not_flags)
        elif not _rising(frame.rough(data[0])[None]):
            yield Reading(frame, [j], only_for=_rising)
    # TRUE and FALSE beside measurements may only describe the rows.
    measured = [j for j in data if frame.cells[0, j].lower() not in TRUTHS]
    if 0 < len(measured) < len(data) and not (measured == [0] and rises(frame.rough(0))):
        yield Reading(frame, measured, only_for=_not_flags)
    if "delimiter" in frame.options and data == [0, 1] and rises(frame.rough(0)):
        yield Reading(frame, [1])  # so that 1900,30 is not taken for 1900.30 unasked


def _flags(x: Array) -> bool:
    return set(x.ravel()) <= {0, 1} or set(x.ravel()) <= {1, 2}


def _not_flags(y: Array) -> bool:
    return not _flags(y)


def _rising(y: Array) -> bool:
    return not np.any(np.diff(y.reshape(len(y), -1)) < 0)


def _doubt(frame: Frame, columns: list[int], roles: list[Role], likely: list[int]) -> str:
    """An index is never the data by default, least of all beside a column that cannot be read."""
    texts = [j for j in range(frame.row_names, frame.width) if roles[j] is Role.TEXT]
    texts = [j for j in texts if not _is_padding(frame, j)]
    empty = [j for j in texts if all(map(is_gap, frame.cells[:, j]))]
    empty = [j for j in empty if not NOTES.fullmatch(plain(frame.names[j]))]
    reasons = [f"{frame.names[j]!r} looks like an index" for j in columns if j not in texts]
    if set(columns) & set(likely):
        # Labels come before the data, so figures in a later column are likelier a measurement.
        figures = [
            j for j in texts if j > max(columns) and all(map(has_figure, frame.cells[:9, j]))
        ]
        bare = columns == [0] and len(frame.cells) > 2 and rises(frame.rough(0))
        reasons, texts = [], figures + empty * bare
    reasons += [
        f"{frame.names[j]!r} "
        + ("is empty" if j in empty else f"holds text such as {max(frame.cells[:, j])[:30]!r}")
        for j in texts[:5]
    ]
    return ", and ".join(reasons)


def _is_padding(frame: Frame, j: int) -> bool:
    return not any(header[j] for header in frame.headers) and not any(frame.cells[:, j])
