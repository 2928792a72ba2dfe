"""The data and their replicas, drawn as what they are: a network, a matrix, points or a set."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from kaspe.arrays import Array
from kaspe.data.parts import MOST_COLUMNS
from kaspe.data.view import View
from kaspe.method.structure.structure import Block
from kaspe.report.plot.canvas import COLOURS, TRUTH, grid, short
from kaspe.report.plot.panel import Panel

REPLICAS = 3  # beside the observed data
MOST_TIED = 0.5  # of all pairs. A denser network, such as one of distances, is drawn as an image


@dataclass(frozen=True)
class Shown:
    """One block, in the observed data set and then in each replica."""

    block: Block
    tables: Array  # (1 + replicas, rows, columns), with NaN in gaps and past the end of a list
    lengths: Array  # (1 + replicas,). A list may have had more rows than its table holds
    labels: list[str]  # of the columns
    places: list[int]  # of all that it accounts for, in a flattened data set

    @classmethod
    def of(cls, block: Block, view: View, y: Array) -> "Shown":
        """From flattened data sets, of which the observed one is the first."""
        part, (rows, columns) = block.part, block.part.place.shape
        owner = np.repeat(np.arange(len(view.blank)), [x.values.size for x in view.blank])
        piece, places = view.blank[owner[part.place[0, 0]]], part.place.ravel().tolist()
        numbered = ["value"] if columns == 1 else [f"column {j + 1}" for j in range(columns)]
        labels = piece.labels if len(piece.labels) == columns else numbered
        if part.length_at is not None:
            places += np.flatnonzero(owner == owner[part.length_at]).tolist()
            return cls(block, part.table(y), y[:, part.length_at], labels, places)
        is_gap = np.isfinite(np.hstack([x.values.ravel() for x in view.blank]))[part.place]
        tables = np.where(is_gap, np.nan, part.table(y))
        return cls(block, tables, np.full(len(y), rows), labels, places)

    @property
    def picture(self) -> Callable[[Axes, "Shown", Array, str], None] | None:
        """What draws one of its tables. Other tables have only their bands."""
        observed = np.nan_to_num(self.tables[0])
        if self.block.is_network and observed.min() >= 0 and np.mean(observed > 0) <= MOST_TIED:
            return _network
        is_set, width = self.block.is_unordered[0], observed.shape[1]
        if self.block.is_matrix or (is_set and width > MOST_COLUMNS):
            return _image
        return _points if is_set and width == 2 and (observed % 1).any(0).all() else None

    @property
    def is_series(self) -> bool:
        """Then it is drawn row by row, like data of no known structure."""
        return not (self.picture or self.block.is_unordered[0])

    @property
    def has_rows(self) -> bool:
        """In the observed data, and in some replica."""
        return bool(self.lengths[0] and self.lengths[1:].any())

    def columns(self) -> Iterator[Panel]:
        """The degrees of a network, the margins of a matrix, or the columns of a table."""
        tables, (free_rows, free_columns) = (
            np.ma.masked_invalid(self.tables),
            self.block.is_unordered,
        )
        if self.picture is _network and self.block.is_symmetric:
            yield _column("degree", (tables > 0).sum(2), "node", is_sorted=True)
        elif self.picture is _network:
            yield _column("out-degree", (tables > 0).sum(2), "node", is_sorted=True)
            yield _column("in-degree", (tables > 0).sum(1), "node", is_sorted=True)
        elif self.picture is _image:
            yield _column("mean of the row", tables.mean(2), "row", free_rows)
            yield _column("mean of the column", tables.mean(1), "column", free_columns)
        else:
            for j, label in enumerate(self.labels):
                yield _column(label, tables[..., j], "row", is_sorted=True)
        if self.block.part.is_list:
            yield Panel("number of rows", self.lengths[1:, None], self.lengths[:1])


def _column(label: str, values: Array, item: str, is_sorted: bool) -> Panel:
    """A sorted replica of another length is read at the observed data's quantiles."""
    values = np.ma.filled(values.astype(float), np.nan)
    values = values[np.isfinite(values).any(1)]  # a replica of a list may be empty
    if not is_sorted:
        return Panel(label, values[1:], values[0], item)
    observed, *replicas = (np.sort(x[np.isfinite(x)]) for x in values)
    levels = (np.arange(len(observed)) + 0.5) / len(observed)
    matched = [x[(levels * len(x)).astype(int)] for x in replicas]
    return Panel(label, np.array(matched), observed, f"{item}s, sorted")


