"""Matrices written as tables: adjacency matrices, and incidence matrices of two node sets."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hashgnn.core.errors import FileError
from hashgnn.io.formats._ambiguity import OR_PLAIN
from hashgnn.io.formats._source import Source
from hashgnn.io.options import flag, negative_weight
from hashgnn.io.parts import ParsedGraph, numbered
from hashgnn.io.tables import cells
from hashgnn.io.tables.dialect import NUMBER, split
from hashgnn.io.tables.header import stray_line
from hashgnn.io.tables.names import ENDS
from hashgnn.io.tables.table import Table

_PEEK = 64


class _Grid(NamedTuple):
    """A table split into its numeric body, its row names and its column names, if it has names."""

    body: Table
    rows: list[str] | None
    columns: list[str] | None

    def values(self, decimal: str | None, width: int | None = None) -> NDArray[Any]:
        indices = range(len(self.body.columns))[:width]
        return np.stack([cells.numbers(self.body, i, decimal, blank=0) for i in indices], 1)


def recognises(source: Source) -> bool:
    return _verdict(source) is True


def ambiguity(source: Source) -> str | None:
    """An ambiguity check: error text if the table may be a matrix as well as an edge list."""
    if _verdict(source) is not None and not _starts_with_flags(source):
        return None
    return (
        "may be an adjacency or incidence matrix, not a list of edges; if so, pass "
        f"{flag('format', 'matrix')}. {OR_PLAIN}"
    )


def read(source: Source) -> ParsedGraph:
    body, rows, columns = grid = _grid(source, source.rows)
    values, options = grid.values(source.options.decimal), source.options
    if body.titles and not columns:
        raise stray_line(body, "is no row of the matrix")
    for names in (rows, columns):
        if names and (len({*names}) < len(names) or not all(names)):
            odd = next(name for name in names if not name or names.count(name) > 1)
            raise FileError(f"{source} has the name {odd!r} twice, or none; give each its own.")
    if options.min_weight is None and (values < 0).any():
        row = int(values.min(1).argmin())
        raise body.error(row, negative_weight(values.min()))
    square = len(values) == values.shape[1] and not options.bipartite
    if rows and columns and [*map(str.casefold, rows)] == [*map(str.casefold, columns)]:
        columns = rows
    if square and rows and columns and {*rows} == {*columns}:
        place = {name: i for i, name in enumerate(columns)}
        values, columns = values[:, [place[name] for name in rows]], None
    pairs = np.stack(values.nonzero())
    weights = None if (values[values != 0] == 1).all() else values[values != 0]
    if square and not (rows and columns):
        source.notes.append("an adjacency matrix")
        return ParsedGraph(rows or columns or numbered(len(values)), pairs, weights)
    source.notes.append("an incidence matrix")
    ids = (rows or numbered(len(values))) + (columns or numbered(values.shape[1]))
    pairs[1] += len(values)
    return ParsedGraph(ids, pairs, weights, num_users=len(values), two_kinds=True)


def _starts_with_flags(source: Source) -> bool:
    """Whether the first three columns are mostly 0, 1 or blank.

    This catches a matrix with a stray cell, or with its names at the right. Read as an edge list,
    it would give just the nodes 0 and 1.
    """
    table = source.unnamed_ends()
    if table is None or len(table.columns) < 4 or len(table) < 3:
        return False
    found = [cell for index in table.titled()[:3] for cell in cells.sample(table, index)]
    return sum(cell in ("0", "1", "0.0", "1.0", "") for cell in found) > 0.7 * len(found)


def _grid(source: Source, table: Table) -> _Grid:
    width, header = len(table.columns), source.options.header
    above = split(table.titles[-1][1], table.delimiter or ",") if table.titles else []
    if table.names is None and len(above) == width - 1:  # R omits the top-left cell.
        table = replace(table, names=["", *above])
    elif table.names is None and (_has_header(table) if header is None else header):
        table = table.take_header()
    names, first = table.names, table.index or 0
    labelled = table.index is not None or cells.numeric_share(table, 0) < 1
    if names and not labelled:
        labelled = not names[0] or (
            len(table) == width - 1 and {*names[1:]} == {*cells.sample(table, 0, None)}
        )
    kept = [i for i in range(width) if not labelled or i != first]
    body = replace(
        table, columns=[table.columns[i] for i in kept], names=names and [names[i] for i in kept]
    )
    return _Grid(body, cells.sample(table, first, None) if labelled else None, body.names)


def _has_header(table: Table) -> bool:
    first = table.row(0)
    if any(cell and not NUMBER.fullmatch(cell) for cell in first[1:]):
        return True
    numbers = any(first[1:] == numbered(len(first) - 1, start) for start in (0, 1))
    if len(table) == len(first) + 1 and len(first) > 3:
        return any(first == numbered(len(first), start) for start in (0, 1))
    distinct = len({*first[1:]}) == len(first) - 1 and all(first[1:])
    return distinct and (
        not first[0] or (numbers and first[1:] == cells.sample(table, 0, len(first) + 1)[1:])
    )


def _verdict(source: Source) -> bool | None:
    """True if the table is a matrix, False if it is not, and None if both are plausible."""
    table = source.attempt("rows")
    if table is None or len(table.columns) < 3 or len(table) < 2:
        return False
    ends = [*filter(replace(table, names=table.names or table.row(0)).named, ENDS)]
    far = len(table) > len(table.columns) + 1
    if len(ends) == 2 and far:
        return False
    if far:  # With many more rows than columns, the top rows are enough to decide.
        table = replace(
            table, columns=[column[: len(table.columns) + 999] for column in table.columns]
        )
    try:
        grid = _grid(source, table)
        values = grid.values(source.options.decimal, _PEEK)
    except FileError:
        return False
    height, width, rows = len(grid.body), len(grid.body.columns), grid.rows
    if not height or (rows and len({*rows}) < height):
        return False
    if rows and grid.columns and {*rows} == {*grid.columns}:
        return True
    corner, binary = values[:_PEEK], np.isin(values, (0, 1)).all()
    if height == width and not (rows and grid.columns) and len(ends) < 2:
        signs = binary, (corner == corner.T).all(), not corner.diagonal().any()
        if width > 2 and sum(signs) > (width == 3 or bool(rows)):
            return True
        return None if width > 4 else False
    if rows and grid.columns and cells.numeric_share(table, table.index or 0, skip=1) < 1:
        if binary and (width > 2 or height > 3) and not ends:
            return True
        if width > 3 or not (table.names or table.row(0))[table.index or 0]:
            return None if len({*values[:, 0]}) < height or width > 5 else False
    loops = (values[:, 0] == 0) & (values[:, 1] == 0)
    few = binary and height > 3 and width > 2
    return None if few or (width > 3 and loops.sum() > max(1, height / 5)) else False
