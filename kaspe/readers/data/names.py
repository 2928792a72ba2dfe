"""What a column's name says of it."""

import re
from collections.abc import Sequence

from kaspe.data.labels import plain

# From the longest to the shortest, with how many of each may make up a cycle.
UNITS_OF_TIME = {
    "year|yr|jahr|année|año": [], "quarter|qtr": [4], "month|monat|mois|mes": [12],
    "week|wk|woche|semaine|semana": [52], "day|doy|weekday|tag|jour|día": [7, 31, 365],
    "date|datetime|datum|fecha": [], "hour|hr|stunde|heure|hora": [24], "minute": [60],
    "second|sec|t|time|timestamp|timepoint|timestep|step|tick|period|generation|zeit|temps": [],
}  # fmt: skip
TIME_WORD = "|".join(UNITS_OF_TIME)
TIME = re.compile(rf"({TIME_WORD})s?( ?[(\[].*|[ _.](m?s|sec|min|h|hours|d|days|utc))?")
COUNTDOWN = re.compile(r"\b(ago|before|bp|bce?|left|remaining|until|to)\b")
IDENTIFIER = re.compile(r"|unnamed: ?\d+|\.\.\.1|#|(\w+[ _.])?(id|index|idx)")
LABEL = re.compile(
    r"(no\.?|nr\.?|row|obs|observation|site|plot|station|subject|participant|patient|sample|"
    r"trial|run|rep|replicate|seed|sim|simulation|draw|iter|iteration)([ _]?(no\.?|number|id))?"
)
OCCASION = re.compile(r"(block|session|visit|occ|occasion|phase|rep|replicate|run|trial)([ _.].*)?")
COUNT = re.compile(r"(count|case|death|total|freq|frequency|abundance)s?|events|(n|num)[ _].+")
FREQUENCY = re.compile(r"n|num|number|counts?|freq|frequency|frequencies|tally")
NOTES = re.compile(r"(comment|remark)s?|notes?")
ENDS_OF_TIES = ("from", "to"), ("source", "target"), ("sender", "receiver"), ("ego", "alter")


def is_named(kind: re.Pattern[str], name: str) -> bool:
    return bool(kind.fullmatch(plain(name)))


def names_a_time(name: str) -> bool:
    return is_named(TIME, name)


def names_an_index(name: str) -> bool:
    return any(is_named(kind, name) for kind in (IDENTIFIER, LABEL, TIME))


def ends_of_ties(names: Sequence[str]) -> list[int]:
    """The places of two names such as `from` and `to`, or `source_id` and `target_id`."""
    bare = [re.sub(r"[\W_]|node|id$", "", plain(name)) for name in names]
    found = (pair for pair in ENDS_OF_TIES if set(pair) <= set(bare))
    return [bare.index(end) for end in next(found, ())]


def unit_of_time(name: str) -> int | None:
    """The place, among the units, of one that the name mentions, as `study_day` does."""
    words = plain(re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name))
    places = (k for k, unit in enumerate(UNITS_OF_TIME) if re.search(rf"\b({unit})s?\b", words))
    return None if COUNTDOWN.search(words) else next(places, None)
