"""GraphML, parsed directly from the XML.

networkx's reader drops nested graphs, and rejects data of an undeclared or unusual type.
"""

from typing import Any
from xml.etree import ElementTree

import networkx as nx

from hashgnn.core.errors import FileError
from hashgnn.io.formats._source import Source
from hashgnn.io.formats.networkx_graph import from_networkx, parsed
from hashgnn.io.parts import ParsedGraph


def read(source: Source) -> ParsedGraph:
    return from_networkx(parsed(source, "GraphML", lambda: _graph(source)), source)


def xml_root(source: Source) -> Any:
    """Parse the source as XML, and return its root with the namespaces stripped from all tags."""
    data = source.given.data
    try:
        root = ElementTree.fromstring(data.lstrip() if data[:1].isspace() else data)
    except ElementTree.ParseError:  # It may have been saved in another encoding than it declares.
        root = ElementTree.fromstring(source.text.decode().lstrip())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _graph(source: Source) -> Any:
    root = xml_root(source)
    tops, keys = root.findall("graph"), root.findall("key")
    if len(tops) != 1 or root.find(".//hyperedge") is not None:
        raise FileError(f"{source} has {len(tops)} graphs, or hyperedges; export one plain graph.")
    names = {key.get("id"): key.get("attr.name") or key.get("id") for key in keys}

    def data_of(element: Any) -> dict[str, str]:
        found = ((d.get("key"), (d.text or "").strip()) for d in element.findall("data"))
        return {names.get(key, key): text for key, text in found if text}

    usual = "true" if tops[0].get("edgedefault") == "directed" else "false"
    edges = [(edge, edge.get("directed", usual) == "true") for edge in tops[0].iter("edge")]
    directed = any(arc for _, arc in edges) if edges else usual == "true"
    graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
    for kind in ("node", "edge"):
        own = [k for k in keys if k.get("for", "all") in (kind, "all") and k.findtext("default")]
        graph.graph[f"{kind}_default"] = {names[k.get("id")]: k.findtext("default") for k in own}
    graph.add_nodes_from((node.attrib["id"], data_of(node)) for node in tops[0].iter("node"))
    for edge, arc in edges:
        u, v = edge.attrib["source"], edge.attrib["target"]
        ways = {(u, v), (v, u)} if directed and not arc else {(u, v)}
        graph.add_edges_from((*ends, data_of(edge)) for ends in ways)
    return graph
