"""When the rows were observed. The simulator never sees that: it is read only to be checked."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from kaspe.arrays import Array
from kaspe.data.labels import plain
from kaspe.readers.data import cells as cell
from kaspe.readers.data.names import (
    TIME_WORD,
    UNITS_OF_TIME,
    names_a_time,
    names_an_index,
    unit_of_time,
)

DAY, SECOND = 86_400, np.timedelta64(1, "s")
IN_ENGLISH = {
    "jän|ene|janv": "jan", "fév": "feb", "mär|mrz|mar[sz]": "mar", "avr|abr": "apr",
    "mai|mayo": "may", "juin|juni": "jun", "juil|juli": "jul", "aoû|ago": "aug", "okt": "oct",
    "dez|déc|dic": "dec", "febr": "feb", "sept": "sep", "nove": "nov", "octo|octu": "oct",
}  # fmt: skip
WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DATE = re.compile(r"\d+([-/.])\d+\1\d|\d{4}[-/]\d|\d[-/]\d{4}|\d\W*[a-zäéû]{3}|[a-zäéû]{3}\W+\d")
FEWEST_READ = 0.8  # of a column's cells, for it to be one of times


class TimeAxis(TypedDict):
    """What a figure needs of the times."""

    name: str
    values: list[float]
    dated: bool


@dataclass(frozen=True)
class Times:
    name: str
    values: Array  # NaN where one cannot be read. Dates are in seconds since 1970
    texts: Array  # as they were written
    dated: bool = False
    exact: bool = True  # if not, as when day and month may be swapped, only their order counts
    axis: int = 0  # of the data, along which they run

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Array | slice) -> "Times":
        return replace(self, values=self.values[rows], texts=self.texts[rows])

    @property
    def known(self) -> "Times":
        return self[np.isfinite(self.values)]

    @property
    def distinct(self) -> int:
        return len(np.unique(self.known.values))

    @property
    def turns(self) -> int:
        """The steps that go against the others."""
        steps = np.diff(self.known.values)
        return int(min(np.sum(steps > 0), np.sum(steps < 0)))

    @property
    def is_sorted_as_text(self) -> bool:
        return list(self.texts) == sorted(self.texts)

    @property
    def can_be_plotted(self) -> bool:
        return self.exact and not self.turns and self.distinct == len(self)


def times_among(columns: Iterable[tuple[str, Array]]) -> Times | None:
    """Of named columns of text. Several may give the time together, as year and month do."""
    found = [times for name, texts in columns if len(texts) > 1 and (times := _read(name, texts))]
    if not found:
        return None
    best = max(found, key=lambda times: (times.distinct, times.dated))
    if len(found) > 1 and not best.can_be_plotted:
        found.sort(key=lambda times: (not times.dated, unit_of_time(times.name) or 0))
        together = np.column_stack([times.values for times in found])
        ranks = np.unique(together, axis=0, return_inverse=True)[1].ravel()
        texts = np.array(list(map(" ".join, zip(*(x.texts for x in found), strict=True))), object)
        values = np.where(np.isfinite(together).all(1), ranks, np.nan)
        best = Times(", ".join(times.name for times in found), values, texts, exact=False)
    return _unwrapped(best) if best.distinct > 1 else None


def _read(name: str, texts: Array) -> Times | None:
    first, named = plain(next(filter(None, texts), "")), unit_of_time(name) is not None
    is_compact_date = named and re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", first)
    if cell.is_number(first) and not is_compact_date:
        found = [_numbers(name, texts)]
    else:
        labelled = re.fullmatch(
            rf"(?!t\d)({TIME_WORD})[ _-]?\d+|\d{{4}}\W?[qw]\d+|q\d\W\d{{4}}", first
        )
        found = [_dates(name, texts) if named or DATE.search(first) else None]
        found += [_durations(name, texts), _ordinals(name, texts)] if named or labelled else []
    return next((x for x in found if x and np.isfinite(x.values).mean() >= FEWEST_READ), None)


def _numbers(name: str, texts: Array) -> Times | None:
    if not name and all(re.fullmatch(r"(1[89]|20)\d\d", text) for text in texts):
        name = "year"
    times = Times(
        name or "index", cell.numbers(texts.tolist(), cell.shown_decimal(texts[:99]) or "."), texts
    )
    if names_a_time(name):
        return times
    # A name such as reaction_time is not enough: the values must also look like those of an axis.
    steps = np.diff(np.unique(times.known.values))
    regular = len(steps) > 2 and (np.allclose(steps, steps[0]) or not times.turns)
    is_label = bool(name) and names_an_index(name)  # subjects may well be sorted as text
    as_text = len(steps) > 2 and times.turns and times.is_sorted_as_text and not is_label
    return times if as_text or (regular and unit_of_time(name) is not None) else None


def _dates(name: str, texts: Array) -> Times | None:
    """Of day first and month first, the one that keeps the rows in order is meant."""
    import pandas as pd

    first, spelled = next(filter(None, texts), ""), pd.Series(texts, dtype=object)
    if cell.CLOCK.fullmatch(first) or cell.unit_of(first):
        return None
    for foreign, english in IN_ENGLISH.items() if re.search(r"[^\W\d]{3}", first) else ():
        spelled = spelled.str.replace(rf"(?i)\b({foreign})[^\W\d]*", english, regex=True)
    found = []
    for dayfirst in [False] if re.match(r"\d{4}", first) else [True, False]:
        with warnings.catch_warnings(action="ignore"):
            dates = pd.to_datetime(spelled, "coerce", dayfirst, utc=True, format="mixed")
        seconds = (dates.to_numpy("datetime64[us]") - np.datetime64(0, "s")) / SECOND
        found.append(Times(name or "date", seconds, texts, True, exact=dates.dt.year.min() > 1))
    scores = [(_unwrapped(x).turns, _long_steps(x)) for x in found]
    best, *rivals = (x for x, score in zip(found, scores, strict=True) if score == min(scores))
    agree = all(np.array_equal(best.values, rival.values, equal_nan=True) for rival in rivals)
    return replace(best, exact=best.exact and agree)


def _long_steps(times: Times) -> int:
    sizes = np.abs(np.diff(times.known.values))
    return int(np.sum(sizes > 1.5 * sizes[sizes > 0].min(initial=np.inf)))


def _durations(name: str, texts: Array) -> Times | None:
    """Such as 30 min, 2 days 01:30:00, or the time of day 23:30."""
    import pandas as pd

    if not re.search("[a-z:]", texts[0]) or len({text.count(":") for text in texts if text}) > 1:
        return None
    spelled = [re.sub(r"^\d+:\d\d$", r"\g<0>:00", text) for text in texts]
    with warnings.catch_warnings(action="ignore"):
        return Times(
            name, pd.to_timedelta(spelled, errors="coerce").to_numpy() / SECOND, texts, exact=False
        )


def _ordinals(name: str, texts: Array) -> Times | None:
    """Weekdays, or texts that differ only in their numbers: week 8, 2024-W10, Q1 2024."""
    if all(text[:3].lower() in WEEKDAYS for text in texts):
        days = [WEEKDAYS.index(text[:3].lower()) for text in texts]
        return Times(name, np.array(days, float), texts, exact=False)
    if len({re.sub(r"\d+", "0", text) for text in texts}) > 1:
        return None
    numbers = np.array([re.findall(r"\d+", text) for text in texts], float)
    is_year = numbers.min(0) > 999
    if numbers.shape[1] != 1 + (is_year.sum() == 1 < len(is_year)):
        return None
    return Times(name, numbers @ np.where(is_year, 1000, 1), texts, exact=False)


def _unwrapped(times: Times) -> Times:
    """January follows December, and 0:00 follows 23:00."""
    cycles = [*UNITS_OF_TIME.values()][unit_of_time(times.name) or 0]
    if times.dated:
        cycles = [365 * DAY, 36_525 * DAY]  # without a year, or without a century
    elif cell.CLOCK.fullmatch(times.texts[0]):
        cycles = [DAY]
    elif times.texts[0][:3].lower() in WEEKDAYS:
        cycles = [7]
    is_whole = times.dated and re.search(r"\d{4}", times.texts[0])
    for cycle in cycles if times.turns and not (is_whole or times.is_sorted_as_text) else ():
        running = replace(times, values=np.unwrap(times.values, period=cycle), exact=False)
        short = np.ptp(times.values) < cycle and abs(np.diff(running.values)).max() < cycle / 2.3
        if short and not running.turns:
            return running
    return times
