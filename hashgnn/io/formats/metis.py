"""METIS: a line `N M [FLAGS [WEIGHTS]]`, and then the neighbours of node i on line i."""

import re

from hashgnn.core.errors import FileError
from hashgnn.io.formats._numbered import Row, from_numbered
from hashgnn.io.formats._source import Source
from hashgnn.io.parts import ParsedGraph

_FIRST = (
    r"(?:%.*\n)*+ *(\d{1,12})[ \t]+(\d{1,15})(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,3}))?)?[ \t]*\n"
)


def recognises(source: Source) -> bool:
    """Whether the suffix is .metis, or the counts fit and every edge is listed both ways."""
    if source.ends_in("metis"):
        return True
    if not (first := re.match(_FIRST, source.head)) or int(first[1]) < 3 or not int(first[2]):
        return False
    if not 4 * int(first[2]) <= len(source.text) <= 99 * (int(first[1]) + int(first[2])) + 9999:
        return False
    try:
        pairs = {row[:2] for row in _rows(source)[1]}
    except FileError:
        return False
    return len(pairs) == 2 * int(first[2]) and all(pair[::-1] in pairs for pair in pairs)


def read(source: Source) -> ParsedGraph:
    return from_numbered(source, *_rows(source), None)


def _rows(source: Source) -> tuple[int, list[Row]]:
    if not (first := re.match(_FIRST, source.head)):
        raise source.error(1, source.head, "does not start with the counts of nodes and edges")
    count, flags, text = int(first[1]), (first[3] or "").zfill(3), source.text.lstrip()
    listed = text.rstrip().count(b"\n") - text.count(b"\n%") - text.startswith(b"%")
    if not listed <= count <= text.count(b"\n"):
        raise FileError(f"{source} declares {count} nodes, but has {listed} lines; copy it again.")
    skipped, step = int(flags[0]) + int(flags[1]) * int(first[4] or 1), 1 + int(flags[2])
    lines = [pair for pair in enumerate(text.decode().split("\n"), 1) if pair[1][:1] != "%"]
    rows = []
    for node, (number, line) in enumerate(lines[1:], 1):
        cells = line.split()[skipped:]
        weights = cells[1::2] if step == 2 else [""] * len(cells)
        rows += [(str(node), *pair, number) for pair in zip(cells[::step], weights, strict=False)]
    if len(rows) != 2 * int(first[2]):
        raise FileError(f"{source} declares {first[2]} edges, but has {len(rows) / 2:g}; mend it.")
    return count, rows
