"""From grids of cells to frames, and from frames to the readings that the options allow."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import KaspeError
from kaspe.readers.data.blank_rows import with_blank_rows
from kaspe.readers.data.cells import shown_decimal
from kaspe.readers.data.formats import MOST_VALUES, check_size
from kaspe.readers.data.frames import Frame
from kaspe.readers.data.grids import Grid
from kaspe.readers.data.layout import find_frames
from kaspe.readers.data.readings import Reading, readings_of
from kaspe.readers.data.sources import DataFile
from kaspe.readers.data.totals import without_totals

NO_ROWS = np.empty(0, int)


def frames_in(grids: Sequence[Grid], source: DataFile) -> list[Frame]:
    if len(grids) == 1:
        return find_frames(grids[0], source.header)
    apart, whole = (find_frames(grid, source.header) for grid in grids)
    mark = grids[0].delimiter
    decimals = mark == "," and shown_decimal(whole[0].cells.ravel()) != "."
    as_one: dict[str, Any] = {"decimal": ","} if decimals else {"delimiter": grids[1].delimiter}
    return [*(f.if_told(delimiter=mark) for f in apart), *(f.if_told(**as_one) for f in whole)]


def readings_among(
    frames: Sequence[Frame], source: DataFile, blanks: Array = NO_ROWS
) -> list[Reading]:
    """`blanks` are the numbers of the file's blank rows."""
    readings, failures = [], []
    bodies = (body for frame in frames for body in without_totals(frame, source.totals))
    gapped = (replace(body, gaps=source.gaps) for body in bodies)
    for frame in (each for body in gapped for each in with_blank_rows(body, blanks)):
        try:
            if source.columns:
                readings.append(Reading(frame, _picked(frame, source.columns), picked=True))
            else:
                readings += readings_of(frame)
        except KaspeError as error:
            failures.append(error)
    if not readings:
        raise failures[0]
    sizes = [math.prod(reading.shape) for reading in readings]
    check_size(min(sizes), frames[0].source)
    return [each for each, size in zip(readings, sizes, strict=True) if size <= MOST_VALUES]


def _picked(frame: Frame, columns: Sequence[str | int]) -> list[int]:
    try:
        return frame.find(columns)
    except KaspeError:
        if len(columns) > 1 or "," not in str(columns[0]):
            raise
    return frame.find([name.strip() for name in str(columns[0]).split(",")])
