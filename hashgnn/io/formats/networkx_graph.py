"""networkx graphs in memory."""

import numbers
from typing import Any

import numpy as np

from hashgnn.core.errors import FileError
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.parts import EdgeList


def read(graph: Any, options: ReadOptions, notes: list[str]) -> EdgeList:
    """`options.weight` names the edge attribute that holds the weights."""
    nodes, users = list(graph), None
    if options.bipartite and not graph.is_directed():
        nodes, users = _by_side(graph)
    ids = [str(node) for node in nodes]
    if len(set(ids)) < len(ids):
        twice = next(id_ for id_ in ids if ids.count(id_) > 1)
        raise FileError(f"Two nodes are both written {twice!r}; rename one.")
    place = {node: i for i, node in enumerate(nodes)}
    edges = list(graph.edges(data=True))
    pairs = np.array([(place[u], place[v]) for u, v, _ in edges], np.int64).reshape(-1, 2).T
    weights = None
    if options.weight is not None:
        default = graph.graph.get("edge_default", {}).get(options.weight)
        values = [data.get(options.weight, default) for *_, data in edges]
        for (u, v, data), value in zip(edges, values, strict=True):
            if not isinstance(value, numbers.Real):
                raise FileError(
                    f"The edge ({u!r}, {v!r}) has no number {options.weight!r}, only {data}; "
                    f"give {flag('weight')} an attribute that every edge has."
                )
        weights = np.array(values, np.float64)
    pairs = pairs if users is None else np.sort(pairs, axis=0)
    return EdgeList(ids, pairs, weights, directed=graph.is_directed(), num_users=users)


def _by_side(graph: Any) -> tuple[list[Any], int]:
    """The users and then the items, and the number of users. An undirected edge does not tell."""
    sides = dict(graph.nodes(data="bipartite"))
    for node, side in sides.items():
        if side not in (0, 1) or any(sides[other] == side for other in graph[node]):
            raise FileError(
                f"The node {node!r} has bipartite={side!r}; give that attribute the value 0 for "
                f"users and 1 for the items that they link to, or drop {flag('bipartite')}."
            )
    return sorted(graph, key=sides.__getitem__), sum(side == 0 for side in sides.values())
