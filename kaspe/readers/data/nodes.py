"""Which row of the simulator's matrix each observed node has.

It is never guessed, since a simulator may keep covariates of its nodes in a fixed order.
"""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from kaspe.data.axes import NODES
from kaspe.data.labels import merely_numbered, order, some, spelled_alike
from kaspe.errors import KaspeError
from kaspe.readers.data.readings import Observed, Output, Readings

AS_FLOAT = re.compile(r"\d+\.0+|\d(\.\d+)?[eE]\+\d+")  # a node's number, as numpy may have saved it


def node_names(cells: Iterable[str]) -> list[str]:
    names = spelled_alike(np.array([*cells])).tolist()
    return [f"{float(name):.17g}" if AS_FLOAT.fullmatch(name) else name for name in names]


def node_rows(
    names: list[str], labels: list[str], n: int, file: str, keep_order: bool
) -> tuple[dict[str, int], str]:
    """The row of each name, and a sentence on how it was found."""
    nodes = [name for name in dict.fromkeys(names) if name]
    if labels and labels != list(map(str, range(n))):  # which say no more than positions do
        if rows := order(nodes, labels):
            return dict(zip(nodes, rows, strict=True)), "Nodes were matched by name."
        unknown = [node for node in nodes if not order([node], labels)] or nodes
        raise KaspeError(
            f"{file} has the nodes {some(unknown)}, but the simulator has {some(labels)}. Nodes "
            "are matched by name: rename them on one side."
        )
    if len(nodes) > n:
        raise KaspeError(f"{file} has {len(nodes)} nodes, but the simulator has {n}. Mend either.")
    stem = re.sub(r"\d+$", "", nodes[0])  # as the V of V1, V2, ...
    numbers = [int(x[1]) for node in nodes if (x := re.fullmatch(rf"{re.escape(stem)}(\d+)", node))]
    is_numbered = len(set(numbers)) == len(nodes)
    starts = [k for k in (0, 1) if is_numbered and k <= min(numbers) and max(numbers) < n + k]
    if len(starts) == 1:
        rows = [number - starts[0] for number in numbers]
        return dict(zip(nodes, rows, strict=True)), f"Nodes are numbered from {stem}{starts[0]}."
    if keep_order:
        return {node: k for k, node in enumerate(nodes)}, "Nodes are in the order they appear in."
    fault = (
        f"its nodes may be numbered from 0 or from 1, since neither 0 nor {n} has a tie. Add the "
        f"one that exists, as a row with no second node: `{stem}0,` or `{stem}{n},`"
        if starts
        else f"nothing says which of the simulator's {n} rows belong to the nodes {some(nodes, 4)}"
        f". Number them 1 to {n} in its order, or let it return graphs whose nodes have these names"
    )
    raise KaspeError(
        f"{file}: {fault}. Or, if the simulator treats all nodes alike, set order: keep."
    )


def read_adjacency(readings: Readings, output: Output) -> Observed | None:
    """A matrix under a header of its nodes, if the simulator gives graphs. Theirs were sorted."""
    source, n, axis = readings.source, output.shape[0], output.own_axes[0]
    if axis.name != NODES or not output.is_square:
        return None
    for table in (x for x in readings.tables if x.width in (n, n + 1) and not source.columns):
        if len(table) == n + 1 and not any(table.header):  # numbered nodes passed for data
            names, table = node_names(filter(None, table.cells[0]))[-n:], table.only(np.s_[1:])
        else:
            names = node_names(table.header[-n:])
        down = node_names(table.cells[:, 0]) if table.width > n else names
        if len(table) == len(set(names) - {""}) == n and set(down) == set(names):
            row_of, how = node_rows(names, axis.labels, n, table.source, keep_order=True)
            y, places = np.empty((n, n)), np.ix_(*([row_of[x] for x in xs] for xs in (down, names)))
            y[places] = table.values(np.arange(table.width)[-n:], source.na_values)
            note = " ".join(
                [f"a matrix of {n} nodes from {Path(table.source).name}.", how, *table.notes]
            )
            return Observed(y, [], note, table.source)
    is_labelled = any(own.labels for own in getattr(readings.candidates, "axes", ()))
    is_ordered = is_labelled or merely_numbered(axis.labels) or source.order == "keep"
    if readings.shape == (n, n) and not is_ordered:
        raise KaspeError(
            "The observed matrix does not name its nodes, and the simulator's are sorted by name: "
            f"{some(axis.labels, 4)}. Give a graph, or a table with those names as its header. If "
            "the matrix has that order, set order: keep."
        )
    return None
