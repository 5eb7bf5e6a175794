"""Tables whose cells list several nodes. Each in the first is linked to each in the second."""

import itertools
from dataclasses import replace
from typing import Any

from hashgnn.io.formats._source import Source
from hashgnn.io.formats.edge_list import choose_ends, from_columns
from hashgnn.io.options import flag
from hashgnn.io.parts import EdgeList
from hashgnn.io.tables import cells, lists
from hashgnn.io.tables.table import Table, table_of


def doubt(source: Source) -> str | None:
    table = source.attempt("table")
    if table is None:
        return None
    ends = choose_ends(table, source.options)[0]
    for index, mark in zip(ends, _separators(table, ends), strict=True):
        if mark:
            cell = max(cells.sample(table, index), key=len)
            return (
                f"has cells such as {cell[:60]!r}, which may each hold several ids; if so, pass "
                f"{flag('format', 'groups')}. If a cell is one id, pass --format table."
            )
    return None


def read(source: Source) -> EdgeList:
    table = source.table
    ends = choose_ends(table, source.options)[0]
    columns = [cells.sample(table, index, None) for index in range(len(table.columns))]
    marks = _separators(table, ends)
    if not any(marks):  # The user knows better.
        marks[1] = next((m for m in "|;, " if any(m in cell for cell in columns[ends[1]])), None)
    rows: list[Any] = [
        (row, *pair)
        for row in range(len(table))
        for pair in itertools.product(
            *(lists.split(columns[i][row], m) for i, m in zip(ends, marks, strict=True))
        )
    ]
    spread = {str(i + 1): [column[row[0]] for row in rows] for i, column in enumerate(columns)}
    spread |= {str(i + 1): [row[side + 1] for row in rows] for side, i in enumerate(ends)}
    found = replace(
        table_of(table.label, spread), names=table.names, place=lambda i: table.place(rows[i][0])
    )
    return from_columns(source, found, ends)


def _separators(table: Table, ends: list[int]) -> list[str | None]:
    first, second = (cells.sample(table, index) for index in ends)
    return [lists.separator(first, second), lists.separator(second, first)]
