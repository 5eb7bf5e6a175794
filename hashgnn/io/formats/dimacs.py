"""DIMACS: a line `p KIND N M`, and then edges `e u v` or arcs `a u v w`."""

import re

from hashgnn.core.errors import FileError
from hashgnn.io.formats._numbered import from_numbered
from hashgnn.io.formats._source import Source
from hashgnn.io.parts import ParsedGraph

_PROBLEM = r"p[ \t]+[A-Za-z]\S*[ \t]+(\d{1,15})[ \t]+(\d{1,15})"


def recognises(source: Source) -> bool:
    return bool(re.match(rf"(?:c(?:[ \t].*)?\n|\n)*+{_PROBLEM}[ \t]*(\n|$)", source.head))


def read(source: Source) -> ParsedGraph:
    (number, line), *lines = source.lines("c") or [(1, "")]
    if not (problem := re.fullmatch(_PROBLEM, line)):
        raise source.error(number, line, "is not 'p KIND NODES EDGES'")
    rows, arcs = [], False
    for number, line in lines:
        cells = line.split()
        # PACE challenge files omit the "e".
        cells = ["e", *cells] if cells[0].isdecimal() else cells
        if cells[0] in ("e", "a") and len(cells) > 2:
            rows.append((cells[1], cells[2], "".join(cells[3:][-1:]), number))
            arcs |= cells[0] == "a"
        elif cells[0] not in ("n", "v", "d", "x"):
            raise source.error(number, line, "is no DIMACS edge")
    if (stated := int(problem[2])) not in (len(rows), len(rows) / 2, 2 * len(rows)):
        raise FileError(f"{source} declares {stated} edges, but has {len(rows)}; copy it again.")
    return from_numbered(source, int(problem[1]), rows, arcs or None)
