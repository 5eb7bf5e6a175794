"""Neo4j's CSV files: those for its importer, and APOC's export, which also has rows for nodes."""

import re
from dataclasses import replace

import numpy as np

from hashgnn.core.errors import FileError
from hashgnn.io.formats._ends import Roles
from hashgnn.io.formats._source import Source
from hashgnn.io.formats.edge_table import from_columns
from hashgnn.io.options import flag
from hashgnn.io.parts import ParsedGraph
from hashgnn.io.tables import cells

_ROLES = r".*:START[_ ]ID\b.*|_start", r".*:END[_ ]ID\b.*|_end", r".*:TYPE|_type", "_id"


def recognises(source: Source) -> bool:
    rows = source.attempt("rows")
    names = (rows.names or rows.row(0)) if rows and len(rows.columns) < 1000 else []
    return all(_column(role, names) is not None for role in _ROLES[:2])


def read(source: Source) -> ParsedGraph:
    table = source.rows if source.rows.names else source.rows.take_header()
    names = table.names or []
    start, end, kind, own = (_column(role, names) for role in _ROLES)
    if start is None or end is None:
        raise FileError(f"{source} has no :START_ID and :END_ID; drop {flag('format')}.")
    nodes = []
    if own is not None:
        linking = np.array([bool(cell) for cell in cells.sample(table, start, None)], bool)
        nodes, table = cells.encode(table.keep(~linking), own)[0], table.keep(linking)
    edges = from_columns(source, table, Roles([start, end], kind))
    if nodes and (stray := {*edges.ids} - {*nodes}):
        raise FileError(
            f"{source} links to {min(stray)!r}, which has no row; add one, or drop the link."
        )
    spaces = {names[i].partition("(")[2] for i in (start, end)}
    return replace(edges, ids=list(dict.fromkeys(edges.ids + nodes)), two_kinds=len(spaces) > 1)


def _column(role: str, names: list[str]) -> int | None:
    return next((i for i, name in enumerate(names) if re.fullmatch(role, name, re.I)), None)