def pictures(blocks: Sequence[Shown]) -> Figure:
    """A row for each block: the observed data, and then a few replicas on the same scales."""
    count = min(1 + REPLICAS, len(blocks[0].tables))
    figure, axes = grid(len(blocks), count, (2.25, 2.4), sharex="row", sharey="row")
    for shown, row in zip(blocks, axes, strict=True):
        assert shown.picture
        for i, (ax, table) in enumerate(zip(row, shown.tables, strict=False)):
            shown.picture(ax, shown, table, COLOURS["kaspe"] if i else TRUTH)
            cut = f": {len(table)} of {shown.lengths[i]:.0f} rows" * bool(
                shown.lengths[i] > len(table)
            )
            ax.set_title(f"replica {i}{cut}" if i else "observed")
            ax.set_ylabel("" if i else ax.get_ylabel())
        if row[0].images:
            figure.colorbar(row[0].images[0], ax=row, label="value")
    return figure


def _network(ax: Axes, shown: Shown, table: Array, colour: str) -> None:
    """On a circle. Nodes with no order of their own stand near those that they are tied to."""
    n, ties = len(table), (table > 0) | (table > 0).T
    places = _spectral_places(ties) if shown.block.is_unordered[0] else np.arange(n)
    xy = np.column_stack([np.cos(2 * np.pi * places / n), np.sin(2 * np.pi * places / n)])
    ends = xy[np.argwhere(np.triu(ties, 1))]
    opacity = np.clip(100 / max(len(ends), 1), 0.03, 0.5)
    ax.add_collection(LineCollection(list(ends), colors=colour, lw=0.5, alpha=opacity))
    areas = min(4, 150 / n) * (1 + ties.sum(1) * min(1, 40 / n))
    ax.scatter(xy[:, 0], xy[:, 1], s=areas, c=colour, lw=0)
    ax.set(aspect="equal", xlim=(-1.1, 1.1), ylim=(-1.1, 1.1))
    ax.set_axis_off()


def _spectral_places(ties: Array) -> Array:
    """The rank of each node's angle in the plane of the 2nd and 3rd eigenvectors of D^-½ A D^-½."""
    adjacency = ties + (1 + ties.sum(1).mean()) / len(ties)  # weak ties join the separate parts
    degrees = adjacency.sum(1)
    values, vectors = np.linalg.eigh(adjacency / np.sqrt(np.outer(degrees, degrees)))
    plane = (vectors * values)[:, -3:-1]
    return np.arctan2(plane[:, 0], plane[:, -1]).argsort().argsort()


def _image(ax: Axes, shown: Shown, table: Array, colour: str) -> None:
    """An axis with no order is sorted by its means. A network's rows stay with its columns."""
    block, values = shown.block, np.ma.masked_invalid(table)
    rows, columns = (
        values.mean(1 - axis).argsort() if block.is_unordered[axis] else np.arange(length)
        for axis, length in enumerate(table.shape)
    )
    ordered = values[rows][:, rows if block.is_network else columns]
    low, high = np.nanmin(shown.tables[: 1 + REPLICAS]), np.nanmax(shown.tables[: 1 + REPLICAS])
    extent = 0.5, len(columns) + 0.5, len(rows) + 0.5, 0.5
    ax.imshow(ordered, "viridis", aspect="auto", vmin=low, vmax=high, extent=extent)
    ax.locator_params(integer=True)
    ax.set_ylabel("rows, sorted" if block.is_unordered[0] else "row")
    ax.set_xlabel("columns, sorted" if block.is_unordered[1] else "column")


def _points(ax: Axes, shown: Shown, table: Array, colour: str) -> None:
    ax.plot(*table.T, "o", color=colour, ms=3 if len(table) <= 200 else 1)
    ax.set(xlabel=short(shown.labels[0]), ylabel=short(shown.labels[1]))
