"""The unobserved outputs as tables, with a row for each value. Values are counted from 0."""

from collections import ChainMap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kaspe.analyses.unobserved.marginals import Marginals

if TYPE_CHECKING:
    from pandas import DataFrame


def frame(output: Marginals) -> "DataFrame":
    """An output with several axes gets a level of the index for each."""
    import pandas as pd

    shape = output.mean.shape
    index = pd.MultiIndex.from_product(list(map(range, shape))) if len(shape) > 1 else None
    return pd.DataFrame(output.columns(), index=index)


def csv_rows(outputs: Sequence[Marginals]) -> list[list[Any]]:
    """unobserved.csv, with its header. An index on several axes is written as in "3 1"."""
    tables = [output.columns() for output in outputs]
    names = list(ChainMap(*reversed(tables)))
    rows: list[list[Any]] = [["output", "index", *names]]
    for output, table in zip(outputs, tables, strict=True):
        values = np.column_stack([table.get(x, np.zeros(output.mean.size)) for x in names])
        for index, own in zip(np.ndindex(output.mean.shape), values.tolist(), strict=True):
            rows.append([output.name, " ".join(map(str, index)), *own])
    return rows
