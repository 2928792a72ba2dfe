"""A networkx graph as its adjacency matrix. kaspe does not depend on networkx."""

import re
import sys
from typing import Any


def is_graph(data: Any) -> bool:
    """Whoever has made a graph has imported networkx."""
    return isinstance(data, getattr(sys.modules.get("networkx"), "Graph", ()))


def graphs_in(batch: Any) -> list[Any]:
    is_list = isinstance(batch, list | tuple) or getattr(batch, "dtype", None) == "O"
    return list(filter(is_graph, batch)) if is_list else []


def sorted_nodes(graph: Any) -> list[Any]:
    """By their names, with 2 before 10. A graph's own order depends on how it was built."""

    def key(node: Any) -> tuple[list[Any], str]:
        pieces = re.split(r"(\d+)", str(node))
        return [int(x) if k % 2 else x for k, x in enumerate(pieces)], str(node)

    return sorted(graph, key=key)


def adjacency(graph: Any) -> Any:
    """An edge counts as its `weight`, or else as 1. Parallel edges are added up."""
    return sys.modules["networkx"].to_numpy_array(graph, sorted_nodes(graph))
