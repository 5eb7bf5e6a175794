"""GML, through networkx."""

import re

import networkx as nx

from hashgnn.io.formats._source import Source
from hashgnn.io.formats.networkx_graph import by_label, from_networkx, parsed
from hashgnn.io.parts import ParsedGraph


def read(source: Source) -> ParsedGraph:
    # networkx rejects non-ASCII text, and repeated edges unless the file declares a multigraph.
    # Published files have both.
    text = source.text.decode().encode("ascii", "xmlcharrefreplace").decode()
    text = re.sub(r"(?m)^\s*multigraph\s+[01]\s*$", "", text)
    text = re.sub(r"(?m)((?:^|\s)graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    graph = parsed(source, "GML", lambda: nx.parse_gml(text, label=None))
    return from_networkx(by_label(graph), source)
