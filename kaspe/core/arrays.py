"""Arrays. Shapes use n draws, d parameters, k summaries and L mixture components."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
