"""Find the times beside the data: in a column that was left out, in the header, or on an axis."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from kaspe.arrays import Array
from kaspe.data.labels import plain
from kaspe.readers.data import dates
from kaspe.readers.data.cells import CLOCK, is_gap, rough_numbers
from kaspe.readers.data.dates import DAY, FEWEST_READ
from kaspe.readers.data.frames import Frame
from kaspe.readers.data.times import Times

# Each unit's names, and its usual length in seconds.
UNITS = {
    "year": ("year|yr|jahr|année|año", 365.25 * DAY),
    "quarter": ("quarter|qtr", 365.25 * DAY / 4),
    "month": ("month|monat|mois|mes", 365.25 * DAY / 12),
    "week": ("week|wk|woche|semaine|semana", 7 * DAY),
    "day": ("day|doy|weekday|tag|jour|día", DAY),
    "hour": ("hour|hr|stunde|heure|hora", 3600),
    "minute": ("minute", 60),
    "second": ("second|sec", 1),
}
WORD = "|".join(names for names, _ in UNITS.values()) + (
    "|t|time|timestamp|timepoint|timestep|step|tick|period|generation|date|datetime|zeit|datum|"
    "temps|tiempo|fecha"
)
NAME = re.compile(rf"({WORD})s?( ?[(\[].*|[ _.](m?s|sec|min|h|hours|d|days|utc))?")
COUNTDOWN = re.compile(r"\b(ago|before|bp|bce?|left|remaining|until|to)\b")
CYCLES = {"quarter": 4, "month": 12, "week": 52, "day": 7, "hour": 24, "minute": 60}
MOST_COLUMNS = 30  # that are looked at


def times_beside(frame: Frame, data: Collection[int]) -> Times | None:
    others = sorted(set(range(frame.width)) - set(data))[:MOST_COLUMNS]
    names = frame.names if frame.headers else [*frame.index_names, *frame.names[frame.row_names :]]
    if 0 in others and (not frame.headers or frame.row_names) and _are_years(frame.cells[:, 0]):
        names = ["year" if names[0] in ("index", "column 1") else names[0], *names[1:]]
    return times_among((names[j], frame.cells[:, j]) for j in others)


def _are_years(texts: Iterable[str]) -> bool:
    return all(re.fullmatch(r"(1[89]|20)\d\d", text) for text in texts)


def times_in_header(names: Sequence[str]) -> Times | None:
    """Of a table with a column for each date or year."""
    times = times_among([("year" if _are_years(names) else "header", np.array(names, object))])
    return replace(times, axis=1) if times and times.complete else None


def times_among(columns: Iterable[tuple[str, Array]]) -> Times | None:
    """Of named columns of text. Several may give the time together, as year and month do."""
    found = [times for name, cells in columns if len(cells) > 1 and (times := _read(name, cells))]
    if not found:
        return None
    best = max(found, key=lambda times: (_distinct(times), times.dated))
    joined = _joined(found) if _distinct(best) < len(best) or len(found) > 1 else None
    if joined and _distinct(joined) >= _distinct(best) and not best.can_be_plotted:
        best = joined
    return _unwrapped(best) if _distinct(best) > 1 else None


def names_a_time(name: str) -> bool:
    return bool(NAME.fullmatch(plain(name)))


def _distinct(times: Times) -> int:
    return len(np.unique(times.known.values))


def _words(name: str) -> str:
    return plain(re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name))


def _unit(name: str) -> str | None:
    words = _words(name)
    return next(
        (u for u, (names, _) in UNITS.items() if re.search(rf"\b({names})s?\b", words)), None
    )


def _read(name: str, cells: Array) -> Times | None:
    first = plain(next((cell for cell in cells if not is_gap(cell)), ""))
    words = _words(name)
    mentions_time = re.search(rf"\b({WORD})s?\b", words) and not COUNTDOWN.search(words)
    is_plain_number = re.fullmatch(r"[-+]?[\d.,]+(e[-+]?\d+)?", first) and first.count(".") < 2
    compact = mentions_time and re.fullmatch(r"(19|20)\d\d[01]\d([0-3]\d)?", first)
    if (compact or not is_plain_number) and (times := _dates(name, cells, bool(mentions_time))):
        return times
    if label := re.fullmatch(rf"(({WORD}|[dw])[ _-]?)\d+", first):  # day 1, or t10
        if not (mentions_time or len(label[2]) > 1 or name == "header"):
            return None  # D1 and T2 may well be plots or treatments
        values = rough_numbers([plain(cell).removeprefix(label[1]) for cell in cells])
    elif not mentions_time:
        return None
    elif is_plain_number:
        values = rough_numbers(cells)
    else:
        values = _from_words(list(map(plain, cells)), _unit(name))
    if np.isfinite(values).mean() < FEWEST_READ:
        return None
    times = Times(name, values, cells, exact=bool(is_plain_number or label))
    # A name such as reaction_time is not enough: its values must also look like those of an axis.
    steps = np.diff(np.unique(times.known.values))
    regular = len(steps) > 2 and (np.allclose(steps, steps[0]) or times.can_be_plotted)
    return times if label or names_a_time(name) or regular else None


def _dates(name: str, cells: Array, mentions_time: bool) -> Times | None:
    if not (mentions_time or re.search(r"\d{4}|\d\W\d+\W\d|[^\W\d]{3}", "  ".join(cells[:3]))):
        return None  # 1-2 and 3/4 may be ranges or fractions
    if not (found := [Times(name, x, cells, dated=True) for x in dates.possible_dates(cells)]):
        return None
    if dates.lacks_year(found[0].known.texts[0]):  # then January may follow December
        found = [replace(t, values=_unwrap(t.values, 365 * DAY), exact=False) for t in found]
    scores = [_disorder(times) for times in found]
    best, *rivals = (t for t, score in zip(found, scores, strict=True) if score == min(scores))
    agree = all(np.array_equal(best.values, rival.values, equal_nan=True) for rival in rivals)
    return replace(best, exact=best.exact and agree)


def _disorder(times: Times) -> tuple[int, int]:
    """Of day first and month first, the one that keeps the rows in order is meant."""
    steps = np.diff(times.known.values)
    sizes = np.abs(steps[steps != 0])
    long = np.sum(sizes > 1.5 * sizes.min(initial=np.inf))
    return int(min(np.sum(steps > 0), np.sum(steps < 0))), int(long)


def _from_words(texts: list[str], unit: str | None) -> Array:
    """Times of day, durations, or the names of months or of weekdays."""
    if unit in ("month", "day") and texts[0].isalpha():
        number = dates.month_number if unit == "month" else dates.weekday_number
        return np.array(list(map(number, texts)), float)
    if CLOCK.search(texts[0]):
        parts = map(dates.time_of_day, texts)  # pandas writes 2 days 01:30:00
        return np.array([t + DAY * int(re.sub(r"\D", "", days) or 0) for days, t in parts])
    return rough_numbers([text.removeprefix("q") for text in texts])


def _joined(found: list[Times]) -> Times | None:
    """A date and a time of day, or a column for each of several units."""
    clocks = [t for t in found if not t.dated and CLOCK.search(t.texts[0])]
    by_unit = {_unit(t.name): t for t in found if not t.dated and not CLOCK.search(t.texts[0])}
    used = [t for t in found if t.dated][:1]
    if used:
        values, units = used[0].values, ["hour", "minute", "second"]
    elif {"year", "month"} <= by_unit.keys():
        used, units = [by_unit["year"], by_unit["month"]], ["day", "hour", "minute", "second"]
        months = 12 * (used[0].values - 1970) + used[1].values - 1
        values = dates.seconds_of(np.nan_to_num(months).astype("int").astype("datetime64[M]"))
        values = np.where(np.isfinite(months), values, np.nan) - DAY * ("day" in by_unit)
    else:
        values, units = np.zeros(len(found[0])), list(UNITS)
    dated = bool(used)
    for unit in (unit for unit in units if unit in by_unit):
        used, values = [*used, by_unit[unit]], values + by_unit[unit].values * UNITS[unit][1]
    for clock in clocks[:1]:
        used, values = [*used, clock], values + clock.values
    if len(used) < 2 or np.isfinite(values).mean() < FEWEST_READ:
        return None
    texts = np.array(list(map(" ".join, zip(*(t.texts for t in used), strict=True))), object)
    exact = dated and (used[0].exact or not used[0].dated)
    return Times(", ".join(t.name for t in used), values, texts, dated, exact)


def _unwrapped(times: Times) -> Times:
    """January follows December, and 0:00 follows 23:00."""
    cycle = DAY if CLOCK.search(times.texts[0]) else CYCLES.get(_unit(times.name) or "")
    if times.dated or not cycle or times.can_be_plotted or not np.ptp(times.values) < cycle:
        return times
    unwrapped = replace(times, values=_unwrap(times.values, cycle))
    steps = np.abs(np.diff(unwrapped.values))
    runs_on = unwrapped.can_be_plotted or not times.exact
    return replace(unwrapped, exact=False) if runs_on and steps.max() <= cycle * 3 / 7 else times


def _unwrap(values: Array, cycle: float) -> Array:
    return np.unwrap(values, period=cycle) if np.isfinite(values).all() else values
