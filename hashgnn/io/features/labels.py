"""Reading node labels into a boolean membership matrix `[N, classes]`."""

import itertools
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hashgnn.core.errors import FileError
from hashgnn.core.progress import log
from hashgnn.io.features.node_table import node_column, read_node_table
from hashgnn.io.features.tables import classes_of, ends_in_classes
from hashgnn.io.file import File
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.tables import cells
from hashgnn.io.tables.dialect import split
from hashgnn.io.tables.kinds import Profile
from hashgnn.io.tables.names import LABEL_HEADER, LABELS, simplified
from hashgnn.io.tables.table import Table
from hashgnn.io.tables.text import read_text

_UNKNOWN = re.compile(r"(?i)unknown|unlabell?ed|na|#?n/a|<na>|nan|null|\?|-|\\n")
_MINUS_ONE = re.compile(r"-1(\.0*)?")


def read_labels(
    path: Path, ids: list[str], options: ReadOptions, header: bool | None
) -> tuple[NDArray[np.bool_], list[str]]:
    """Read a table of nodes and labels, as bool `[len(ids), classes]` and the class names."""
    file = File(path)
    try:
        table = label_table(file, options, header)
    except FileError:
        if (found := _ragged(file, options, header, {*ids})) is None:
            raise
        return label_matrix(str(path), ids, *found, options)
    node = node_column(table, options, ids)
    nodes, (rows,) = cells.encode(table, node)
    columns = label_columns(table, node, options)
    parts = [classes_of(table, index, len(nodes), rows) for index in columns]
    if len(columns) > 1 and all(cell in (["0"], ["1"]) for part in parts for cell in part):
        titles = [table.names[i] if table.names else str(i) for i in columns]
        parts = [[[t] * (c == ["1"]) for c in part] for t, part in zip(titles, parts, strict=True)]
    classes = [[*itertools.chain(*own)] for own in zip(*parts, strict=True)]
    return label_matrix(str(path), ids, nodes, classes, options)


def features_label_column(
    features: Path | None, labels: Path | None, options: ReadOptions, header: bool | None
) -> Any:
    """The `label_column` to use when reading the graph and its features.

    If `labels` is the same file as `features`, this is its column of labels, which must not become
    a feature. If `labels` is another file, it is None.
    """
    if labels is None:
        return options.label_column
    if features is None or features.resolve() != labels.resolve():
        return None
    return _label_titles(labels, options, header)[-1]


def leaked_column(
    feature_names: dict[int, str] | None,
    labels: Path | None,
    options: ReadOptions,
    header: bool | None,
) -> str | None:
    """Check for label leakage: an error message if a feature is named like the label column."""
    if labels is None or not feature_names:
        return None
    try:
        titles = _label_titles(labels, options, header)
    except FileError:
        return None  # It is no table, or `read_labels` will say what is wrong.
    used = {name.partition("=")[0].lower() for name in feature_names.values()}
    for title in titles:
        if isinstance(title, str) and title.lower() in used:
            return (
                f"The features have a column {title!r}, as the labels do, which would give the "
                f"answers away; leave it out with {flag('skip_columns', title)}, or rename it."
            )
    return None


def label_matrix(
    source: str, ids: list[str], nodes: list[str], classes: list[list[str]], options: ReadOptions
) -> tuple[NDArray[np.bool_], list[str]]:
    """Bool `[len(ids), classes]` and the class names, where `nodes[i]` has `classes[i]`."""
    names = sorted({name for own in classes for name in own})
    cells.warn_of_twins("labels", names)
    row, column = ({key: i for i, key in enumerate(keys)} for keys in (ids, names))
    if not any(node in row for node in nodes):
        raise FileError(
            f"{source} names none of the nodes, whose ids look like {ids[:3]}; write them so."
        )
    if unknown := sum(node not in row for node in nodes):
        log.info("%s labelled row(s) name no node of the graph.", f"{unknown:,}")
    member = np.zeros((len(ids), len(names)), bool)
    for node, own in zip(nodes, classes, strict=True):
        for name in own if node in row else ():
            member[row[node], column[name]] = True
    return without_unknown(source, member, names, options)


