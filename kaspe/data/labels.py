"""Names of columns, and how two spellings of one are matched."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from kaspe.arrays import Array

INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"))


def plain(name: str) -> str:
    """A name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _joined(name: str) -> str:
    return re.sub(r"[\s_-]", "", plain(name))


def _without_unit(name: str) -> str:
    return _joined(re.sub(r"[(\[][^\d(\[][^(\[]*[)\]]$", "", name))


FORMS: list[Callable[[str], str]] = [str, plain, _joined, _without_unit]


def matches(wanted: Sequence[str], names: Sequence[str]) -> list[list[int]]:
    """For each wanted name, its places among `names`, under the strictest spelling that has any."""
    found: list[list[int]] = [[] for _ in wanted]
    for form in FORMS:
        if all(found):
            break
        places = defaultdict(list)
        for j, name in enumerate(names):
            places[form(name)].append(j)
        found = [old or places[form(name)] for old, name in zip(found, wanted, strict=True)]
    return found


def order(wanted: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """The place of each wanted name, if each has one of its own."""
    found = matches(wanted, names)
    places = [each[0] for each in found if len(each) == 1]
    return places if len(set(places)) == len(wanted) else None


def merely_numbered(names: Sequence[str]) -> bool:
    """Names such as y1, y2, y3 say no more than their positions do."""
    return len({re.sub(r"[\d.]+", "", name) for name in names}) <= 1


def in_same_order(flat: Sequence[str], names: Sequence[str], rows: int) -> bool:
    """Whether the columns of a flat line could be `rows` rows of `names`, one after another."""
    if len(flat) == len(names) > 1:
        named = not (merely_numbered(flat) or merely_numbered(names))
        return not named or order(flat, names) == list(range(len(names)))
    stems = [re.sub(r"[\W_]*\d+\W*$", "", plain(label)) for label in flat]
    expected = [plain(name) for name in names] * rows
    return stems == expected or sorted(stems) != sorted(expected)


def composed(name: str) -> str:
    """As it looks: an é may be one character or two, and a space may be a no-break one."""
    return " ".join(unicodedata.normalize("NFC", name).translate(INVISIBLE).split())


def spelled_alike(texts: Array) -> Array:
    """Texts stay as they are, unless several look the same. Those become one."""
    looks = {text: composed(text) for text in set(texts)}
    spellings = Counter(looks.values())
    return np.array([looks[text] if spellings[looks[text]] > 1 else text for text in texts], str)


def near_twins(names: Sequence[str]) -> list[list[str]]:
    """The sets of names that differ only in case, accents, punctuation or leading zeros."""
    alike = defaultdict(list)
    for name in names:
        bare = re.sub(
            r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", composed(name)).casefold()
        )
        bare = re.sub(r"(?<![\d.])0+(?=\d)", "", bare)
        # A mark between digits, or a sign at either end, is part of what the name says.
        kept = re.findall(r"(?<=\d)[\W_](?=\d)|^[-+.](?=\d)|[-+]+$|[^\s._,;:'’\"`*?!\-‐–]", bare)
        alike["".join(kept)].append(name)
    return [twins for twins in alike.values() if len(twins) > 1]


def some(names: Sequence[str], most: int = 8) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + rest
