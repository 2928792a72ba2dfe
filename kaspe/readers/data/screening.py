"""Look over the chosen data for gaps, for codes that stand for gaps, and for their order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kaspe.arrays import Array
from kaspe.errors import KaspeError
from kaspe.readers.data.readings import Observed, Output
from kaspe.readers.data.sources import Handling
from kaspe.readers.data.times import Times

NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 10) for part in range(4)]
OTHERS = [-9, -9.9, -9.99, -88, -888, -8888, -777, -7777, -999.25, 888, 8888, 777, 7777]
USUAL_CODES = [*NINES, *np.negative(NINES), *OTHERS, -32768, -32767, 32767, 65535]
HUGE = 1e20  # and beyond, as climate models and rasters write
FAR = 5  # times the range of the other values; twice that for a code of one or two digits
UNEVEN = 1.45  # the ratio of two steps. Months, and the jitter of a logger's clock, stay below it
BY_POSITION = "Rows are matched to the simulator's by position, so it must use the same times."


def screened(observed: Observed, handling: Handling, output: Output | None) -> Observed:
    observed = _with_gaps(observed, handling, output)
    observed = observed.remarking(*remarks_on_codes(observed.values, "The data hold"))
    for times in observed.along if not output or output.ordered else ():
        observed = _in_order(observed, times, handling.order)
    if handling.order == "sort" and not observed.times and len(observed.values) > 1:
        return observed.noting("Found no times to sort by.")
    return observed


def _with_gaps(observed: Observed, handling: Handling, output: Output | None) -> Observed:
    if (coded := holds(observed.values, handling.na_values)).any():
        observed = replace(observed, values=np.where(coded, np.nan, observed.values))
        observed = observed.noting(f"Took {coded.sum()} of them for missing, as na_values says.")
    if not (gaps := np.isnan(observed.values)).any():
        return observed
    row, column = np.argwhere(gaps.reshape(len(gaps), -1))[0] + 1
    place = observed.first_gap or f"{observed.source}, row {row}, column {column} of the data"
    if output and output.makes_gaps():
        raise KaspeError(
            f"{place}: the value is missing, and the simulator gives NaN for some values too. So "
            "these gaps are outcomes, such as no response, and they tell of the parameters. Write "
            "such an outcome as a number that cannot occur otherwise, such as -1 or the deadline, "
            "in the data and in the simulator alike."
        )
    if handling.missing != "skip":
        raise KaspeError(
            f"{place}: the value is missing. Fill it in. Or, if its being missing says nothing "
            "about the parameters, leave it out of the simulations too with missing: skip."
        )
    return observed.noting(f"Left out {gaps.sum():,} missing of {gaps.size:,} values.")


def holds(values: Array, codes: Sequence[float | str]) -> Array:
    """In single precision too, which stores −999.9 as −999.90002."""
    numbers = [code for code in codes if not isinstance(code, str)]
    return np.isin(values, np.append(numbers, np.clip(numbers, -3e38, 3e38).astype(np.float32)))


def remarks_on_codes(values: Array, holder: str) -> list[str]:
    """On the usual codes for a missing value that lie far from the other values of their column."""
    table = values.reshape(len(values), -1) if len(values) > 3 else values.reshape(-1, 1)
    marked, codes = holds(table, USUAL_CODES) | (np.abs(table) >= HUGE), set[float]()
    for j in np.flatnonzero(marked.any(0))[:1000]:
        if len(others := table[~marked[:, j] & np.isfinite(table[:, j]), j]) > 1:
            low, high = others.min(), others.max()
            for code in np.unique(table[marked[:, j], j]).tolist():
                limit = FAR * (1 + (abs(code) < 100)) * (high - low or abs(high))
                if max(low - code, code - high) > limit or (code <= -99 and low >= 0):
                    codes.add(code)
    texts = ", ".join(repr(code).removesuffix(".0") for code in sorted(codes))
    mend = f"If that is a code for a missing value, set na_values: [{texts}] and missing: skip."
    return [f"{holder} {texts}, far from the other values. {mend}"] if codes else []


def _in_order(observed: Observed, times: Times, order: str) -> Observed:
    if order == "sort":
        if len(times.known) < len(times):
            raise KaspeError(f"{observed.source} cannot be sorted. {_irregular(times)[-1]}")
        places = np.argsort(times.values, kind="stable")
        times, observed = times[places], observed.taking(places, times.axis)
        observed = observed.noting(f"Sorted by {times.name!r}, {_span(times)}.")
    known, name = times.known, repr(times.name)
    # A step back to the first time starts another series, as for one site after another.
    steps = np.diff(known.values) * (known.values[1:] != known.values[0])
    fault = ""
    if np.sum(steps < 0) > 2 * np.sum(steps > 0):
        # Two numbers that fall may well do so by chance.
        fault = f"run backwards: {name} goes {_span(known)}" * (len(known) > 2 or times.dated)
    elif len(falls := np.flatnonzero(steps < 0)):
        earlier, later = known.texts[falls[0] :][:2]
        as_text = ", as when they are sorted as text" * known.is_sorted_as_text
        fault = f"are out of order{as_text}: in {name}, {later} comes after {earlier}"
    fault = fault and f"The {'columns' if times.axis else 'rows'} of {observed.source} {fault}."
    if fault and order == "check":
        raise KaspeError(
            f"{fault} They are matched to the simulator's by position, so a trend would come out "
            "wrong. To put the earliest first, set order: sort. If the simulator has this order "
            "too, or the order does not matter, set order: keep. Either goes in observed: "
            "{file: ..., order: ...}, or is a keyword of kaspe.infer."
        )
    observed, found = replace(observed, times=observed.times or {"": times}), _irregular(times)
    if order == "keep":
        return observed.noting(" ".join([fault, *found]).strip())
    return observed.remarking(" ".join([*found, BY_POSITION])) if found else observed


def _span(times: Times) -> str:
    return f"from {times.texts[0]} to {times.texts[-1]}"


def _irregular(times: Times) -> list[str]:
    """A sentence for each way in which the times are not evenly spaced."""
    known, name, found = times.known, repr(times.name), []
    distinct, firsts, counts = np.unique(known.values, return_index=True, return_counts=True)
    if len(distinct) < len(known):
        most = counts.argmax()
        found.append(f"{name} has repeats: {known.texts[firsts[most]]} comes {counts[most]} times.")
    steps = np.diff(distinct)
    if len(known) < len(times):
        unread = times.texts[~np.isfinite(times.values)]
        found.append(f"{name} cannot be read in {len(unread)} row(s), as in {str(unread[0])!r}.")
    elif (times.exact or times.dated) and (long := steps > UNEVEN * steps.min()).any():
        how = "is unevenly spaced: its longest step is" if long.mean() > 0.5 else "has a gap,"
        found.append(f"{name} {how} {_span(known[firsts[steps.argmax() :][:2]])}.")
    return found