def without_unknown(
    source: str, member: NDArray[np.bool_], names: list[str], options: ReadOptions
) -> tuple[NDArray[np.bool_], list[str]]:
    """Drop the classes that mean "no label", such as "unknown", or those in `unlabelled`."""
    if options.unlabelled is not None:
        marks = {mark.strip() for mark in options.unlabelled.split(",")} & {*names}
    else:
        marks = {name for name in names if _UNKNOWN.fullmatch(name)}
        rest = [name for name in names if name not in marks and not _MINUS_ONE.fullmatch(name)]
        # -1 stays a class if there is only one other, as with -1 and 1, or another is negative.
        if len(rest) > 1 and not any(name.startswith("-") for name in rest):
            marks |= {*filter(_MINUS_ONE.fullmatch, names)}
    if not marks:
        return member, names
    kept = np.array([name not in marks for name in names])
    message = f"{source} has {member[:, ~kept].any(1).sum():,} node(s) marked "
    message += f"{', '.join(map(repr, sorted(marks)))}, which count as unlabelled"
    if options.unlabelled is None:
        remedy = flag("unlabelled", "''")
        warnings.warn(f"{message}; if that is a class, pass {remedy}.", stacklevel=3)
    else:
        log.info("%s.", message)
    return member[:, kept], [name for name in names if name not in marks]


def label_table(file: Any, options: ReadOptions, header: bool | None) -> Table:
    name = options.label_column
    named = [simplified(name)] if isinstance(name, str) and not name.isdecimal() else []
    header = True if named and header is None else header
    return read_node_table(
        file, options, "label_header", header, "|".join([LABEL_HEADER, *named]), []
    )


def _label_titles(path: Path, options: ReadOptions, header: bool | None) -> list[str | int]:
    table = label_table(File(path), options, header)
    columns = label_columns(table, node_column(table, options), options)
    return [table.names[index] if table.names else index + 1 for index in columns]


def label_columns(table: Table, node: int, options: ReadOptions) -> list[int]:
    """The indices of the columns that hold labels. `node` is the column of node ids."""
    if options.label_column is not None:
        return [table.find("label_column", options.label_column)]
    others = [i for i in table.titled() if i != node]
    if not table.names:
        return others[-1:] if ends_in_classes(table, others) else others
    found = others if len(others) == 1 else table.named(LABELS)
    keys = [i for i in found if len(table) > 3 and not Profile(table, i).repeats]
    problem = "does not show which column holds the labels"
    if keys and (len(others) > 1 or len(table) > 9):
        found = [i for i in (found if len(found) > len(keys) else others) if i not in keys]
        problem = f"gives every node its own {table.title(keys[0])}, so that is a name"
        if len(found) == 1:
            log.info("%s %s; the labels are from %s.", table.label, problem, table.title(found[0]))
    if len(found) != 1:
        titles = ", ".join(table.title(i) for i in others[:20])
        raise FileError(
            f"{table.label} {problem}; choose among {titles} with {flag('label_column')}."
        )
    return found


def _ragged(
    file: File, options: ReadOptions, header: bool | None, ids: set[str]
) -> tuple[list[str], list[list[str]]] | None:
    """The nodes and their labels, if each line is a node and a varying number of labels.

    Returns None for any other file.
    """
    text = read_text(file, options.encoding, []).decode()
    mark = next((mark for mark in "\t,;" if mark in text), " ")
    rows = [
        [c for c in split(line, mark) if c] for line in text.split("\n") if line[:1] not in "#%"
    ]
    rows = [row for row in rows if row]
    if rows and (header or (header is None and re.fullmatch(LABEL_HEADER, simplified(rows[0][0])))):
        rows = rows[1:]
    ragged = len({*map(len, rows)}) > 1 and options.label_column is None
    if not ragged or rows[0][0] not in ids or sum(row[0] in ids for row in rows) < len(rows) / 2:
        return None
    if mark == " " and not all(cell.isdecimal() for row in rows for cell in row[1:]):
        log.info("Each word after the node in %s is taken for a label of its own.", file)
    return [row[0] for row in rows], [row[1:] for row in rows]


def membership(labels: Any) -> NDArray[np.bool_]:
    """A class number for each node, or a 0/1 matrix, as bool `[N, classes]`."""
    dense = labels.toarray() if hasattr(labels, "toarray") else np.asarray(labels)
    dense = dense.reshape(len(dense), -1)
    return dense == np.unique(dense) if dense.shape[1] == 1 and dense.dtype != bool else dense != 0


def named_membership(labels: Any) -> tuple[NDArray[np.bool_], list[str]]:
    """`membership`, with the classes' values or columns as their names."""
    member, listed = (
        membership(labels),
        not hasattr(labels, "toarray") and np.size(labels) == len(labels),
    )
    names = (
        np.unique(labels) if listed and np.asarray(labels).dtype != bool else range(member.shape[1])
    )
    return member, [str(name) for name in names]
