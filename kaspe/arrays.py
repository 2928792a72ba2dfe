"""Arrays. Shapes use n draws, d parameters, k summaries and L mixture components."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kaspe.errors import KaspeError
from kaspe.graphs import adjacency, is_graph
from kaspe.parallel import in_threads

Array = NDArray[Any]
ArrayFunction = Callable[[Array], Array]


def map_rows(function: ArrayFunction, x: Array, rows: int | None = None) -> Array:
    """`function(x)`, a few rows at a time, so that its intermediates stay small.

    Threads share the rows, so the function must draw no random numbers.
    """
    rows = rows or max(1, 200_000 // max(1, x[:1].size))
    first = function(x[:rows])
    result = np.empty((len(x), *first.shape[1:]), first.dtype)
    result[:rows] = first

    def fill(start: int) -> None:
        result[start : start + rows] = function(x[start : start + rows])

    in_threads(fill, range(rows, len(x), rows))
    return result


def is_pandas(data: Any) -> bool:
    """Whether it is a DataFrame or a Series, without the cost of importing pandas."""
    return hasattr(data, "iloc") and hasattr(data, "index")


def is_xarray(data: Any) -> bool:
    """Whether it is a DataArray, without the cost of importing xarray."""
    return hasattr(data, "coords") and hasattr(data, "dims") and hasattr(data, "variable")


def floats(data: Any) -> Array:
    """With NaN for what is masked or missing. Raises TypeError or ValueError, saying why."""
    if is_graph(data):
        return adjacency(data)
    if isinstance(data, list | tuple) and data and is_graph(data[0]):
        data = list(map(floats, data))
    if isinstance(data, list | tuple) and any(map(np.ma.isMA, data)):
        data = np.ma.stack(data)
    if np.ma.isMA(data):
        return np.where(np.ma.getmaskarray(data), np.nan, floats(np.ma.getdata(data)))
    try:
        values = (
            data.to_numpy(na_value=np.nan)
            if is_pandas(data) and data.isna().any(axis=None)
            else np.asarray(data)
        )
    except RuntimeError as error:
        if "grad" not in str(error):
            raise
        raise TypeError(
            "it is a tensor that requires a gradient, and kaspe needs none. Call .detach() on it"
        ) from None
    if values.dtype.kind in "cmM":
        raise TypeError(f"it holds {'complex numbers' if values.dtype.kind == 'c' else 'times'}")
    return np.asarray(values, dtype=float)


def real_array(result: Any, function: str) -> Array:
    """What a user's function returned, as floats."""
    if result is None:
        raise KaspeError(f"{function} returned None. End it with a return statement.")
    try:
        return floats(result)
    except (TypeError, ValueError) as error:
        raise KaspeError(
            f"{function} must return a rectangular array of real numbers: {error}"
        ) from None
