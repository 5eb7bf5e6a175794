"""GraphML, through networkx."""

import io
from pathlib import Path
from xml.etree.ElementTree import ParseError

import networkx as nx

from hashgnn.core.errors import FileError
from hashgnn.io.formats import networkx_graph
from hashgnn.io.options import ReadOptions
from hashgnn.io.parts import EdgeList
from hashgnn.io.tables.text import read_bytes


def read(path: Path, options: ReadOptions, notes: list[str]) -> EdgeList:
    try:
        graph = nx.read_graphml(io.BytesIO(read_bytes(path)))
    except (nx.NetworkXError, ParseError, ValueError, KeyError) as error:
        raise FileError(f"{path} is not whole GraphML ({error}); export it again.") from error
    return networkx_graph.read(graph, options, notes)
