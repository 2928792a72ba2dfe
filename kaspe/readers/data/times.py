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

DAY = 86_400  # seconds
# From the longest to the shortest, with how many of each make up a cycle.
UNITS = {
    "year|yr|jahr|année|año": [], "quarter|qtr": [4], "month|monat|mois|mes": [12],
    "week|wk|woche|semaine|semana": [52], "day|doy|weekday|tag|jour|día": [7, 31, 365],
    "date|datetime|datum|fecha": [], "hour|hr|stunde|heure|hora": [24], "minute": [60],
    "second|sec|t|time|timestamp|timepoint|timestep|step|tick|period|generation|zeit|temps": [],
}  # fmt: skip
WORD = "|".join(UNITS)
NAME = re.compile(rf"({WORD})s?( ?[(\[].*|[ _.](m?s|sec|min|h|hours|d|days|utc))?")
COUNTDOWN = re.compile(r"\b(ago|before|bp|bce?|left|remaining|until|to)\b")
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
    def can_be_plotted(self) -> bool:
        return self.exact and not self.turns and self.distinct == len(self)


def names_a_time(name: str) -> bool:
    return bool(NAME.fullmatch(plain(name)))


def times_among(columns: Iterable[tuple[str, Array]]) -> Times | None:
    """Of named columns of text. Several may give the time together, as year and month do."""
    found = [times for name, texts in columns if len(texts) > 1 and (times := _read(name, texts))]
    if not found:
        return None
    best = max(found, key=lambda times: (times.distinct, times.dated))
    if len(found) > 1 and not best.can_be_plotted:
        found.sort(key=lambda times: (not times.dated, _unit(times.name)))
        together = np.column_stack([times.values for times in found])
        ranks = np.unique(together, axis=0, return_inverse=True)[1].ravel()
        texts = np.array(list(map(" ".join, zip(*(x.texts for x in found), strict=True))), object)
        values = np.where(np.isfinite(together).all(1), ranks, np.nan)
        best = Times(", ".join(times.name for times in found), values, texts, exact=False)
    return _unwrapped(best) if best.distinct > 1 else None


def _words(name: str) -> str:
    return plain(re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name))


def _unit(name: str) -> int:
    """Its place among the units, or their number if the name has none."""
    words = "" if COUNTDOWN.search(_words(name)) else _words(name)
    return next((k for k, x in enumerate(UNITS) if re.search(rf"\b({x})s?\b", words)), len(UNITS))


def _read(name: str, texts: Array) -> Times | None:
    first, named = plain(next(filter(None, texts), "")), _unit(name) < len(UNITS)
    compact = named and re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", first)
    if cell.is_number(first) and not compact:
        years = not name and all(re.fullmatch(r"(1[89]|20)\d\d", text) for text in texts)
        values = (
            cell.numbers(texts, cell.shown_decimal(texts[:99]) or ".")
            if named or years
            else texts[:0]
        )
        found = [Times(name or "year", values, texts)]
    else:
        found = _dates(name, texts) if compact or DATE.search(first) or named else []
        if named or re.fullmatch(rf"(?!t\d)({WORD})[ _-]?\d+|\d{{4}}\W?[qw]\d+", first):
            found.append(Times(name, np.array(list(map(_position, texts))), texts, exact=False))
    found = [x for x in found if len(x) and np.isfinite(x.values).mean() >= FEWEST_READ]
    if not (found and (times := found[0])):
        return None
    # A name such as reaction_time is not enough: its values must also look like those of an axis.
    steps = np.diff(np.unique(times.known.values))
    regular = len(steps) > 2 and (np.allclose(steps, steps[0]) or not times.turns)
    return times if regular or names_a_time(times.name) or not cell.is_number(first) else None


def _dates(name: str, texts: Array) -> list[Times]:
    """Of day first and month first, the one that keeps the rows in order is meant."""
    import pandas as pd

    first, spelled = next(filter(None, texts), ""), pd.Series(texts, dtype=object)
    if cell.CLOCK.fullmatch(first):
        return []
    for foreign, english in IN_ENGLISH.items() if re.search(r"[^\W\d]{3}", first) else ():
        spelled = spelled.str.replace(rf"(?i)\b({foreign})[^\W\d]*", english, regex=True)
    found = []
    for dayfirst in [False] if re.match(r"\d{4}", first) else [True, False]:
        with warnings.catch_warnings(action="ignore"):
            dates = pd.to_datetime(spelled, "coerce", dayfirst, utc=True, format="mixed")
        seconds = (dates.to_numpy("datetime64[us]") - np.datetime64(0, "s")) / np.timedelta64(
            1, "s"
        )
        found.append(
            Times(name or "date", seconds, texts, dated=True, exact=dates.dt.year.min() > 1)
        )
    scores = [(_unwrapped(x).turns, _spread(np.diff(x.known.values))) for x in found]
    best, *rivals = (x for x, score in zip(found, scores, strict=True) if score == min(scores))
    agree = all(np.array_equal(best.values, rival.values, equal_nan=True) for rival in rivals)
    return [replace(best, exact=best.exact and agree)]


def _spread(steps: Array) -> int:
    sizes = np.abs(steps[steps != 0])
    return int(np.sum(sizes > 1.5 * sizes.min(initial=np.inf)))


def _position(text: str) -> float:
    """Of a weekday, or by the numbers in a text such as `week 8`, `2024-W10` or `23:30`."""
    if text[:3].lower() in WEEKDAYS:
        return WEEKDAYS.index(text[:3].lower())
    parts = [float(x) for x in re.findall(r"(?:^-)?\d+(?:\.\d+)?", text)]
    return float(np.polyval(parts, 60)) if parts else np.nan


def _unwrapped(times: Times) -> Times:
    """January follows December, and 0:00 follows 23:00."""
    cycles = [*UNITS.values(), []][_unit(times.name)]
    if cell.CLOCK.fullmatch(times.texts[0]):
        cycles = [24 * 60 ** times.texts[0].count(":")]
    if times.dated:
        cycles = [] if times.exact else [365 * DAY]
    for cycle in cycles if times.turns and list(times.texts) != sorted(times.texts) else ():
        running = replace(times, values=np.unwrap(times.values, period=cycle), exact=False)
        short = np.ptp(times.values) < cycle and abs(np.diff(running.values)).max() < cycle / 2.3
        if short and not running.turns:
            return running
    return times
