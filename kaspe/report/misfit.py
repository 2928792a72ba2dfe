"""The table of misfit, as a DataFrame and as a CSV file."""

from typing import TYPE_CHECKING, Any

from kaspe.data.index import DATE, TEXT, Level
from kaspe.diagnostics.misfit_table import Misfit

if TYPE_CHECKING:
    from pandas import DataFrame, Index

COLUMNS = "observed", "low", "high", "p", "flagged"


def misfit_frame(misfit: Misfit) -> "DataFrame":
    import pandas as pd

    levels = list(map(typed, misfit.index))
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    return pd.DataFrame({name: getattr(misfit, name) for name in COLUMNS}, index=index)


def misfit_rows(misfit: Misfit) -> list[list[Any]]:
    """misfit.csv, with its header. A figure that is unknown is left empty."""
    columns = [(x.labels if x.kind in (TEXT, DATE) else typed(x)).tolist() for x in misfit.index]
    columns += [[x if x == x else "" for x in getattr(misfit, name).tolist()] for name in COLUMNS]
    return [[*(x.name for x in misfit.index), *COLUMNS], *map(list, zip(*columns, strict=True))]


def typed(level: Level) -> "Index":
    import pandas as pd

    labels = pd.Index(level.labels.tolist(), name=level.name)
    if level.kind == DATE:
        return pd.to_datetime(labels, format="ISO8601")
    return labels if level.kind == TEXT else pd.to_numeric(labels)
