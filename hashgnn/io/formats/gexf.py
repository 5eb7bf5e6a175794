"""Gephi's GEXF, through networkx."""

import io
from typing import Any
from xml.etree import ElementTree

import networkx as nx

from hashgnn.io.formats._source import Source
from hashgnn.io.formats.graphml import xml_root
from hashgnn.io.formats.networkx_graph import from_networkx, parsed
from hashgnn.io.parts import ParsedGraph


def read(source: Source) -> ParsedGraph:
    return from_networkx(parsed(source, "GEXF", lambda: _graph(source)), source)


def _graph(source: Source) -> Any:
    """Parse GEXF with networkx, after resetting its version and removing the unused parts.

    networkx accepts only some versions, and rejects files over details that are never used here.
    """
    root = xml_root(source)
    root.attrib = {"xmlns": "http://www.gexf.net/1.2draft"}
    declared = {attribute.get("id") for attribute in root.iter("attribute")}
    for element in root.iter():
        element[:] = [child for child in element if _is_used(child, declared)]
        for name in ("start", "end", "timeformat", "mode", "pid"):
            element.attrib.pop(name, None)
        if element.tag == "attribute":
            element.set("type", "string")
        elif element.tag == "edge":
            element.attrib.pop("id", None)
    kinds = {edge.get("type") for edge in root.iter("edge")}
    if kinds == {"directed"}:
        root.find("graph").set("defaultedgetype", "directed")
    graph = nx.read_gexf(io.BytesIO(ElementTree.tostring(root)))
    graph.graph["edge_default"] = {"weight": 1} | graph.graph.get("edge_default", {})
    for node, data in graph.nodes(data=True):
        if data.get("label") in (None, node):
            data.pop("label", None)
    return graph


def _is_used(element: Any, declared: set[str]) -> bool:
    if element.tag == "attvalue":
        element.set("for", element.get("for", element.get("id", "")))
        return element.get("for") in declared
    return element.tag not in ("spells", "slices", "parents", "meta")
