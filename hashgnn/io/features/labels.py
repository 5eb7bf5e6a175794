"""The classes of nodes."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from hashgnn.core.errors import FileError
from hashgnn.core.progress import log
from hashgnn.io.features.tables import NODES, node_column, read_node_table
from hashgnn.io.options import ReadOptions
from hashgnn.io.tables import cells

_LABELS = {"label", "labels", "class", "target", "group", "category", "community", "y"}


def read_labels(
    path: Path, ids: list[str], options: ReadOptions, header: bool | None
) -> tuple[NDArray[np.bool_], list[str]]:
    """From a table of (node, label) rows: which labels each of `ids` has, and the labels' names."""
    table = read_node_table(path, options, "label_header", header, NODES | _LABELS, [])
    node = node_column(table)
    others = [i for i in range(len(table.columns)) if i != node]
    found = others if len(others) == 1 else table.named(_LABELS)
    if len(found) != 1:
        raise FileError(f"{path} does not show which column holds the labels; call it 'label'.")
    (nodes, rows), (names, columns) = cells.encode(table, node), cells.encode(table, found[0])
    cells.warn_of_twins("labels", names)
    place = {id_: i for i, id_ in enumerate(ids)}
    owners = np.array([place.get(name, -1) for name in nodes], np.int64)[rows[0]]
    if not (owners >= 0).any():
        raise FileError(f"{path} names none of the nodes, whose ids look like {ids[:3]}; mend it.")
    if unknown := int((owners < 0).sum()):
        log.info("%s labelled row(s) name no node of the graph.", f"{unknown:,}")
    order = np.argsort(names)
    member = np.zeros((len(ids), len(names)), bool)
    member[owners[owners >= 0], columns[0, owners >= 0]] = True
    return member[:, order], [names[i] for i in order]


def membership(labels: Any) -> NDArray[np.bool_]:
    """A class number for each node, or a 0/1 matrix, as bool `[N, classes]`."""
    dense = labels.toarray() if scipy.sparse.issparse(labels) else np.asarray(labels)
    dense = dense.reshape(len(dense), -1)
    return dense == np.unique(dense) if dense.shape[1] == 1 else dense != 0
