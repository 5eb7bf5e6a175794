"""Features from long and wide tables."""

from dataclasses import replace
from typing import Any

import numpy as np

from hashgnn.core.errors import FileError
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.parts import Attributes
from hashgnn.io.tables import cells
from hashgnn.io.tables.header import refuse_total, settle_header
from hashgnn.io.tables.read import read_table
from hashgnn.io.tables.table import Table

NODES = {"node", "nodeid", "id", "vertex", "vertexid", "nodename"}
_MAYBE_NODES = {"name", "user", "userid", "item", "itemid"}
_FEATURES = {
    stem + end
    for stem in ("feature", "attribute", "attr", "tag", "token", "word", "keyword", "term")
    for end in ("", "s", "id", "name")
}
_VALUES = {"value", "weight", "count", "score", "val"}


def read_feature_table(
    source: Any, kind: str | None, options: ReadOptions, notes: list[str]
) -> Attributes:
    """`kind` is "long", "wide", or None to tell from the table."""
    words = NODES | _MAYBE_NODES | _FEATURES | _VALUES
    table = read_node_table(source, options, "feature_header", options.feature_header, words, notes)
    node = node_column(table)
    nodes, rows = cells.encode(table, node)
    refuse_total(table, nodes, rows)
    others = [
        i for i in range(len(table.columns)) if i != node and (not table.names or table.names[i])
    ]
    notes.append(f"the features' nodes from {table.title(node)}")
    if (kind or _layout(table, others, len(nodes) < len(table))) == "long":
        return _long(table, others, nodes, rows[0], options, notes)
    return _wide(table, others, nodes, rows[0], options, notes)


def read_node_table(
    source: Any,
    options: ReadOptions,
    option: str,
    header: bool | None,
    words: set[str],
    notes: list[str],
) -> Table:
    """A table about nodes. The options that describe the edge file's layout do not apply to it.

    `header` is the value of the `option` that says whether it has one.
    """
    table = read_table(
        source,
        replace(options, format=None, skip_rows=0, delimiter=None, header=None),
        words,
        notes,
    )
    if len(table.columns) < 2:
        raise FileError(f"{table.label} has one column; it needs the node and something about it.")
    return settle_header(table, header, option, words, notes)


def node_column(table: Table) -> int:
    """The column of node ids: the one so named, a data frame's index, or else the first."""
    found = table.named(NODES - {"id"}) or table.named(NODES) or table.named(_MAYBE_NODES)
    if found or table.index is not None:
        return found[0] if found else table.index or 0
    if cells.is_numeric_type(table.columns[0].type):
        raise FileError(
            f"{table.label} does not show whether {table.title(0)} holds node ids; "
            "call the column of ids, or the index, 'node'."
        )
    return 0


def _layout(table: Table, others: list[int], repeats: bool) -> str:
    if table.named(_FEATURES) and (len(others) <= 2 or repeats):
        return "long"
    if len(others) > 2:
        return "wide"
    numeric = [cells.numeric_share(table, i) > 0.5 for i in others]
    if numeric == [False] or (repeats and not numeric[0]) or (repeats and not table.names):
        return "long"
    if table.names and not repeats:
        return "wide"
    raise FileError(
        f"{table.label} may list (node, feature, value) or have a column for each feature; "
        f"pass {flag('feature_format', 'long')} or 'wide'."
    )


def _long(
    table: Table,
    others: list[int],
    nodes: list[str],
    rows: Any,
    options: ReadOptions,
    notes: list[str],
) -> Attributes:
    feature = (
        table.named(_FEATURES) or [i for i in others if i not in table.named(_VALUES)] or others
    )[0]
    rest = [i for i in others if i != feature]
    value = (table.named(_VALUES) or (rest if not table.names else []))[:1]
    names, columns = cells.encode(table, feature)
    values = cells.numbers(table, value[0], options.decimal) if value else np.ones(len(table))
    unused = ", ".join(table.title(i) for i in rest if i not in value)
    notes.append(
        f"features from {table.title(feature)}" + (f" (not used: {unused})" * bool(unused))
    )
    return Attributes(nodes, names, rows, columns[0], values)


def _wide(
    table: Table,
    others: list[int],
    nodes: list[str],
    rows: Any,
    options: ReadOptions,
    notes: list[str],
) -> Attributes:
    refuse_second_rows(table, nodes, rows, f"merge them, or pass {flag('feature_format', 'long')}")
    names: list[str] = []
    parts = []
    headers = [table.names[index] if table.names else str(i) for i, index in enumerate(others)]
    if len({name.lower() for name in headers}) == len(set(headers)):
        headers = [name.lower() for name in headers]  # Case in a header means nothing.
    for name, index in zip(headers, others, strict=True):
        if cells.numeric_share(table, index) >= 0.5:
            values = cells.numbers(table, index, options.decimal, blank=0)
            if (values != np.round(values)).any() or (values < 0).any():
                # Again with no value for blanks, since a missing measurement is no 0.
                values = cells.numbers(table, index, options.decimal)
            found, columns = [name], np.zeros(len(table), np.int64)
        else:
            found, columns, values = _categories(name, cells.text(table, index).to_pylist())
        filled = np.flatnonzero(values)
        parts.append((rows[filled], columns[filled] + len(names), values[filled]))
        names += found
    notes.append(f"features from {len(others)} columns")
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return Attributes(nodes, names, rows, columns, values, wide=True)


def refuse_second_rows(table: Table, nodes: list[str], rows: Any, remedy: str) -> None:
    if len(nodes) < len(table):
        again = np.setdiff1d(np.arange(len(table)), np.unique(rows, return_index=True)[1])[0]
        raise table.error(int(again), f"node {nodes[rows[again]]!r} has a second row; {remedy}.")


def _categories(name: str, column: list[str]) -> tuple[list[str], Any, Any]:
    """A text column gives the attribute "name=value". One of yes and no gives "name"."""
    words = np.array([cell.strip() for cell in column], dtype=object)
    folded = np.array([word.casefold() for word in words], dtype=object)
    if set(folded) <= {"true", "false", "yes", "no", ""}:
        return [name], np.zeros(len(words), np.int64), np.isin(folded, ["true", "yes"]) * 1.0
    distinct, codes = np.unique(words, return_inverse=True)
    return [f"{name}={word}" for word in distinct], codes, (words != "") * 1.0
