"""Take data that are already in memory as a DataFrame, or as a checked array of numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kaspe.arrays import Array, floats, is_pandas, is_xarray
from kaspe.data.axes import as_texts, axes_of
from kaspe.errors import KaspeError
from kaspe.readers.data.formats import check_size
from kaspe.readers.data.frames import MISSING
from kaspe.readers.data.readings import Observed
from kaspe.readers.data.time_columns import times_among


def of_dataset(dataset: Any) -> Any:
    """Of xarray's Dataset: its one variable, or a table if all lie along one axis. Else None."""
    variables = [x for x in dataset.values() if x.ndim] or list(dataset.values())
    if len(variables) == 1:
        return variables[0]
    if len({x.dims for x in variables}) != 1 or variables[0].ndim > 1:
        return None
    dims = variables[0].dims
    if not dims:
        return {str(x.name): x.item() for x in variables}
    table = dataset[[x.name for x in variables]].to_dataframe()
    along = [name for name, x in dataset.coords.items() if x.dims == dims and name in table]
    table = table.set_index(along, append=dims[0] in dataset.coords) if along else table
    return table[[x.name for x in variables]]


def as_table(data: Any, source: str, columns: Sequence[str | int] | None = None) -> Any:
    """A DataFrame, if the data have labels or columns are to be picked from them."""
    records = isinstance(data, list) and data and isinstance(data[0], Mapping)
    fields = isinstance(data, np.ndarray) and data.dtype.names
    if not (is_pandas(data) or isinstance(data, Mapping) or records or fields or columns):
        return None
    import pandas as pd

    try:
        if isinstance(data, Mapping) and all(np.isscalar(part) for part in data.values()):
            data = [data]
        elif is_xarray(data):
            data = _columns_of(data)
        elif isinstance(data, np.ndarray):
            data = data.ravel() if fields else data.reshape(len(data), -1)
        table = pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise KaspeError(
            f"{source} is not a table ({error}). Give columns of one length."
        ) from None
    check_size(min(table.size, max(len(table), table.size // 10)), source)
    return table


def _columns_of(array: Any) -> Any:
    """A DataArray as a DataFrame. What labels its rows comes last, and so shifts no position."""
    import pandas as pd

    names = axes_of(array)[-1].names if array.ndim == 2 else []
    names = names or ([array.name] if array.ndim == 1 and array.name else [])
    table = pd.DataFrame(array.values.reshape(len(array), -1), columns=names or None)
    return table.assign(**dict(_coordinates(array, array.dims[0])))


def _coordinates(array: Any, dim: Any) -> list[tuple[str, Array]]:
    along = {name: x for name, x in array.coords.items() if x.dims == (dim,) and name != array.name}
    return [(str(name), as_texts(x.values)) for name, x in along.items()]


def observed_array(numbers: Any, source: str, gaps: bool) -> Observed:
    try:
        values = np.atleast_1d(floats(numbers))
    except (TypeError, ValueError) as error:
        raise KaspeError(
            f"{source} is not a rectangular array of real numbers: {error}. Check each entry."
        ) from None
    check_size(values.size or 1, source)  # a list of events may be empty
    if (faults := np.isinf(values) if gaps else ~np.isfinite(values)).any():
        row, column = np.argwhere(faults.reshape(len(values), -1))[0] + 1
        raise KaspeError(
            f"{source}, row {row}, column {column}: the value is missing, masked or infinite. "
            f"{MISSING}."
        )
    note = f"{values.size} values of shape {values.shape} from {source}."
    if not (axes := axes_of(numbers)):
        return Observed(values.copy(), [], note)
    each = (times_among(_coordinates(numbers, dim)) for dim in numbers.dims)
    times = [replace(found, axis=axis) for axis, found in enumerate(each) if found]
    return Observed(values.copy(), [], note, {}, {"": times[0]} if times else {}, axes)
