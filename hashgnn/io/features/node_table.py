"""Reading a table of node features or labels, and finding its column of node ids."""

import contextlib
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hashgnn.core.errors import FileError
from hashgnn.io.options import ColumnList, ReadOptions, flag
from hashgnn.io.tables import cells, names
from hashgnn.io.tables.header import settle_header
from hashgnn.io.tables.kinds import Kind, Profile
from hashgnn.io.tables.read import read_table
from hashgnn.io.tables.table import Table


def read_node_table(
    source: Any,
    options: ReadOptions,
    option: str,
    header: bool | None,
    known: str,
    notes: list[str],
) -> Table:
    """Read a table of node features or labels, ignoring the graph file's layout options.

    `header` says whether it has a header row, or is None to detect that. `option` is the name of
    the option behind `header`, and `known` is a regular expression for the usual column names.
    """
    plain = replace(options, format=None, skip_rows=0, delimiter=None, header=None)
    table = read_table(source, plain, known, notes)
    if len(table.columns) < 2:
        raise FileError(f"{table.label} has one column; it needs the node and something about it.")
    return settle_header(table, header, option, known, notes)


def listed(table: Table, chosen: ColumnList) -> list[Any]:
    """The columns in an option's value, which is a list or a comma-separated string."""
    if isinstance(chosen, str) and chosen not in (table.names or ()):
        return [name.strip() for name in chosen.split(",") if name.strip()]
    return [*chosen] if isinstance(chosen, list | tuple) else [chosen]


def node_column(table: Table, options: ReadOptions, ids: Sequence[str] = ()) -> int:
    """The index of the column of node ids.

    It is the column that `id_column` names, or else the first of these that holds some of the
    graph's `ids`: a column with a name such as "node" or "id", a data frame's index, the first
    column.
    """
    for name in (wanted := listed(table, options.id_column or [])):
        with contextlib.suppress(FileError):  # The name may be meant for another table.
            return table.find("id_column", name)
    usual = [i for pattern in names.NODES for i in table.named(pattern)]
    usual += [] if table.index is None else [table.index]
    if not usual and cells.is_numeric_type(table.columns[0].type):
        raise FileError(
            f"{table.label} does not show whether {table.title(0)} holds node ids; name their "
            f"column with {flag('id_column')}, or call the index 'node'."
        )
    usual, matches = [*usual, 0], _matches(table, ids)
    chosen = next((i for i in usual if matches.get(i)), usual[0])
    best = max(matches, key=matches.__getitem__, default=chosen)
    named = bool(table.names and names.is_id(table.names[best]))
    if matches.get(best, 0) > (1 if named else 2) * matches.get(chosen, 0):
        message = (
            f"The nodes of {table.label} are taken from {table.title(chosen)}, but "
            f"{table.title(best)} has more of the graph's ids; choose it with "
            f"{flag('id_column', table.names[best] if table.names else str(best + 1))}."
        )
        if not {*cells.sample(table, chosen, None)} & {*ids}:
            raise FileError(message)
        warnings.warn(message, stacklevel=2)
    elif wanted:
        warnings.warn(
            f"{table.label} has no column {wanted[0]!r}, so its nodes are taken from "
            f"{table.title(chosen)}; give {flag('id_column')} a name for each table, as in a,b.",
            stacklevel=2,
        )
    return chosen


def _matches(table: Table, ids: Sequence[str]) -> dict[int, int]:
    """For each column that may hold ids, how many of its first values are nodes of the graph."""
    columns = [Profile(table, i, 1000) for i in range(min(50, len(table.columns)))] if ids else []
    keys = [c for c in columns if c.kind in (Kind.IDENTIFIER, Kind.ROW_NUMBER) and not c.repeats]
    keys += [
        c for c in columns if not c.index or any(c.index in table.named(p) for p in names.NODES)
    ]
    known = {*ids} if len({*keys}) > 1 else set()
    return {column.index: sum(cell in known for cell in {*column.cells}) for column in keys}
