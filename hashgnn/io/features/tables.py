"""Reading features from long and wide tables.

A long table has a row for each (node, feature) or (node, feature, value). A wide table has a row
for each node and a column for each feature.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hashgnn.core.errors import FileError
from hashgnn.io.features.columns import Remarks, read_column, read_entries
from hashgnn.io.features.node_table import listed, node_column, read_node_table
from hashgnn.io.options import ColumnList, ReadOptions, flag
from hashgnn.io.parts import Attributes
from hashgnn.io.tables import cells, lists, names
from hashgnn.io.tables.arrow import to_numpy
from hashgnn.io.tables.header import refuse_total
from hashgnn.io.tables.kinds import Kind, Profile
from hashgnn.io.tables.table import Table

_SAMPLE_ROWS = 200  # A table may have thousands of columns.


class TableLayout(NamedTuple):
    """How the columns of a feature table are used.

    Attributes:
        features: The feature columns. A long table has just one, which holds feature names.
        words: The indices of the text columns to read as bags of words.
        label: The index of the column of class labels, if any.
        wide: Whether the table is wide, as opposed to long.
        value: The index of a long table's column of values, if any.
    """

    features: list[Profile]
    words: list[int]
    label: int | None
    wide: bool
    value: int | None = None


def feature_table(source: Any, options: ReadOptions, notes: list[str]) -> Table:
    header = options.feature_header
    return read_node_table(source, options, "feature_header", header, names.FEATURE_HEADER, notes)


def read_feature_table(
    source: Any, layout: str | None, ids: Sequence[str], options: ReadOptions, notes: list[str]
) -> Attributes:
    """Read a feature table for a graph whose node ids are `ids`.

    `layout` is "long", "wide", or None to detect it.
    """
    table = feature_table(source, options, notes)
    node = node_column(table, options, ids)
    notes.append(f"the features' nodes from {table.title(node)}")
    return from_table(table, node, layout, options, notes)


def long_table(source: Any, options: ReadOptions, notes: list[str]) -> Table | None:
    """The table if it can be read in batches, or else None.

    It must be long, with exactly one feature in each row, and no option may select its columns.
    """
    chosen = options.feature_columns, options.skip_columns, options.label_column
    if options.feature_format not in (None, "long") or any(c is not None for c in chosen):
        return None
    said: list[str] = []
    try:
        table = feature_table(source, options, said)
        found = from_table(
            table, node_column(table, options), options.feature_format, options, said
        )
    except FileError:
        return None
    if found.wide or len(found.rows) != len(table):
        return None
    notes += said
    return table


def from_table(
    table: Table, node: int, layout: str | None, options: ReadOptions, notes: list[str]
) -> Attributes:
    """The features, and any class labels, in a table whose column `node` holds the node ids."""
    nodes, codes = cells.encode(table, node)
    refuse_total(table, nodes, codes)
    plan, rows = plan_for(table, node, layout, options), codes[0]
    if plan.wide and len(nodes) < len(table):
        again = np.setdiff1d(np.arange(len(table)), np.unique(rows, return_index=True)[1])[0]
        raise table.error(
            int(again),
            f"node {nodes[rows[again]]!r} has a second row; merge them. If each row is one feature "
            f"of a node, pass {flag('feature_format', 'long')}.",
        )
    found = (_wide if plan.wide else _long)(table, plan, options)
    source = f"{len(plan.features)} columns" if plan.wide else plan.features[0].title
    used = node, plan.label, plan.value, plan.features[0].index
    unused = "" if plan.wide else ", ".join(table.title(i) for i in table.titled() if i not in used)
    notes.append(f"features from {source}" + f" (not used: {unused})" * bool(unused))
    if plan.words:
        notes.append(f"{', '.join(map(table.title, plan.words))} split into words")
    warn_of_odd_columns(table, plan, options)
    classes = None if plan.label is None else classes_of(table, plan.label, len(nodes), rows)
    return replace(found, nodes=nodes, rows=rows[found.rows], classes=classes)


def plan_for(table: Table, node: int, layout: str | None, options: ReadOptions) -> TableLayout:
    """Decide whether the table is long or wide, and how each column is used."""
    others = [i for i in table.titled() if i != node]

    def find(option: str, chosen: ColumnList | None, default: list[int]) -> list[int]:
        if chosen is None or (chosen in ("all", "auto") and chosen not in (table.names or ())):
            return default
        return list(dict.fromkeys(table.find(option, name) for name in listed(table, chosen)))

    label = None
    if options.label_column is not None:
        label = table.find("label_column", options.label_column)
    elif options.feature_columns is None and ends_in_classes(table, others):
        label = others[-1]
    skipped = [node, label, *find("skip_columns", options.skip_columns or [], others)]
    kept = [i for i in find("feature_columns", options.feature_columns, others) if i not in skipped]
    if not kept:
        raise FileError(f"No column of {table.label} is left for features; leave out fewer.")
    value = None
    if (layout := layout or _layout(table, node, kept)) == "long":
        values = [i for i in table.named(names.VALUES) if i in kept]
        named = [i for i in table.named(names.FEATURES) if i in kept]
        feature = [*named, *(i for i in kept if i not in values), *kept][0]
        rest = values if table.names else [i for i in kept if i != feature]
        kept, value = [feature], rest[0] if rest else None
    columns = [Profile(table, index, _SAMPLE_ROWS) for index in kept]
    texts = [c.index for c in columns if c.kind is Kind.TEXT and value is None]
    words = [i for i in find("text_columns", options.text_columns or [], texts) if i in kept]
    return TableLayout(columns, words, label, layout == "wide", value)


def classes_of(table: Table, index: int, count: int, rows: Any) -> list[list[str]]:
    """The labels of each of `count` nodes, where `rows` has the node of each row."""
    if cells.is_numeric_type(table.columns[index].type):  # A data frame has NaN for no label.
        present = ~to_numpy(table.columns[index].is_null(nan_is_null=True))
        table, index, rows = table.only(index, present), 0, rows[present]
    mark, found = Profile(table, index, 1000).separator, [list[str]() for _ in range(count)]
    for row, cell in zip(rows.tolist(), cells.sample(table, index, None), strict=True):
        found[row] += lists.split(cell, mark)
    return found


def ends_in_classes(table: Table, others: list[int]) -> bool:
    """Whether the last column looks like class labels, as in Cora's LINQS .content file.

    Such a table has no header, many numeric columns, and then one of text.
    """
    if table.names or len(others) < 4 or cells.numeric_share(table, others[-1]) > 0:
        return False
    return all(cells.numeric_share(table, index) == 1 for index in others[-50:-1])


def _layout(table: Table, node: int, others: list[int]) -> str:
    """Detect "long" or "wide", and raise `FileError` if the table could be either."""
    repeats = len(cells.encode_text(table, node)[0]) < len(table)
    if {*table.named(names.FEATURES)} & {*others} and (len(others) <= 2 or repeats):
        return "long"
    if len(others) > 2:
        return "wide"
    numeric = [cells.numeric_share(table, i) > 0.5 for i in others]
    if numeric == [False] or (repeats and not (numeric[0] and table.names)):
        return "long"
    if not repeats and (table.names or not numeric[-1]):  # The values of a long table are numbers.
        return "wide"
    raise FileError(
        f"{table.label} may list (node, feature, value) or have a column for each feature. If it "
        f"lists them, pass {flag('feature_format', 'long')}. If not, pass --feature-format wide."
    )


def _long(table: Table, plan: TableLayout, options: ReadOptions) -> Attributes:
    (feature,) = plan.features
    if plan.value is None and (found := read_entries(table, feature, bool(plan.words))):
        return _prefixed(found, feature.name.lower() or "0") if plan.words else found
    found_names, columns = cells.encode(table, feature.index)
    values = np.ones(len(table))
    if plan.value is not None:
        values = cells.numbers(table, plan.value, options.decimal)
    return Attributes(None, found_names, np.arange(len(table)), columns[0], values)


def _wide(table: Table, plan: TableLayout, options: ReadOptions) -> Attributes:
    headers = [column.name if table.names else str(i) for i, column in enumerate(plan.features)]
    if len({name.lower() for name in headers}) == len(set(headers)):
        headers = [name.lower() for name in headers]  # Case in a header means nothing.
    all_names, parts, remarks = list[str](), [], Remarks()
    for name, column in zip(headers, plan.features, strict=True):
        if found := read_entries(table, column, column.index in plan.words):
            found = _prefixed(found, name)
        found = found or read_column(table, column, name, options.decimal, remarks)
        parts.append((found.rows, found.columns + len(all_names), found.values))
        all_names += found.names or []
    remarks.give(table)
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return Attributes(None, all_names, rows, columns, values, wide=True)


def _prefixed(found: Attributes, column: str) -> Attributes:
    return replace(found, names=[f"{column}={name}" for name in found.names or ()])


def warn_of_odd_columns(table: Table, plan: TableLayout, options: ReadOptions) -> None:
    """Warn of columns that may be misused: free text, class labels or ids read as features.

    It also warns if the last column was taken for class labels without being asked for.
    """
    said = []
    if plan.label is not None and options.label_column is None:
        said.append(
            f"The last column of {table.label}, with {table.row(0)[-1]!r}, looks like a class, and "
            f"is left out of the features; to keep it, pass {flag('feature_columns', 'all')}."
        )
    for column in plan.features:
        about, number = f"{column.title} in {table.label}", str(column.index + 1)
        spaced = column.kind is Kind.IDENTIFIER and sum(
            " " in v for v in column.values
        ) > 0.8 * max(25, len(column.cells))
        if (
            (column.kind is Kind.TEXT or spaced)
            and options.text_columns is None
            and plan.value is None
        ):
            said.append(
                f"{about} holds free text, and each distinct text becomes one feature; to split it "
                f"into words, pass {flag('text_columns', number if spaced else 'auto')}."
            )
        elif not plan.wide or options.feature_columns is not None:
            continue
        elif names.CLASSES.fullmatch(names.simplified(column.name)):
            said.append(
                f"{about} is used as a feature; if it is the class to predict, leave it out with "
                f"{flag('skip_columns', number)}."
            )
        elif names.is_id(column.name) and (column.numeric or not column.repeats):
            said.append(
                f"{about} looks like an id, but is used as a "
                f"{'number' if column.numeric else 'feature'}. If it names the nodes, pass "
                f"{flag('id_column', number)}. If not, leave it out with --skip-columns {number}."
            )
    for message in said[:3]:
        warnings.warn(message, stacklevel=2)
