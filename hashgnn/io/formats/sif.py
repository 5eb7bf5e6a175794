"""Cytoscape's SIF: a node, a relation and its targets on each line, or a node alone."""

from dataclasses import replace

from hashgnn.io.formats._ends import Roles
from hashgnn.io.formats._source import Source
from hashgnn.io.formats.edge_table import from_columns
from hashgnn.io.parts import ParsedGraph
from hashgnn.io.tables.table import table_of


def read(source: Source) -> ParsedGraph:
    rows, alone, lines = [], [], source.lines()
    mark = "\t" if any("\t" in line for _, line in lines) else None  # Then names may have spaces.
    for number, line in lines:
        node, *rest = (cell.strip() for cell in line.split(mark) if cell.strip())
        if len(rest) == 1:
            raise source.error(number, line, "has a relation but no target")
        alone += [node] * (not rest)
        rows += [(node, rest[0], target, number) for target in rest[1:]]
    edges = from_triples(source, rows)
    return replace(edges, ids=list(dict.fromkeys(edges.ids + alone)))


def from_triples(source: Source, rows: list[tuple[str, str, str, int]]) -> ParsedGraph:
    """A graph from rows of (head, relation, tail, line number)."""
    table = table_of(str(source), ("head", "relation", "tail"), rows, numbered=True)
    return from_columns(source, table, Roles([0, 2], 1))
