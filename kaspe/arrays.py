"""Arrays. Shapes use n draws, d parameters, k summaries and L mixture components."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kaspe.errors import KaspeError

Array = NDArray[Any]
ArrayFunction = Callable[[Array], Array]


def map_rows(function: ArrayFunction, x: Array, rows: int | None = None) -> Array:
    """`function(x)`, a few rows at a time, so that its intermediates stay small."""
    rows = rows or max(1, 200_000 // max(1, x[:1].size))
    first = function(x[:rows])
    result = np.empty((len(x), *first.shape[1:]), first.dtype)
    result[:rows] = first
    for start in range(rows, len(x), rows):
        result[start : start + rows] = function(x[start : start + rows])
    return result


def real_array(result: Any, function: str) -> Array:
    """What a user's function returned, as floats."""
    try:
        if result is None or np.iscomplexobj(result):
            raise TypeError(f"it returned {'None' if result is None else 'complex numbers'}")
        return (
            np.ma.filled(result.astype(float), np.nan)
            if np.ma.isMA(result)
            else np.asarray(result, dtype=float)
        )
    except (TypeError, ValueError) as error:
        raise KaspeError(
            f"{function} must return a rectangular array of real numbers: {error}"
        ) from None
