"""Reading networkx graphs. The GML, GEXF, GraphML, JSON and graph6 readers also build one."""

import numbers
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from hashgnn.core.errors import FileError
from hashgnn.io.formats._source import Source
from hashgnn.io.options import flag
from hashgnn.io.parts import ParsedGraph
from hashgnn.io.tables.table import table_of

_DECIMAL = r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*"


def read(source: Source) -> ParsedGraph:
    return from_networkx(source.given, source)


def parsed(source: Source, kind: str, parse: Callable[[], Any]) -> Any:
    """Call `parse`, turning any failure into a `FileError` about the format `kind`."""
    try:
        return parse()
    except FileError:
        raise
    except Exception as error:  # networkx raises a dozen unrelated types on a broken file.
        raise FileError(
            f"{source} is not whole {kind} ({error!s:.200}); export it again."
        ) from error


def by_label(graph: Any) -> Any:
    """Rename the nodes by their "label" attribute, if every node has a distinct one."""
    import networkx as nx

    labels = {node: str(label) for node, label in graph.nodes(data="label") if label is not None}
    if len({*labels.values()}) < len(graph):
        return graph
    for _, data in graph.nodes(data=True):
        del data["label"]
    return nx.relabel_nodes(graph, labels)


def from_networkx(graph: Any, source: Source) -> ParsedGraph:
    """Convert a networkx graph. `options.weight` names the edge attribute of the weights."""
    options = source.options
    nodes, users = list(graph), None
    if options.bipartite and not graph.is_directed():
        nodes, users = _by_side(graph)
    ids = [str(node) for node in nodes]
    if len(set(ids)) < len(ids):
        twice = Counter(ids).most_common(1)[0][0]
        raise FileError(f"Two nodes are both written {twice!r}; rename one.")
    place = {node: i for i, node in enumerate(nodes)}
    edges = list(graph.edges(data=True))
    pairs = np.array([(place[u], place[v]) for u, v, _ in edges], np.int64).reshape(-1, 2).T
    weights = None
    if options.weight is not None:
        default = graph.graph.get("edge_default", {}).get(options.weight)
        values = [data.get(options.weight, default) for *_, data in edges]
        for (u, v, data), value in zip(edges, values, strict=True):
            if not (isinstance(value, numbers.Real) or re.fullmatch(_DECIMAL, str(value))):
                raise FileError(
                    f"The edge ({u!r}, {v!r}) has no number {options.weight!r}, only {data}; "
                    f"give {flag('weight')} an attribute that every edge has."
                )
        weights = np.array(values, np.float64)
    pairs = pairs if users is None else np.sort(pairs, axis=0)
    described = [graph.graph.get("node_default", {}) | graph.nodes[node] for node in nodes]
    keys = dict.fromkeys(
        k for data in described for k, v in data.items() if not isinstance(v, dict)
    )
    rows = [
        [id_, *(str(own.get(k, "")) for k in keys)] for id_, own in zip(ids, described, strict=True)
    ]
    label = str(source) if source.is_file else "The graph"
    table = table_of(label, ["", *map(str, keys)], rows) if keys else None
    return ParsedGraph(
        ids, pairs, weights, directed=graph.is_directed(), num_users=users, node_table=table
    )


def _by_side(graph: Any) -> tuple[list[Any], int]:
    """The nodes with users before items, and the number of users.

    Sides come from the "bipartite" node attribute, since undirected edges do not show them.
    """
    sides = {node: {"0": 0, "1": 1}.get(str(s), s) for node, s in graph.nodes(data="bipartite")}
    for node, side in sides.items():
        if side not in (0, 1) or any(sides[other] == side for other in graph[node]):
            raise FileError(
                f"The node {node!r} has bipartite={side!r}; give that attribute the value 0 for "
                f"users and 1 for the items that they link to, or drop {flag('bipartite')}."
            )
    return sorted(graph, key=sides.__getitem__), sum(side == 0 for side in sides.values())
