"""Rows that sum up the others, and so are no data. Their numbers decide, never a word alone."""

import re
from collections.abc import Callable
from itertools import product

import numpy as np

from kaspe.arrays import Array
from kaspe.readers.data.cells import unit_of
from kaspe.readers.data.table import Table
from kaspe.readers.data.times import DATE

Statistic = Callable[[Array], float]
STATISTICS: dict[str, list[Statistic]] = {
    r"tota\w*|sum|sums|summe|somme|suma|soma|(ins)?gesamt\w*|all|overall|σ|∑|итого|всего|合[计計]|"
    r"总计|計|합계|subtotal": [np.sum, np.mean],
    r"means?|averages?|avg|mittel\w*|durchschnitt|moyenne|promedio|m[eé]dia|среднее|平均": [
        np.mean
    ],
    r"s\.?d|std|st\w*[. _]*dev\w*": [np.std, lambda x: x.std(ddof=1)],
    r"s\.?e\.?m?|st\w*[. _]*err\w*": [lambda x: x.std(ddof=1) / np.sqrt(len(x))],
    r"var|variance": [np.var, lambda x: x.var(ddof=1)],
    r"median": [np.median],
    r"min|minimum": [np.min],
    r"max|maximum": [np.max],
    r"n|count": [len],
}
DIGITS = str.maketrans("", "", "0123456789.,-")
RARE = 0.005  # a match that is this unlikely is no coincidence, or ten times that beside a name


def without_totals(table: Table, totals: bool | None) -> list[Table]:
    """One table, or two if some rows could be data as well as totals. `totals` settles that."""
    if totals is False or len(table) < 2:
        return [table]
    last, named = len(table) - 1, _named_rows(table)
    is_dated = DATE.search(table.cells[last, 0].lower())
    suspects = named or ({} if is_dated else {last: ""})
    plain = np.delete(np.arange(len(table)), list(suspects))
    chances = {i: _chance(table, i, suspects[i], plain) for i in list(suspects)[:1000]}
    # A word that also stands beside other numbers is a level, as the grade `average` is.
    levels = {suspects[i] for i, chance in chances.items() if chance == np.inf}
    matching = [i for i in chances if suspects[i] not in levels]
    odd = [i for i in chances if _is_odd(table.cells[i, 0], table.cells[plain[:50], 0])]
    # Any two of these suffice: its name, its standing apart, and a match that is no accident.
    is_sure = any(sum([i in odd, bool(named), chances[i] < 10 * RARE]) > 1 for i in matching)
    sure = matching if is_sure else []
    doubtful = [i for i in matching if named or chances[i] < RARE] + [i for i in odd if named]
    doubtful += [last] if sure and 0 < sure[-1] == last - 1 else []  # one more statistic, perhaps
    doubtful = sorted(set(doubtful) - set(sure))
    kept = table.skipping(sure, "the totals")
    if not (doubtful or (last not in sure and (last in named or (totals and not sure)))):
        return [kept]
    dropped = table.skipping(sorted([*sure, *(doubtful or [last])]), "the totals")
    kept = kept.noting(f"Kept row {table.rows[(doubtful or [last])[0]]}, which may be a total.")
    either = [kept.if_told(totals=False), dropped.if_told(unlikely=not doubtful, totals=True)]
    return [dropped] if totals else either


def _named_rows(table: Table) -> dict[int, str]:
    """Those that are named like a statistic, unless all are: then the data are statistics."""
    found: dict[int, str] = {}
    for column in (table.cells[:, j] for j in {0, min(1, table.width - 1), table.width - 1}):
        has_words = "".join(column.tolist()).translate(DIGITS)  # quick, for a million numbers
        words = {text for text in column if text >= "A" or text[:1] == "*"} if has_words else ()
        if names := {word for word in words if _statistics(word)}:
            found |= {i: text for i, text in enumerate(column) if text in names}
    return dict(sorted(found.items())) if len(found) < len(table) else {}


def _statistics(label: str) -> list[Statistic]:
    names = (name for name in STATISTICS if re.search(rf"(?i)(^|[ *])({name})($|[ :.*(])", label))
    return STATISTICS.get(next(names, ""), [])


def _is_odd(label: str, others: Array) -> bool:
    """A blank cannot be a row's own label, and nor can a word among numbers or dates."""
    numbered = all(text[:1].isdigit() for text in others)
    return len(others) > 1 and ((not label and all(others)) or (numbered and label[:1].isalpha()))


def _chance(table: Table, i: int, label: str, plain: Array) -> float:
    """That the row matches a statistic of the others by accident. Infinite if it matches none."""
    before = plain[plain < i]
    group = np.split(before, np.flatnonzero(np.diff(before) > 1) + 1)[-1]  # since the last subtotal
    chances, columns = [], range(table.index, table.width)[-9:]
    for j in (j for j in columns if unit_of(table.cells[i, j]) is not None):
        chances.append(_column_chance(table, i, j, label, [plain, group]))
        if chances[-1] == np.inf and not label:
            return np.inf
    # A column such as a rate may hold something else, if the others leave no doubt.
    matched = np.prod([chance for chance in chances if chance < np.inf])
    return float(matched if chances and (matched < RARE or np.inf not in chances) else np.inf)


def _column_chance(table: Table, i: int, j: int, label: str, groups: list[Array]) -> float:
    x, decimals = table.numbers(j), re.search(rf"[{table.decimal}](\d+)", table.cells[i, j])
    step = 10.0 ** -len(decimals[1]) if decimals else 1.0
    for rows, statistic in product(groups, _statistics(label or "total")):
        others = x[rows][np.isfinite(x[rows])]
        rounding = 0.01 if label and statistic is np.sum else 1e-9  # of the values that it adds
        if len(others) > 1 and np.isclose(statistic(others), x[i], rounding, 0.501 * step):
            # As for a normal value. A sum lies far out in its tail.
            spread = max(others.std(), step)
            return step / spread * np.exp(-(((x[i] - others.mean()) / spread) ** 2) / 2)
    return np.inf
