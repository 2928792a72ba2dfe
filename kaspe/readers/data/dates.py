"""Read a column of dates, in whichever way they are written."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from kaspe.arrays import Array
from kaspe.data.labels import plain

DAY = 86_400  # seconds
# How the names begin in English, German, French and Spanish.
MONTHS = (
    "jan|jän|ene", "feb|fév", "mar|mär|mrz", "apr|avr|abr", "may|mai", "jun|juin", "jul|juil",
    "aug|aoû|ago", "sep", "oct|okt", "nov", "dec|dez|déc|dic",
)  # fmt: skip
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
TIME_OF_DAY = re.compile(
    r"[t ]*(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|([+-]\d\d):?(\d\d))?$"
)
# With single spaces between the fields. A month's name has become m1 to m12.
YEAR_LAST = ("%d %m %Y", "%m %d %Y"), ("%d %m %y", "%m %d %y", "%y %m %d")
LAYOUTS = (
    ("%Y %m %d",), *YEAR_LAST, ("%Y%m%d",), ("%Y %m",), ("%m %Y",), ("%Y%m",), ("%G w%V %u",),
    ("%d m%m %Y",), ("m%m %d %Y",), ("%Y m%m %d",), ("%d m%m %y",), ("m%m %Y",), ("%Y m%m",),
    ("%d m%m",), ("m%m %y", "m%m %d"), ("%d %m", "%m %d"),
)  # fmt: skip
FEWEST_READ = 0.8  # of a column's cells, for it to be one of dates


def month_number(word: str) -> float:
    return _number(MONTHS, word)


def weekday_number(word: str) -> float:
    return _number(WEEKDAYS, word)


def _number(names: Sequence[str], word: str) -> float:
    found = (i + 1 for i, name in enumerate(names) if re.fullmatch(rf"({name})[^\W\d]*\.?", word))
    return next(found, np.nan)


def time_of_day(text: str) -> tuple[str, float]:
    """The text before the time, and the time in seconds, which is NaN if there is none."""
    if not (found := TIME_OF_DAY.search(text)):
        return text, np.nan
    hour, minute, second, half, zone_hour, zone_minute = found.groups("")
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    hours, minutes = hours - int(zone_hour or 0), int(minute)
    minutes -= int(zone_hour[:1] + zone_minute or 0)
    return text[: found.start()], 3600 * hours + 60 * minutes + float(second.replace(",", ".") or 0)


def possible_dates(cells: Sequence[str] | Array) -> list[Array]:
    """In seconds since 1970, with NaN for what is no date. 01/02/2024 has two possibilities."""
    if all(re.match(r"\d{4}-\d\d-\d\d", cell) for cell in cells[:20]):
        seconds = _parsed(cells, "ISO8601")  # the path that large files take
        if np.isfinite(seconds).all():
            return [seconds]
    sample = [_fields(time_of_day(plain(cell))[0]) for cell in cells[:: 1 + len(cells) // 50]]
    if np.mean([bool(re.fullmatch(r"[mw]?\d+( [mw]?\d+){1,2}|\d{6,8}", x)) for x in sample]) < 0.5:
        return []
    days, clocks = zip(*(time_of_day(plain(cell)) for cell in cells), strict=True)
    distinct, places = np.unique(days, return_inverse=True)
    return [x[places] + np.nan_to_num(clocks) for x in _days(list(map(_fields, distinct)))]


def _days(texts: list[str]) -> Iterator[Array]:
    for rivals in LAYOUTS:
        found = [_parsed(texts, layout) for layout in rivals]
        shares = [np.isfinite(x).mean() for x in found]
        if max(shares) >= FEWEST_READ:
            yield from (x for x, share in zip(found, shares, strict=True) if share == max(shares))
            return


def _fields(text: str) -> str:
    text = re.sub(r"^q([1-4])\W*(\d{4})$", r"\2q\1", text)
    if quarter := re.fullmatch(r"(\d{4})\W*q([1-4])", text):
        return f"{quarter[1]} {3 * int(quarter[2]) - 2}"
    if week := re.fullmatch(r"(\d{4})\W*w(\d\d?)", text):
        return f"{week[1]} w{week[2]} 1"
    fields = []
    for word in re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", text)):
        if np.isfinite(month := month_number(word)):
            fields.append(f"m{month}")
        elif word != "m" and np.isnan(weekday_number(word)):
            fields.append(word)
    return " ".join(fields)


def _parsed(texts: Sequence[str] | Array, layout: str) -> Array:
    import pandas as pd

    if layout != "ISO8601" and not re.search("%[YyG]", layout):
        year = 2000 if {"29 m2", "m2 29", "29 02", "02 29"} & set(texts) else 2001
        texts, layout = [f"{text} {year}" for text in texts], f"{layout} %Y"
    dates = pd.to_datetime(pd.Index(texts), format=layout, errors="coerce", utc=True)
    return seconds_of(dates.tz_localize(None).to_numpy())


def seconds_of(dates: Array) -> Array:
    return (dates.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def lacks_year(cell: str) -> bool:
    fields = _fields(time_of_day(plain(cell))[0]).split()
    return len(fields) == 2 and max(map(len, fields)) < 4
