"""graph6 and sparse6, through networkx."""

import networkx as nx
import torch

from hashgnn.core.errors import FileError
from hashgnn.inputs.memory import check_memory
from hashgnn.io.formats._source import Source
from hashgnn.io.formats.networkx_graph import from_networkx, parsed
from hashgnn.io.parts import ParsedGraph


def read(source: Source) -> ParsedGraph:
    lines = source.text.split()
    if len(lines) != 1:
        raise FileError(f"{source} holds {len(lines)} graphs; keep the line of one.")
    line = lines[0].removeprefix(b">>sparse6<<").removeprefix(b">>graph6<<")
    if line.startswith(b":~~"):  # Six bytes can declare 68 billion nodes, so check memory first.
        count = sum(letter - 63 << 6 * i for i, letter in enumerate(line[8:2:-1]))
        check_memory(1000 * count, torch.device("cpu"), f"{source}, with {count} nodes,", "mend it")
    parse = nx.from_sparse6_bytes if line.startswith(b":") else nx.from_graph6_bytes
    return from_networkx(parsed(source, "graph6 or sparse6", lambda: parse(line)), source)
