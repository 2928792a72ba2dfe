"""Checks of one data set against the model, by its learned likelihood."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from kaspe.arrays import Array
from kaspe.diagnostics.model import RARE
from kaspe.diagnostics.verdict import Check, listing
from kaspe.method.evaluate.metrics import largest_gaps

GAP = 0.08
OUTLYING = 5.0  # nats, by which data must be less likely than chance would make them
MEND = "The simulator may lack a feature of the data, such as lapses or outliers: extend it."


def check_values(table: Array, unseen: Array, labels: Sequence[str]) -> Check:
    if not unseen.any():
        return Check("prior_data_conflict", "ok", "The model produces values like the observed.")
    values = [f"{labels[j]} = {table[i, j]:.6g}" for i, j in np.argwhere(unseen)]
    return Check(
        "prior_data_conflict",
        "failed",
        f"Prior–data conflict: no simulated row has anything like "
        f"{listing(list(dict.fromkeys(values)), 3)}. Check the units, the order of the columns and "
        "how choices are numbered; then remove those rows, or widen the prior.",
    )


def check_rows(
    table: Array, replicas: Array, terms: Array, labels: Sequence[str], tests: int
) -> Check:
    """`terms` are the log predictive densities of the table's rows, and then of each replica's.

    `tests` is the number of data sets that one verdict rests on.
    """
    name, (own, others) = "posterior_predictive", (terms[0], terms[1:])
    size = (1 / own.size + 1 / others.size) ** -0.5
    simulated = np.column_stack([np.vstack(list(replicas)), others.ravel()])
    gaps = largest_gaps(np.column_stack([table, own]), simulated)
    unlike = (gaps > GAP) & (special.kolmogorov(gaps * size) < RARE / len(gaps) / tests)
    # One odd subject can widen the noise of all. The others then look too good, through no fault.
    if unlike.any() and (tests == 1 or own.mean() < np.nanmean(others)):
        where = [f"the spread of {x}" for x in labels[: table.shape[1]]]
        where.append("how closely they follow the model")
        what = listing([where[j] for j in np.flatnonzero(unlike)])
        text = f"The rows differ from those that the posterior predicts, in {what}."
        return Check(name, "warning", f"{text} {MEND}")
    spread = np.sqrt(np.nanvar(others, axis=0, ddof=1).sum())
    return check_likelihood(own.sum(), np.nanmean(others, axis=0).sum(), spread, tests)


def check_likelihood(own: float, mean: float, spread: float, tests: int) -> Check:
    """A data set's log likelihood, against the mean and the deviation of its replicas'."""
    name = "posterior_predictive"
    if own < mean + special.ndtri(RARE / tests) * spread - OUTLYING:
        text = "The data are far less likely than those that the posterior predicts."
        return Check(name, "warning", f"{text} {MEND}")
    return Check(name, "ok", "The data look like those that the posterior predicts.")
