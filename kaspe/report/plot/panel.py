"""One panel of the predictive figure. Steps can name it without importing matplotlib."""

from typing import NamedTuple

from kaspe.arrays import Array

MOST_SHOWN = 24  # of many data sets
MOST_IN_CORNER = 10  # parameters, whose pairs the joint figure shows


class Panel(NamedTuple):
    label: str
    replicas: Array  # (n, rows)
    observed: Array  # (rows,), with NaN in its gaps
    axis: str = "row"
    times: Array | None = None  # of the rows, as numbers or dates
    flagged: Array | None = None  # (rows,): the values that the model could not have made, or NaN
