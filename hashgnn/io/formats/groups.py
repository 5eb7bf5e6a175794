"""Edge tables whose cells list several nodes. Each of a row's sources links to each target."""

import itertools
from dataclasses import replace

import numpy as np
import pyarrow as pa

from hashgnn.io.formats._source import Source
from hashgnn.io.formats.edge_table import from_columns
from hashgnn.io.options import flag
from hashgnn.io.parts import ParsedGraph
from hashgnn.io.tables import cells, lists
from hashgnn.io.tables.arrow import to_arrow


def ambiguity(source: Source) -> str | None:
    """An ambiguity check: error text if the source or target cells look like lists of ids."""
    for index, mark in zip(source.roles.ends, _separators(source), strict=True):
        if mark:
            cell = max(cells.sample(source.table, index), key=len)
            return (
                f"has cells such as {cell[:60]!r}, which may each hold several ids; if so, pass "
                f"{flag('format', 'groups')}. If a cell is one id, pass --format table."
            )
    return None


def read(source: Source) -> ParsedGraph:
    table, ends, marks = source.table, source.roles.ends, _separators(source)
    texts = [cells.sample(table, index, None) for index in ends]
    for side in (1, 0):
        if not any(marks):  # No list was detected, but the user asked for this format.
            marks[side] = next((m for m in "|;, " if any(m in cell for cell in texts[side])), None)
    pairs = [
        [*itertools.product(*map(lists.split, row, marks))] for row in zip(*texts, strict=True)
    ]
    rows = np.repeat(np.arange(len(table)), [*map(len, pairs)])
    columns = [column.take(to_arrow(rows)) for column in table.columns]
    for side, index in enumerate(ends):
        columns[index] = pa.chunked_array([[p[side] for own in pairs for p in own]], pa.string())
    spread = replace(table, columns=columns, place=lambda i: table.place(int(rows[i])))
    return from_columns(source, spread, source.roles)


def _separators(source: Source) -> list[str | None]:
    first, second = (cells.sample(source.table, index) for index in source.roles.ends)
    return [lists.separator(first, second), lists.separator(second, first)]
