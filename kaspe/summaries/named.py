"""Apply a user's summary function, and check what it returns."""

import math

import numpy as np

from kaspe.arrays import Array, ArrayFunction, real_array
from kaspe.errors import KaspeError, user_traceback


def summarise(summary: ArrayFunction | None, y: Array, k: int | None = None) -> Array:
    """(n, ...) → (n, k). Invalid data sets stay invalid, and the summary never sees them."""
    flat = y.reshape(len(y), math.prod(y.shape[1:]))
    if summary is None:
        return flat
    valid = np.isfinite(flat).all(1)
    if not valid.any():
        return np.full((len(y), k or 1), np.nan)
    # Alone, a data set would let `squeeze` or a reduction over the wrong axis pass unnoticed.
    rows = np.resize(np.flatnonzero(valid), max(2, valid.sum()))
    try:
        result = summary(y[rows])
    except Exception as error:
        raise KaspeError(
            f"The summary failed on data of shape {y[rows].shape}, one data set in each row.\n"
            f"{user_traceback(error)}"
        ) from None
    s = real_array(result, "The summary")
    if s.shape[:1] != rows.shape or not s.size or k not in (None, s[0].size):
        raise KaspeError(
            f"The summary returned shape {s.shape} for {len(rows)} data sets. Return one row for "
            "each, always of one length: np.column_stack joins several statistics."
        )
    summaries = np.full((len(y), s[0].size), np.nan)
    summaries[rows] = s.reshape(len(s), -1)
    return summaries


def observed_summary(summary: ArrayFunction | None, observed: Array) -> Array:
    s = summarise(summary, observed[None])[0]
    if not np.isfinite(s).all():
        raise KaspeError(
            f"Summary {np.flatnonzero(~np.isfinite(s))[0] + 1} of the observed data is not finite. "
            "Change the summary so that it is defined there: log1p in place of log, for example."
        )
    return s


def check_batching(summary: ArrayFunction | None, y: Array, example: Array) -> None:
    """A summary that mixes data sets, as a mean over the wrong axis does, would go unnoticed."""
    observed = observed_summary(summary, y)
    together = summarise(summary, np.stack([y, *example, y]), len(observed))[[0, -1]]
    if not np.allclose(together, observed, rtol=1e-4, atol=1e-6 * np.abs(observed).max()):
        raise KaspeError(
            "The summary of the observed data changes with the other data sets in its batch. "
            "Make each row of the result depend on the same row of y alone: look for a missing "
            "axis=1, or randomness."
        )
