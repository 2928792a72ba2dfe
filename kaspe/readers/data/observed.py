"""Every reading that the observed data allow, from a file, an array or a DataFrame.

A file is opened by `contents.py`. Its cells become frames and then readings in `tabular.py`, and
`choice.py` later lets the simulator choose among those readings.
"""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaspe.arrays import Array
from kaspe.data.axes import as_texts
from kaspe.data.labels import some
from kaspe.errors import KaspeError
from kaspe.readers.data import formats, netcdf
from kaspe.readers.data.choice import Readings
from kaspe.readers.data.contents import SAMPLE_BYTES, content_of, is_grids
from kaspe.readers.data.formats import MOST_VALUES
from kaspe.readers.data.frames import Frame
from kaspe.readers.data.in_memory import as_table, observed_array, of_dataset
from kaspe.readers.data.readings import Observed, Reading
from kaspe.readers.data.screening import Handling
from kaspe.readers.data.sources import DataFile, DataParts
from kaspe.readers.data.tabular import frames_in, readings_among
from kaspe.readers.data.text import read_text, require_file
from kaspe.readers.data.time_columns import names_a_time, times_among

AS_USUAL = Handling()


def readings_in(
    source: DataFile | DataParts | list[Any], folder: Path, handling: Handling = AS_USUAL
) -> Readings:
    """Of what a config gives as `observed`. A part takes on the `handling` of the whole."""
    if isinstance(source, list):
        return readings_in_memory(source, handling)
    source = source.model_copy(update=handling.given | source.given)
    if isinstance(source, DataFile) and (source.by or source.conditions):
        raise KaspeError("by and conditions belong to one table. Use a file, in place of parts.")
    if isinstance(source, DataFile):
        return readings_in_file(source, folder)
    parts = {
        name: partial(readings_in, part, folder, source) for name, part in source.parts.items()
    }
    return Readings(_not_one(parts), None, parts, exact=True)


def _not_one(parts: Mapping[str, Any]) -> KaspeError:
    return KaspeError(
        f"The observed data have the parts {some(list(parts))}, and are not one table."
    )


def readings_in_memory(data: Any, handling: Handling = AS_USUAL) -> Readings:
    """Of an array, nested lists, a Series, a DataFrame, a DataArray or a dict of those."""
    if isinstance(data, str | Path):
        return readings_in(DataFile(file=str(data)), Path(), handling)
    if not isinstance(data, Mapping):
        return _in_memory(data, handling)
    parts = {str(name): partial(readings_in_memory, part, handling) for name, part in data.items()}
    try:
        return replace(_in_memory(data, handling), parts=parts, exact=True)
    except KaspeError as error:
        return Readings(error, None, parts, exact=True)


def _in_memory(data: Any, handling: Handling) -> Readings:
    if hasattr(data, "data_vars") and (data := of_dataset(given := data)) is None:
        raise _not_one(given)
    if (table := as_table(data, "observed")) is None:
        return Readings(observed_array(data, "observed", handling.gaps), handling=handling)
    frame = formats.frame_of(table, "observed")
    readings = readings_among([frame], DataFile(file="", **handling.given))
    # Whoever passes nothing but numbers may well mean them all, whatever they are called.
    if all(getattr(kind, "kind", "O") in "biuf" for kind in table.dtypes):
        columns = list(range(frame.row_names, frame.width))
        frames = {id(each.frame): each.frame for each in readings}.values()
        readings = [each for each in readings if each.columns != columns]
        readings += [Reading(each, columns) for each in frames]
    return Readings(readings, handling=handling)


def readings_in_file(source: DataFile, folder: Path) -> Readings:
    path = require_file(folder / source.file)
    try:
        content = content_of(path, source)
        found = partial(Readings, file=source.file, handling=source)
        if is_grids(content):
            return found(readings_among(frames_in(content, source), source, content[0].blanks))
        if netcdf.is_netcdf(path):  # its variables may be one table, or else the parts
            found = partial(found, parts=_datasets(source, folder))
        if (table := as_table(content, str(path), source.columns)) is None:
            observed = observed_array(content, path.name, source.gaps)
            return found(_timed(observed, _times_stored_beside(path, source)))
        return found(readings_among([formats.frame_of(table, str(path))], source))
    except KaspeError as error:
        if len(parts := _datasets(source, folder)) < 2:
            raise
        return Readings(error, source.file, parts)


def table_in(source: DataFile, folder: Path) -> list[Frame]:
    """The ways to take a file's rows, for columns that are to be found by name."""
    content = content_of(path := require_file(folder / source.file), source)
    if is_grids(content):
        return frames_in(content, source)
    return [formats.frame_of(as_table(content, str(path), [1]), str(path))]


def _datasets(source: DataFile, folder: Path) -> dict[str, Callable[[], Readings]]:
    """Of a file that holds several arrays by name."""
    path, names = folder / source.file, list[str]()
    if source.dataset or source.columns:
        return {}
    if formats.kind_of(path) == "archive":
        with formats.reading(path, "arrays"), formats.open_archive(path) as arrays:
            names = list(arrays)
    elif path.suffix.lower() == ".json" and path.stat().st_size < 100 * SAMPLE_BYTES:
        names = (
            list(found) if isinstance(found := formats.parse_json(read_text(path)), dict) else []
        )
    each = {name: source.model_copy(update={"dataset": name}) for name in names if len(names) > 1}
    if len({name.rpartition("/")[0] for name in names}) == 1:  # as the fields of one struct are
        each = {name.rpartition("/")[2]: part for name, part in each.items()}
    return {name: partial(readings_in_file, part, folder) for name, part in each.items()}


def _times_stored_beside(path: Path, source: DataFile) -> dict[str, Array]:
    """The arrays that are named like times, in the group or the struct of the chosen one."""
    if not source.dataset:
        return {}
    arrays: Mapping[str, Callable[[], Any]] = {}
    found: dict[str, Array] = {}
    with ExitStack() as stack:
        if formats.kind_of(path) == "archive":
            arrays = stack.enter_context(formats.open_archive(path, MOST_VALUES))
        elif path.suffix.lower() == ".json":
            parsed = formats.parse_json(read_text(path))
            named = parsed.items() if isinstance(parsed, dict) else ()
            arrays = {name: partial(np.array, part) for name, part in named}
        chosen = formats.name_in(arrays, source.dataset, path) if arrays else ""
        for name, load in arrays.items():
            group, _, own = name.rpartition("/")
            if name != chosen and group == chosen.rpartition("/")[0] and names_a_time(own):
                with suppress(ValueError, TypeError):  # it is no array, which harms no data
                    found[own] = np.array(load()).squeeze()
    return found


def _timed(observed: Observed, arrays: Mapping[str, Array]) -> Observed:
    """With the times among these arrays that are as long as one of its axes."""
    for axis, side in enumerate(() if observed.axes else observed.shape):
        along = ((name, as_texts(x)) for name, x in arrays.items() if x.shape == (side,))
        if times := times_among(along):
            return replace(observed, times={"": replace(times, axis=axis)})
    return observed
