"""Rows that could be data as well as something else. There is a table for each way to take them."""

from dataclasses import replace

import numpy as np

from kaspe.arrays import Array
from kaspe.readers.data import cells as cell
from kaspe.readers.data.table import Table


def with_numeric_header(table: Table, header: bool | None) -> list[Table]:
    """A first row of years, doses or pandas' 0, 1, 2 may be names as well as data."""
    if len(table) < 2 or header is False:
        return [table]
    row, below = table.cells[0], table.cells[1:200]
    named = replace(table.only(np.s_[1:]), header=list(row))
    named = named.noting(f"Took row {table.rows[0]} for the header.")
    x = cell.numbers(row, table.decimal)
    columns = np.flatnonzero(np.isfinite(x))
    x, under = x[columns], cell.numbers(below[:, columns[:200]].ravel(), table.decimal)
    if header or not (len(x) and (np.all(np.diff(x) > 0) or np.all(np.diff(x) < 0))):
        return [named if header else table]
    whole = all(map(str.isdigit, row[columns]))
    counts = whole and np.array_equal(x, np.arange(len(x)))
    years = whole and np.all(abs(x - 1950) <= 150) and not np.any(abs(under - 2000) < 500)
    above_decimals = whole and not any(map(str.isdigit, below[:, columns[:200]].ravel()))
    has_name = columns[0] > 0 and cell.is_number(below[0, 0])  # above a column of numbers
    if (has_name and (counts or not cell.is_gap(row[0]))) or (years and len(x) > 1):
        return [named.if_told(header=True), table.if_told(unlikely=True, header=False)]
    perhaps = years or sum([counts, above_decimals, len(x) > 2]) > 1
    if perhaps or counts or columns[0] > 0:
        return [table.if_told(header=False), named.if_told(unlikely=not perhaps, header=True)]
    return [table]


def without_hashes(table: Table, comments: bool | None) -> list[Table]:
    """`#2` may name a subject. But among numbers or dates, or before a word, # may comment out."""
    firsts, rows = table.cells[:, 0], hashed(table)
    if comments is False or len(rows) in (0, len(table)):
        return [table]
    without = table.skipping(rows, "the comments")
    numbered = all(text[:1].isdigit() or cell.is_number(text) for text in without.cells[:, 0])
    likely = numbered or not all(firsts[i][1:2].isdigit() for i in rows)
    either = [table.if_told(comments=False), without.if_told(unlikely=not likely, comments=True)]
    return [without] if comments else either


def with_blank_rows(table: Table, blanks: Array, gaps: bool) -> list[Table]:
    """A blank row may be a gap: that is how an empty cell of a lone column is saved."""
    double_spaced = len(table) > 2 and np.all(np.diff(table.rows) > 1)
    if double_spaced or not len(blanks):
        return [table]
    places, count = np.searchsorted(table.rows, blanks), f"{len(blanks)} blank row(s)"
    cells, rows = np.insert(table.cells, places, "", 0), np.insert(table.rows, places, blanks)
    restored = replace(table, cells=cells, rows=rows).noting(f"Took {count} for missing values.")
    likely = gaps and len(table.others([])) == 1
    skipped = table.noting(f"Skipped {count} among the data.")
    return [skipped.if_told(unlikely=likely), restored.if_told(unlikely=not likely, missing="skip")]


def hashed(table: Table) -> list[int]:
    firsts = table.cells[:, 0]
    rows = (
        np.flatnonzero(firsts.astype("U1") == "#").tolist()
        if "#" in "".join(firsts.tolist())
        else []
    )
    return [i for i in rows if not cell.ERROR.fullmatch(table.cells[i, 0])]
