"""Rows that sum up the others, and so are no data."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from kaspe.arrays import Array
from kaspe.data.labels import plain
from kaspe.readers.data.cells import DATE, is_gap, is_number, is_value
from kaspe.readers.data.frames import Frame
from kaspe.readers.data.roles import Role, role

Statistic = Callable[[Array], float]

SUM = (
    r"(grand |sub-?|overall )?(totals?|totale?|totaal|totaux|sums?|summe|somme|suma|soma|gesamt|"
    r"gesamtsumme|insgesamt|σ|∑|итого|всего|合计|总计|合計|計|합계)"
)
MEAN = r"means?|averages?|avg|mittel|mittelwert|durchschnitt|moyenne|promedio|среднее|平均"
# These could also name a state, a person or a place, so the row's numbers must bear them out.
STATISTICS: dict[str, list[Statistic]] = {
    rf"({SUM}|all|overall)( .*)?": [np.sum, np.mean],
    rf"({MEAN}|media|média)( .*)?": [np.mean],
    r"s\.?d|std|st(d|andard)?[. _]*dev\w*": [np.std, lambda x: x.std(ddof=1)],
    r"s\.?e\.?m?|st(d|andard)?[. _]*err\w*": [lambda x: x.std(ddof=1) / np.sqrt(len(x))],
    r"var|variance": [np.var, lambda x: x.var(ddof=1)],
    r"median": [np.median],
    r"min|minimum": [np.min],
    r"max|maximum": [np.max],
    r"n|count": [len],
}
RARE = 0.002  # a chance match that is this rare is worth a question
MOST_ROWS = 10  # of statistics under one table


def names_a_statistic(text: str) -> bool:
    return bool(_statistics(text))


def without_totals(frame: Frame, totals: bool | None = None) -> list[Frame]:
    """One frame, or two if its last rows could be data as well as totals. `totals` settles that."""
    if totals is False or len(frame.cells) < 2:
        return [frame]
    whole, frame = frame, _without_subtotals(frame)
    if any(map(names_a_statistic, _labels(frame, 0))):  # the data are themselves statistics
        return [frame]
    end = len(frame.cells)
    while end > max(1, len(frame.cells) - MOST_ROWS) and _stands_out(frame, end - 1):
        end -= 1
    sure = next((i for i in range(end, len(frame.cells)) if _is_total(frame, i, end)), None)
    if sure is not None:
        kept = frame.noting(f"Kept row {frame.numbers[sure]}, though it is named like a total.")
        others = [] if totals or _adds_up(frame, sure, end) else [kept.if_told(fallback=True)]
        return [_dropping(frame, range(sure, len(frame.cells))), *others]
    last = _dropping(frame, range(min(end, len(frame.cells) - 1), len(frame.cells)))
    if totals:
        return [last if frame is whole else frame]
    likely = True if end < len(frame.cells) else _unlabelled_total(frame)
    if likely is None:
        return [frame]
    if likely:
        frame = frame.noting(f"Kept row {frame.numbers[-1]}, though it looks like a total.")
    return [frame.if_told(totals=False), last.if_told(totals=True, fallback=not likely)]


def _word(text: str) -> str:
    return re.sub(r" ?[(\[].*|[:.* ]+$", "", plain(text)).lstrip("*")


def _statistics(text: str) -> list[Statistic]:
    return next((f for name, f in STATISTICS.items() if re.fullmatch(name, _word(text))), [])


def _labels(frame: Frame, i: int) -> list[str]:
    """The row's text that no earlier row has: `average` may be a grade that many rows get."""
    return [
        text
        for j in {0, min(1, frame.width - 1), frame.width - 1}
        if (text := frame.cells[i, j]) and not is_value(text) and text not in frame.cells[:i, j]
    ]


def _stands_out(frame: Frame, i: int) -> bool:
    """By the name of a statistic, or by a label that breaks the run of those above it."""
    if not any(map(is_value, frame.cells[i])):
        return False
    if any(map(names_a_statistic, _labels(frame, i))):
        return True
    label, above = frame.cells[i, 0], frame.cells[max(0, i - 50) : i, 0]
    if i < 2 or is_value(label) or DATE.match(label) or "" in above[:2]:
        return False
    counted = all(is_number(text) or DATE.match(text) for text in above[:2])
    odd = counted or (is_gap(label) and not any(map(is_gap, above)))
    return odd and role(frame.only(np.s_[:i]), 0) is not Role.DATA


