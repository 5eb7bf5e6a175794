"""networkx graphs in memory."""

import numbers
from typing import Any

import numpy as np

from hashgnn.core.errors import FileError
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.parts import EdgeList


def read(graph: Any, options: ReadOptions, notes: list[str]) -> EdgeList:
    """`options.weight` names the edge attribute that holds the weights."""
    ids = [str(node) for node in graph]
    if len(set(ids)) < len(ids):
        twice = next(id_ for id_ in ids if ids.count(id_) > 1)
        raise FileError(f"Two nodes are both written {twice!r}; rename one.")
    place = {node: i for i, node in enumerate(graph)}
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
    return EdgeList(ids, pairs, weights, directed=graph.is_directed())
