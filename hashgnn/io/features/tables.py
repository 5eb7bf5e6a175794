"""Features from long and wide tables."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from hashgnn.core.errors import FileError
from hashgnn.io.features.columns import Remarks, read_column, read_lists
from hashgnn.io.options import Column, ReadOptions, flag
from hashgnn.io.parts import Attributes
from hashgnn.io.tables import cells, lists
from hashgnn.io.tables.arrow import to_numpy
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
_CLASSES = {"label", "labels", "class", "classlabel", "target", "y"}
_VALUES = {"value", "weight", "count", "score", "val"}


def read_feature_table(
    source: Any, kind: str | None, options: ReadOptions, notes: list[str]
) -> Attributes:
    """`kind` is "long", "wide", or None to tell from the table."""
    table = _read(source, options, notes)
    node = node_column(table)
    notes.append(f"the features' nodes from {table.title(node)}")
    return from_table(table, node, kind, options, notes)


def long_table(source: Any, options: ReadOptions, notes: list[str]) -> Table | None:
    """The table, if it shows that each row is one node's one feature, and no column is chosen."""
    chosen = options.feature_columns, options.skip_columns, options.label_column
    if options.feature_format not in (None, "long") or any(c is not None for c in chosen):
        return None
    said: list[str] = []
    try:
        table = _read(source, options, said)
        found = from_table(table, node_column(table), options.feature_format, options, said)
    except FileError:
        return None
    if found.wide or len(found.rows) != len(table):
        return None
    notes += said
    return table


def _read(source: Any, options: ReadOptions, notes: list[str]) -> Table:
    words = NODES | _MAYBE_NODES | _FEATURES | _VALUES
    return read_node_table(source, options, "feature_header", options.feature_header, words, notes)


def from_table(
    table: Table, node: int, kind: str | None, options: ReadOptions, notes: list[str]
) -> Attributes:
    nodes, rows = cells.encode(table, node)
    refuse_total(table, nodes, rows)
    others = [
        i for i in range(len(table.columns)) if i != node and (not table.names or table.names[i])
    ]
    label = _class_column(table, others, options)
    skipped = [label, *find_columns(table, "skip_columns", options.skip_columns or [], others)]
    if options.feature_columns is not None:
        others = [
            i
            for i in find_columns(table, "feature_columns", options.feature_columns, others)
            if i != node
        ]
    kept = [i for i in others if i not in skipped]
    if not kept:
        raise FileError(f"No column of {table.label} is left for features; leave out fewer.")
    if (kind or _layout(table, kept, len(nodes) < len(table))) == "long":
        found = _long(table, kept, nodes, rows[0], options, notes)
    else:
        found = _wide(table, kept, nodes, rows[0], options, notes)
    return (
        found
        if label is None
        else replace(found, classes=classes_of(table, label, len(nodes), rows[0]))
    )


def find_columns(
    table: Table, option: str, chosen: str | list[Column], every: list[int]
) -> list[int]:
    """From a list, or from one text with commas. "all" stands for `every`."""
    if chosen == "all" and "all" not in (table.names or ()):
        return every
    if isinstance(chosen, str) and chosen not in (table.names or ()):
        chosen = [name.strip() for name in chosen.split(",")]
    listed = chosen if isinstance(chosen, list | tuple) else [chosen]
    return list(dict.fromkeys(table.find(option, name) for name in listed))


def classes_of(table: Table, index: int, count: int, rows: Any) -> list[list[str]]:
    """The labels of each of `count` nodes, where `rows` has the node of each row."""
    if cells.is_numeric_type(table.columns[index].type):  # A data frame has NaN for no label.
        present = ~to_numpy(table.columns[index].is_null(nan_is_null=True))
        table, index, rows = table.only(index, present), 0, rows[present]
    column = cells.sample(table, index, None)
    mark, found = lists.separator(column[:1000]), [list[str]() for _ in range(count)]
    for row, cell in zip(rows.tolist(), column, strict=True):
        found[row] += lists.split(cell, mark)
    return found


def ends_in_classes(table: Table, others: list[int]) -> bool:
    """As in LINQS's .content files: no header, many columns of numbers, and last one of text."""
    if table.names or len(others) < 4 or cells.numeric_share(table, others[-1]) > 0:
        return False
    return all(cells.numeric_share(table, index) == 1 for index in others[-50:-1])


def _class_column(table: Table, others: list[int], options: ReadOptions) -> int | None:
    """Among the features, it would give a classifier the answers."""
    if options.label_column is not None:
        return table.find("label_column", options.label_column)
    if options.feature_columns is None and ends_in_classes(table, others):
        warnings.warn(
            f"The last column of {table.label}, with {table.row(0)[-1]!r}, looks like a class, and "
            f"is left out of the features; to keep it, pass {flag('feature_columns', 'all')}.",
            stacklevel=2,
        )
        return others[-1]
    return None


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
    if {*table.named(_FEATURES)} & {*others} and (len(others) <= 2 or repeats):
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
        [i for i in table.named(_FEATURES) if i in others]
        or [i for i in others if i not in table.named(_VALUES)]
        or others
    )[0]
    rest = [i for i in others if i != feature]
    value = ([i for i in table.named(_VALUES) if i in others] or (rest if not table.names else []))[
        :1
    ]
    unused = ", ".join(table.title(i) for i in rest if i not in value)
    notes.append(
        f"features from {table.title(feature)}" + (f" (not used: {unused})" * bool(unused))
    )
    if not value and (listed := read_lists(table, feature)) is not None:
        return replace(listed, nodes=nodes, rows=rows[listed.rows])
    names, columns = cells.encode(table, feature)
    values = cells.numbers(table, value[0], options.decimal) if value else np.ones(len(table))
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
    remarks = Remarks()
    for name, index in zip(headers, others, strict=True):
        found = read_column(table, index, name, options.decimal, remarks)
        parts.append((rows[found.rows], found.columns + len(names), found.values))
        names += found.names or []
    remarks.give(table)
    if options.feature_columns is None and (
        suspects := [i for i in table.named(_CLASSES) if i in others]
    ):
        warnings.warn(
            f"{table.title(suspects[0])} in {table.label} is used as a feature; if it is the class "
            f"to predict, leave it out with {flag('skip_columns')}.",
            stacklevel=2,
        )
    notes.append(f"features from {len(others)} columns")
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return Attributes(nodes, names, rows, columns, values, wide=True)


def refuse_second_rows(table: Table, nodes: list[str], rows: Any, remedy: str) -> None:
    if len(nodes) < len(table):
        again = np.setdiff1d(np.arange(len(table)), np.unique(rows, return_index=True)[1])[0]
        raise table.error(int(again), f"node {nodes[rows[again]]!r} has a second row; {remedy}.")
