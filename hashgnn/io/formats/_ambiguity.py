"""Ambiguity checks: signs that a file which would be read as an edge table is something else.

Each check returns the text of an error message, to follow the file's name, or None.
"""

import re
from collections import Counter

from hashgnn.io.formats._source import Source
from hashgnn.io.options import flag
from hashgnn.io.tables import cells

OR_PLAIN = "If each row is one edge, pass --source 1 --target 2."


def counts_first(source: Source) -> str | None:
    """Detect a first row that holds the numbers of nodes and edges, and is not an edge."""
    table = source.attempt("table")
    if table is None or table.names or len(table) < 4 or source.options.skip_rows:
        return None
    row = table.row(0)
    if len(row) > 3 or not all(re.fullmatch(r"\d{1,12}", cell) for cell in row):
        return None
    *sizes, edges = map(int, row)
    if len(table) - 1 not in (edges, 2 * edges):
        return None
    ends = [cells.sample(table, index, None)[1:] for index in (0, 1)]
    if len(table) - 1 != edges and sorted(ends[0]) != sorted(ends[1]):  # Not each edge both ways.
        return None
    sides = [{*column} for column in ends] if len({*sizes}) > 1 else [{*ends[0], *ends[1]}]
    for size, ids in zip(sizes, sides, strict=False):
        top = max((int(id_) for id_ in ids if id_.isdecimal() and len(id_) < 13), default=0)
        if size != len(ids) and not top <= size <= top + 1 + top // 10:
            return None
    return (
        f"starts with {' '.join(row)!r}, which looks like the counts of nodes and edges; if so, "
        f"pass {flag('skip_rows', table.place(0).split()[-1])}. {OR_PLAIN}"
    )


def molecules(source: Source) -> str | None:
    """Detect a table of molecules, by a SMILES column or by the file's suffix."""
    table = source.unnamed_ends()
    if table is None or not (len(table.named(".*smiles.*")) == 1 or source.ends_in("smi", "sdf")):
        return None
    return (
        "looks like a table of molecules (SMILES), not of edges; turn them into graphs, for "
        f"example with PyG's from_smiles. {OR_PLAIN}"
    )


def ragged(source: Source) -> str | None:
    """Detect adjacency lists: lines of varying length, most with a distinct first token."""
    lines = [line.split() for line in source.head.split("\n")[:-1] if line[:1] not in "#%"]
    sizes, firsts = Counter(map(len, lines)), {line[0] for line in lines if line}
    if len(lines) < 3 or not max(sizes.values()) <= 0.7 * len(lines) < len(firsts):
        return None
    if re.search(r'[,;"]', source.head) or source.attempt("table"):
        return None
    return (
        f"has lines of different lengths; if each is a node and its neighbours, pass "
        f"{flag('format', 'adjlist')}, or 'lists' if line i lists the neighbours of node i."
    )
