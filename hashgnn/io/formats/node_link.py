"""JSON: the node-link form of networkx and D3, networkx's adjacency form, and Cytoscape's."""

from typing import Any

import networkx as nx

from hashgnn.core.errors import FileError
from hashgnn.io.formats._source import Source
from hashgnn.io.formats.networkx_graph import from_networkx, parsed
from hashgnn.io.parts import ParsedGraph
from hashgnn.io.tables.text import read_json


def read(source: Source) -> ParsedGraph:
    top = read_json(source.given, source.options.encoding, source.notes)
    inner = top.get("elements", top) if isinstance(top, dict) else None
    if not isinstance(inner, dict) or not {"links", "edges", "adjacency"} & inner.keys():
        raise FileError(
            f'{source} is no node-link JSON, which has "nodes" and "links"; '
            "save the edges as CSV. If it holds features, pass it with --features."
        )
    return from_networkx(
        parsed(source, "node-link JSON", lambda: _graph(source, top, inner)), source
    )


def _graph(source: Source, top: dict[str, Any], inner: dict[str, Any]) -> Any:
    nodes = [_fields(node) for node in inner.get("nodes", ())]
    key = next((k for k in ("id", "key", "name") if all(k in node for node in nodes)), None)
    ids = [_id(node.pop(key)) for node in nodes] if key else [*map(str, range(len(nodes)))]
    directed = top.get("directed") is True or (source.options.directed and "directed" not in top)
    graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
    graph.add_nodes_from(zip(ids, nodes, strict=True))
    if len(graph) < len(ids):
        raise FileError(f"{source} gives two nodes the same {key!r}; give each its own 'id'.")
    if "adjacency" in inner:
        lists = zip(ids, inner["adjacency"], strict=True)
        edges = [(u, _id(edge["id"]), edge) for u, row in lists for edge in row]
        graph.add_edges_from(edge for edge in edges if directed or edge[0] <= edge[1])
        return graph
    links = [_fields(link) for link in inner["links" if "links" in inner else "edges"]]
    ends = [end for link in links for end in (link["source"], link["target"])]
    named = [_id(end["id"] if isinstance(end, dict) else end) for end in ends]
    if ids and not {*named} <= {*ids}:  # Older files give indices into the list of nodes.
        if not all(type(end) is int and 0 <= end < len(ids) for end in ends):
            stray = next(name for name in named if name not in graph)
            raise FileError(f"{source} links to {stray!r}, which is not among its nodes; add it.")
        named = [ids[end] for end in ends]
    graph.add_edges_from(zip(named[::2], named[1::2], links, strict=True))
    return graph


def _fields(item: Any) -> dict[str, Any]:
    """A node or link as a dict, whether written as a pair, a bare id or Cytoscape's "data"."""
    if isinstance(item, list):
        return {"source": item[0], "target": item[1]}
    if not isinstance(item, dict):
        return {"id": item}
    return (
        item["data"]
        if isinstance(item.get("data"), dict) and "id" not in item and "source" not in item
        else item
    )


def _id(value: Any) -> str:
    return str(tuple(value) if isinstance(value, list) else value)