def _is_total(frame: Frame, i: int, end: int) -> bool:
    plainly = any(re.fullmatch(f"{SUM}|{MEAN}", _word(text)) for text in _labels(frame, i))
    return plainly or _adds_up(frame, i, end)


def _adds_up(frame: Frame, i: int, end: int) -> bool:
    named = [f for text in _labels(frame, i) for f in _statistics(text)]
    return end > 1 and any(_equals(frame, i, range(end), f) for f in named or [np.sum, np.mean])


def _equals(frame: Frame, i: int, rows: Sequence[int] | Array, statistic: Statistic) -> bool:
    """Whether each number in row i is that statistic of the rows, to the digits that it shows."""
    columns = [j for j in range(frame.row_names, frame.width) if is_value(frame.cells[i, j])]
    for j in columns:
        x = frame.rough(j)[np.append(rows, i)]
        above = x[:-1][np.isfinite(x[:-1])]
        tolerance = 0.501 * 10.0 ** -_decimals(frame.cells[i, j]) + 1e-9 * abs(x[-1])
        if len(above) < min(2, len(rows)) or not abs(statistic(above) - x[-1]) <= tolerance:
            return False
    return bool(columns)


def _unlabelled_total(frame: Frame) -> bool | None:
    """True if the last row's match is too close for chance, False if not, None with no match."""
    last, likely = len(frame.cells) - 1, None
    if last < 2 or DATE.match(frame.cells[-1, 0]):
        return None
    for statistic, spread in ((np.sum, np.sqrt(last)), (np.mean, 1)):
        if not _equals(frame, last, np.arange(last), statistic):
            continue
        chance = 1.0
        for j in [j for j in range(frame.row_names, frame.width) if is_value(frame.cells[-1, j])]:
            x = np.nan_to_num(frame.rough(j))
            digits, shown = (
                max(map(_decimals, frame.cells[-50:-1, j])),
                _decimals(frame.cells[-1, j]),
            )
            step = 10.0 ** -max(digits, shown)
            if np.count_nonzero(x[:-1]) < 2 or abs(statistic(x[:-1]) - x[-1]) >= step:
                chance = np.inf
            elif last > 2 and (
                abs(x[-1]) > max(1.2 * np.abs(x[:-1]).max(), 10 * step) or shown > digits
            ):
                chance *= RARE / 2  # larger, or more precise, than any value above it
            else:
                chance *= step / max(step, spread * x[:-1].std())
        if chance < 0.05 or (statistic is np.sum and chance <= 1):
            likely = bool(likely or chance < RARE)
    return likely


def _without_subtotals(frame: Frame) -> Frame:
    """Less the rows within the table that are called sums, and are."""
    columns = [j for j in (0, 1) if frame.width > 1 and not _all_numbers(frame, j)]
    words = {text for text in frame.cells[:-1, columns].ravel() if text[:1] > "9"}
    words = {text for text in words if re.search(rf"(?i)(^| ){SUM}\b", text)}
    if not words:
        return frame
    named = np.flatnonzero([not words.isdisjoint(row) for row in frame.cells[:, :2]]).tolist()
    others = sorted(set(range(len(frame.cells))) - set(named))
    groups = {i: range(before + 1, i) or others for before, i in pairwise([-1, *named])}
    sums = [i for i, rows in groups.items() if len(rows) > 1 and _equals(frame, i, rows, np.sum)]
    return _dropping(frame, sums) if sums and len(frame.cells) - len(sums) > 1 else frame


def _all_numbers(frame: Frame, j: int) -> bool:
    return is_number(frame.cells[0, j]) and bool(np.isfinite(frame.rough(j)).all())


def _dropping(frame: Frame, rows: Sequence[int]) -> Frame:
    places = ", ".join(str(frame.numbers[i]) for i in rows[:MOST_ROWS])
    kept = frame.only(np.delete(np.arange(len(frame.cells)), list(rows)))
    return kept.noting(f"Left out the totals in row{'s' * (len(rows) > 1)} {places}.")


def _decimals(text: str) -> int:
    found = re.search(r"(?:[.,](\d+))?(?:[eE]([+-]?\d{1,2}))?\D*$", text)
    return min(300, len(found[1] or "") - int(found[2] or 0)) if found else 0
