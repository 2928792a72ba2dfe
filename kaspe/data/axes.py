"""The names and labels of an array's axes, by which two arrays are put in the same order."""

import json
import re
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from kaspe.arrays import Array, is_pandas, is_xarray
from kaspe.data.labels import matches, merely_numbered, order, some
from kaspe.errors import KaspeError
from kaspe.graphs import graphs_in, is_graph, sorted_nodes

MOST_LABELS = 10_000
NODES = "nodes of a graph"  # the name of both axes of its adjacency matrix
NUMBER_OR_DATE = re.compile(r"-?[\d.]+(e[-+]?\d+)?|\d{4}-\d\d.*")


class Axis(NamedTuple):
    name: str  # xarray's for the dimension. An axis of pandas has none
    labels: list[str]  # none, or one for each position

    @property
    def names(self) -> list[str]:
        """The labels, unless they are numbers or times."""
        return [] if all(map(NUMBER_OR_DATE.fullmatch, self.labels)) else self.labels


def axes_of(data: Any) -> list[Axis]:
    """Of a DataArray, a DataFrame, a Series or a graph. Anything else has none."""
    if is_graph(data):
        return [Axis(NODES, [str(node).removesuffix(".0") for node in sorted_nodes(data)])] * 2
    if is_xarray(data):
        labels = [as_texts(data[d].values if d in data.coords else np.empty(0)) for d in data.dims]
        pairs = zip(data.dims, labels, strict=True)
        return [Axis(str(d), list(x) if len(x) <= MOST_LABELS else []) for d, x in pairs]
    if not is_pandas(data):
        return []
    named = (len(x) <= MOST_LABELS and x.inferred_type == "string" for x in data.axes)
    return [Axis("", list(x) if has else []) for x, has in zip(data.axes, named, strict=True)]


def as_texts(values: Array) -> Array:
    if values.dtype.kind == "M":
        texts = np.datetime_as_string(values, "auto")
    elif values.dtype.kind == "m":
        texts = as_texts(values / np.timedelta64(1, "s"))
    elif values.dtype.kind == "S":
        texts = np.char.decode(values, "utf-8", "replace")
    else:
        texts = [str(x).removesuffix(".0") for x in values]  # type: ignore[assignment]
    return np.array(list(map(str, texts)), object)


def simulated_axes(result: Any) -> dict[str, list[Axis]]:
    """Those of one data set in what a simulator returned, for each output that has any."""

    def of_one(batch: Any) -> list[Axis]:
        if graphs := graphs_in(batch):
            return reduce(same_nodes, map(axes_of, graphs))
        return axes_of(batch[0]) if isinstance(batch, list) and batch else axes_of(batch)[1:]

    if isinstance(result, list) and result and isinstance(result[0], Mapping):
        result = {name: [part] for name, part in result[0].items()}
    parts = result if isinstance(result, Mapping) else {"": result}
    found = {name: of_one(part) for name, part in parts.items()}
    return {name: axes for name, axes in found.items() if any(map(any, axes))}


def same_nodes(first: list[Axis], then: list[Axis]) -> list[Axis]:
    """The first axes. If both are a graph's, each row must stand for the same node in both."""
    if first and then and first[0].name == then[0].name == NODES and first != then:
        odd = sorted(set(first[0].labels) ^ set(then[0].labels))
        raise KaspeError(
            f"Only some of the graphs that simulate returned have the nodes {some(odd)}. Give "
            "each graph the same nodes, also those without ties, as with add_nodes_from."
        )
    return first


def axes_text(axes: Mapping[str, Sequence[Axis]]) -> str | None:
    return json.dumps(axes) if axes else None


def parse_axes(text: str | None) -> dict[str, list[Axis]]:
    return {name: [Axis(*a) for a in axes] for name, axes in json.loads(text or "{}").items()}


def axis_order(own: Sequence[Axis], wanted: Sequence[Axis]) -> list[int]:
    """How to transpose an array, so that its axes lie as the wanted ones of the same names do.

    An axis whose name the other side lacks is known by its labels, or else keeps its turn.
    """
    if len(own) != len(wanted):
        return list(range(len(own)))
    places: dict[int, int] = {}
    for same in (_same_name, _same_labels):
        for k, axis in enumerate(wanted):
            free = [i for i in range(len(own)) if i not in places.values() and same(axis, own[i])]
            if k not in places and len(free) == 1:
                places[k] = free[0]
    rest = (i for i in range(len(own)) if i not in places.values())
    return [places[k] if k in places else next(rest) for k in range(len(wanted))]


def _same_name(a: Axis, b: Axis) -> bool:
    unnamed = not a.name or a.name.startswith(("dim_", "phony_dim_"))  # as xarray numbers them
    return not unnamed and a.name.casefold() == b.name.casefold()


def _same_labels(a: Axis, b: Axis) -> bool:
    return bool(a.names) and sorted(a.labels) == sorted(b.labels)


def label_order(wanted: Sequence[str], own: Sequence[str], source: str) -> list[int] | None:
    """The place of each wanted label. None if the labels have no bearing on the order."""
    if not (wanted and own):
        return None
    numbered = merely_numbered(wanted) and merely_numbered(own)
    if (places := order(wanted, own)) and (len(wanted) == len(own) or not numbered):
        return places
    if not numbered and any(at and k not in at for k, at in enumerate(matches(wanted, own))):
        raise KaspeError(
            f"{source} has {some(own)}, but the simulations have {some(wanted)}. Labels are "
            "matched by name: rename them on one side."
        )
    return None


def by_label(columns: Mapping[Any, Any], data: Any = None) -> dict[Any, Any]:
    """The columns, each in the order of the data's labels, or else of the first column's."""
    indexes = {name: _index(x) for name, x in [(None, data), *columns.items()]}
    labelled = {name: index for name, index in indexes.items() if index is not None}
    aligned, wanted = dict(columns.items()), next(iter(labelled.values()), None)
    for name, own in labelled.items():
        if wanted is None or own.equals(wanted):
            continue
        shared = wanted.isin(own)
        numbered = any(np.array_equal(x, np.arange(len(x))) for x in (own, wanted))
        if shared.all() and own.is_unique:
            aligned[name] = np.asarray(aligned[name])[own.get_indexer(wanted)]
        elif shared.any() and not numbered:
            raise KaspeError(
                f"{name!r} has the labels {some(own.tolist())}, where the rows have "
                f"{some(wanted.tolist())}. They are matched by label: give each of them once, or "
                "give an array in the order of the rows."
            )
    return aligned


def _index(data: Any) -> Any:
    if is_xarray(data) and data.ndim:
        return data.indexes.get(data.dims[0])
    return data.index if is_pandas(data) else None
