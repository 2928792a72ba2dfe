"""Apply a user's summary function, and check what it returns."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kaspe.arrays import Array, ArrayFunction, is_pandas, real_array
from kaspe.errors import KaspeError, user_traceback


def summarise(
    summary: ArrayFunction | None, y: Array, k: int | None = None, view: ArrayFunction = np.asarray
) -> Array:
    """n records → (n, k). Invalid data sets stay invalid, and the summary never sees them."""
    seen = view(y)
    flat = seen.reshape(len(y), math.prod(seen.shape[1:]))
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
        shape = f"of shape {y[rows].shape}, one data set in each row"
        given = shape if seen is y else f"of {len(rows)} simulations, as the simulator gives them"
        raise KaspeError(f"The summary failed on data {given}.\n{user_traceback(error)}") from None
    s = real_array(result, "The summary")
    if s.shape[:1] != rows.shape or not s.size or k not in (None, s[0].size):
        raise KaspeError(
            f"The summary returned shape {s.shape} for {len(rows)} data sets. Return one row for "
            "each, always of one length: np.column_stack joins several statistics."
        )
    summaries = np.full((len(y), s[0].size), np.nan)
    summaries[rows] = s.reshape(len(s), -1)
    return summaries


def without(result: Any, set_aside: Sequence[int]) -> Any:
    """What a summary function returned, as a table, less the entries that are set aside."""
    if isinstance(result, Mapping):
        result = np.column_stack([np.reshape(x, (len(x), -1)) for x in result.values()])
    return np.delete(np.reshape(result, (len(result), -1)), set_aside, 1) if set_aside else result


def names_of(result: Any) -> list[str]:
    """Of the entries that a summary function returned. A dict or a DataFrame names them."""
    if not (isinstance(result, Mapping) or (is_pandas(result) and result.ndim == 2)):
        return [f"summary {j + 1}" for j in range(np.size(result) // len(result))]
    sizes = {str(name): np.size(x) // len(x) for name, x in result.items()}
    return [name + f" {j + 1}" * (size > 1) for name, size in sizes.items() for j in range(size)]


def observed_summary(
    summary: ArrayFunction | None, observed: Array, view: ArrayFunction = np.asarray
) -> Array:
    """`observed` is a batch of one record."""
    s = summarise(summary, observed, None, view)[0]
    if not np.isfinite(s).all():
        raise KaspeError(
            f"Summary {np.flatnonzero(~np.isfinite(s))[0] + 1} of the observed data is not finite. "
            "Change the summary so that it is defined there: log1p in place of log, for example, "
            "or np.nanmean where there are gaps."
        )
    return s


def check_batching(
    summary: ArrayFunction | None, y: Array, example: Array, view: ArrayFunction = np.asarray
) -> None:
    """A summary that mixes data sets, as a mean over the wrong axis does, would go unnoticed."""
    observed = observed_summary(summary, y, view)
    together = summarise(summary, np.concatenate([y, example, y]), len(observed), view)[[0, -1]]
    if not np.allclose(together, observed, rtol=1e-4, atol=1e-6 * np.abs(observed).max()):
        raise KaspeError(
            "The summary of the observed data changes with the other data sets in its batch. "
            "Make each row of the result depend on the same row of y alone: look for a missing "
            "axis=1, or randomness."
        )
