"""networkx graphs, and GraphML files through networkx."""

import io
import numbers
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np

from hashgnn.core.errors import FileError
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.parts import Edges
from hashgnn.io.text import read_bytes


def read_graphml(path: Path, options: ReadOptions) -> Edges:
    try:
        graph = nx.read_graphml(io.BytesIO(read_bytes(path)))
    except (nx.NetworkXError, ParseError, ValueError, KeyError) as error:
        raise FileError(f"{path} is not whole GraphML ({error}); export it again.") from error
    return networkx_edges(graph, options)


def networkx_edges(graph: Any, options: ReadOptions) -> Edges:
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
    return Edges(ids, pairs, weights, directed=graph.is_directed())
