"""Read a table of ties, such as `from,to,weight`, as the simulator's adjacency matrix.

Such a table says neither which row of the matrix a node has, nor whether a tie has a direction.
The simulator settles both, or else the user is asked to.
"""

import re
from pathlib import Path
from typing import NoReturn

import numpy as np

from kaspe.arrays import Array
from kaspe.data.labels import some
from kaspe.errors import KaspeError
from kaspe.readers.data.names import ends_of_ties, names_an_index
from kaspe.readers.data.nodes import node_names, node_rows
from kaspe.readers.data.readings import Observed, Output, Readings
from kaspe.readers.data.sources import DataFile
from kaspe.readers.data.table import Table

NUMBERED_HEADER = re.compile(r"\s*|0 1|(\D+)1 (\1)2")  # none, pandas' own, or such as V1 and V2


def read_ties(readings: Readings, output: Output) -> Observed | None:
    """None unless the simulator gives a network, and the data are a table of ties."""
    source, n, axes = readings.source, output.shape[0], output.own_axes
    if not output.is_square or source.keys is not None:
        return None
    # A first row of 0,1 is a tie as often as it is pandas' header, so neither is unlikely.
    likely = [x for x in readings.tables if not x.unlikely or "header" in x.options]
    found = [(table, columns) for table in likely if (columns := _columns(table, source, n))]
    labels = axes[0].labels or axes[1].labels
    if not found or axes[1].labels not in ([], labels):
        return None
    simulated = np.append(output.example, output.more_examples("")).reshape(-1, n, n)
    if isinstance(readings.candidates, list) and np.all(simulated[:, ~np.eye(n, dtype=bool)]):
        return None  # it never gives 0, as for distances. A pair that has no row is then a gap
    table, columns = found[0]
    if len(found) > 1:
        raise KaspeError(
            f"{table.source}: row {table.rows[0]} or a row that starts with # may be a tie or not. "
            "Give the file the header from,to, and remove any other row that is no tie."
        )
    if ends_of_ties([axis.name for axis in axes]) == [1, 0]:  # its dimensions are (to, from)
        columns[:2] = columns[1::-1]
    return _matrix(table, columns, np.nan_to_num(simulated), labels, source)


def _columns(table: Table, source: DataFile, n: int) -> list[int]:
    """Those of a tie's two ends, and then any that could be its weight."""
    among = table.find(source.columns) if source.columns else range(table.width)
    data = [j for j in among if not (any(table.header) and names_an_index(table.header[j]))]
    if ends := [among[k] for k in ends_of_ties([table.names[j] for j in among])]:
        numeric = (
            j for j in data if table.names[j] == "weight" or np.isfinite(table.numbers(j)).any()
        )
        rest = among if source.columns else numeric
        return [*ends, *(j for j in rest if j not in ends)]
    if len(among) >= n or len(table) == n * n:  # it may be the matrix, as it is or row by row
        return []
    if source.columns:
        return list(among) if len(among) in (2, 3) else []
    data = [j for j in data if j >= table.index]
    header = " ".join(table.header[j] for j in data if table.header)
    return data if len(data) == 2 and NUMBERED_HEADER.fullmatch(header) else []


def _matrix(
    table: Table, columns: list[int], simulated: Array, labels: list[str], source: DataFile
) -> Observed:
    n, names = simulated.shape[1], node_names(table.cells[:, columns[:2]].ravel())
    is_tie = _are_ties(table, columns, ends := np.reshape(names, (-1, 2)))
    row_of, how = node_rows(names, labels, n, table.source, source.order == "keep")
    table, pairs = table.only(is_tie), np.vectorize(row_of.get, [int])(ends[is_tie])

    def refuse(k: np.integer, problem: str) -> NoReturn:
        first, second = table.cells[k, columns[:2]]
        table.refuse(k, columns[0], f"the tie from {first} to {second} {problem}")

    y, listed = np.zeros((n, n)), np.zeros((n, n), bool)
    weights = _weights(table, columns[2:], simulated, source)
    for k, (i, j) in zip(np.arange(len(pairs)), pairs, strict=True):
        if listed[i, j]:
            refuse(k, "is repeated. Give it once, with its count as its weight if repeats count")
        y[i, j], listed[i, j] = weights[k], True

    if is_symmetric := np.array_equal(simulated, simulated.transpose(0, 2, 1)):
        has_both_directions = np.triu(listed & listed.T, 1).any()
        y = y if has_both_directions else np.where(listed, y, y.T)
        for k in np.flatnonzero(~np.isclose(y, y.T, 1e-9, 0, equal_nan=True)[*pairs.T]):
            mend = "List every tie once, or every tie both ways with one weight"
            refuse(k, f"differs from its reverse, but the simulator's have no direction. {mend}")
    side = np.sign(np.arange(n) - np.arange(n)[:, None])  # of the diagonal: on, above or below it
    is_simulated = np.isin(side, side[simulated.any(0)])
    for k in np.flatnonzero(~is_simulated[*pairs.T] & (weights != 0)):
        where = f"{['on', 'above', 'below'][side[*pairs[k]]]} the diagonal"
        refuse(k, f"lies {where}, where {len(simulated)} simulations had none. Mend either")

    notes = [
        f"{len(table)} rows of {some([table.names[j] for j in columns])} from "
        f"{Path(table.source).name}, as {'undirected' if is_symmetric else 'directed'} ties among "
        f"{n} nodes, {np.sum(~(y.any(0) | y.any(1)))} of them isolated. {how}"
    ]
    if left_out := [table.names[j] for j in table.others(columns) if j >= table.index]:
        notes.append(f"Left out: {some(left_out)}.")
    gap = next((table.place(k, columns[2]) for k in np.flatnonzero(np.isnan(weights))), "")
    return Observed(y, [], " ".join([*notes, *table.notes]), table.source, first_gap=gap)


def _are_ties(table: Table, columns: list[int], ends: Array) -> Array:
    """A row with no second node lists an isolated one, or else every node has such a row."""
    is_tie = ends[:, 1] != ""
    tied, alone = set(ends[is_tie].ravel()), set(ends[~is_tie, 0])
    table.texts(columns[0])  # which refuses a cell that is missing
    table.only(is_tie if tied <= alone else np.isin(ends[:, 0], [*tied])).texts(columns[1])
    return is_tie


def _weights(table: Table, columns: list[int], simulated: Array, source: DataFile) -> Array:
    is_weighted, names = not np.isin(simulated, (0, 1)).all(), [table.names[j] for j in columns]
    if len(columns) > 1 or (is_weighted and not columns):
        has = f"has {some(names)} beside its nodes" if columns else "has no weights"
        raise KaspeError(
            f"{table.source} {has}, but the simulator's ties have "
            f"{'one weight each' if is_weighted else 'no weights'}. Give just the columns of the "
            f"two nodes{' and of the weight' * is_weighted}, or list them under columns."
        )
    weights = table.values(columns, source.na_values)[:, 0] if columns else np.ones(len(table))
    for k in () if is_weighted else np.flatnonzero(~np.isin(np.nan_to_num(weights), (0, 1))):
        mend = "Remove the weights, or simulate them too"
        table.refuse(k, columns[0], f"it is {weights[k]:g}, but simulated ties are 0 or 1. {mend}")
    return weights
