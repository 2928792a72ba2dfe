"""What one cell of text holds: a number, perhaps with a unit, a gap, or something else."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from kaspe.arrays import Array

GAPS = {"", "na", "n/a", "n.a.", "<na>", "#n/a", "nan", "null", "none", "missing", "?", "."}
GAPS |= {"-", "--", "–", "—"}
TRUTHS = {"true": 1, "yes": 1, "wahr": 1, "vrai": 1, "false": 0, "no": 0, "falsch": 0, "faux": 0}
CENSORED = re.compile(
    r"(?i:[<>≤≥]=? ?[\w.,+-]+|b[dq]l|bl?[oq]?[dq]|[lu]?lo[dq])|N[./]?D\.?|n[./]?d\.?"
)
ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|=[A-Z\d(].*")  # a spreadsheet's, or its bare formula
INEXACT = re.compile(
    r"[-+]?(?i:inf(inity)?)|"
    r"\w?[\[({~≈]+ ?[-+]?[\d.,]+\W*|[-+]?[\d.,]+ ?([*†?\])};]+|±.*)"
)  # ~3, 7*, (12)
CLOCK = re.compile(r"\d+(:\d\d){1,2}([.,]\d+)?")
FULL_WIDTH = str.maketrans("－．０１２３４５６７８９", "-.0123456789", "\u200b\ufeff")

CURRENCY = r"(?:[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF)"
SCALE = r"(?:[%‰kKM]|pct|percent|bn|mn|[Mm]io\.?|thousand|[mb]illion|万)"
UNIT = (
    rf"(?:{CURRENCY}|{SCALE}|[°º] ?[CF]?|℃|(?:[kcmµμun]?(?:g|m|s|l|L|mol|M|Hz|V|W|J|Pa)|min|sec|"
    r"hr?s?|d|days?|weeks?|years?|yrs?|lbs?|oz|ft|in|ha|ppm|ppb|mph|dB|mmHg)[²³23]?(?:/\w+)*)"
)
WORD = r"(?<=\s)(?!(?i:jan|feb|mar|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz]))[^\W\d]+"
THOUSANDS = {".": "[,'’\\s]", ",": "[.'’\\s]"}  # by the decimal mark
NUMBERS = {
    mark: re.compile(
        rf"(?P<sign>[-+−]?)(?P<currency>{CURRENCY}?)\s?(?P<digits>[-+−]?"
        rf"(([1-9]\d{{0,2}}(?P<group>{group})\d{{3}}((?P=group)\d{{3}})*|\d+)([{mark}]\d+|\.)?"
        rf"|[{mark}]\d+)([eEdD][-+]?\d+)?)\s?(?P<unit>{UNIT}|{WORD}|)"
    )
    for mark, group in THOUSANDS.items()
}
EITHER_MARK = re.compile(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*")  # 1,500 is one and a half, or 1500


def with_plain_digits(cell: str) -> str:
    """East Asian keyboards type numbers in characters of full width."""
    plain = cell.translate(FULL_WIDTH)
    return plain if is_number(plain) else cell


def is_gap(cell: str) -> bool:
    return cell.lower() in GAPS and cell != "Na"  # sodium


def unit_of(cell: str) -> str | None:
    """Of a number: "kg" for `12 kg`, and "" for `12`. Anything else has None."""
    found = NUMBERS["."].fullmatch(cell) or NUMBERS[","].fullmatch(cell)
    return found["currency"] + found["unit"] if found else None


def is_number(cell: str) -> bool:
    return unit_of(cell) == ""


def is_value(cell: str) -> bool:
    """Whether it stands for a quantity, readable or not."""
    inexact = any(kind.fullmatch(cell) for kind in (CENSORED, INEXACT, CLOCK, ERROR))
    return bool(unit_of(cell) is not None or cell.lower() in TRUTHS or inexact)


def shown_decimal(cells: Sequence[str] | Array) -> str | None:
    """The decimal mark that most numbers show: 1,5 shows it, and 1,500 does not."""
    marked = (cell for cell in cells if "," in cell or "." in cell)
    telling = (cell for cell in marked if not EITHER_MARK.fullmatch(cell))
    votes = Counter(m for cell in islice(telling, 1000) for m in ".," if NUMBERS[m].fullmatch(cell))
    return None if votes["."] == votes[","] else votes.most_common(1)[0][0]


def numbers(cells: Sequence[str] | Array, decimal: str) -> Array:
    """Without their units, and with NaN for what is neither a number nor a truth value."""
    text = "\n".join(cells)
    if "_" not in text and {".": ",", ",": "."}[decimal] not in text:
        with suppress(ValueError):  # all at once, which is the path that large files take
            texts = text.replace(",", ".").split("\n") if "," in text else cells
            return np.fromiter(map(float, texts), float, len(cells))
    return np.array([_number(cell, decimal) for cell in cells], float)


def _number(cell: str, decimal: str) -> float:
    if not (found := NUMBERS[decimal].fullmatch(cell)):
        return TRUTHS.get(cell.lower(), np.nan)
    digits = (
        re.sub(THOUSANDS[decimal], "", found["digits"])
        .lower()
        .translate(str.maketrans(",d−", ".e-"))
    )
    return float(digits) * (-1 if found["sign"] in ("-", "−") else 1)
