"""A PyG `Data`, an `edge_index` or a list of pairs, in memory."""

from dataclasses import replace
from typing import Any

import torch

from hashgnn.core.errors import InputError
from hashgnn.inputs.edges import check_edges, check_weight_shape
from hashgnn.inputs.features import as_matrix
from hashgnn.inputs.foreign import is_temporal
from hashgnn.inputs.times import check_times
from hashgnn.io.formats._ends import Roles
from hashgnn.io.formats._source import Source
from hashgnn.io.formats.edge_table import from_columns
from hashgnn.io.formats.matrix import matrix_attributes, pair_edges
from hashgnn.io.parts import ParsedGraph
from hashgnn.io.tables.table import table_of


def read(source: Source) -> ParsedGraph:
    given = source.given
    if isinstance(given, list | tuple | set):
        return _pairs(source, [*given])
    if hasattr(given, "node_types"):
        raise InputError("The graph is a HeteroData; pass it to a method as it is.")
    data: Any = {"edge_index": given} if isinstance(given, torch.Tensor) else given
    edges = data.edge_index if is_temporal(data) else data.get("edge_index", data.get("adj_t"))
    weights, count = data.get("edge_weight"), getattr(data, "num_nodes", None)
    if weights is None or getattr(edges, "layout", None) != torch.strided:
        (pairs, weights, *_), count = check_edges(edges, weights, None, count)
    else:  # Keep zero and negative weights, to be handled later like those from a file.
        (pairs, *_), count = check_edges(edges, None, None, count)
        weights = check_weight_shape(weights, pairs).float()
    values = None if weights is None else weights.numpy(force=True).astype(float)
    found = pair_edges("The graph", pairs.numpy(force=True), values, count * (given is data))
    if is_temporal(data) and data.get("t") is not None:
        found = replace(found, times=check_times("t", data.t, pairs.size(1)).numpy())
    x, y, ids = (data.get(name) for name in ("x", "y", "ids"))
    if x is not None:
        x = as_matrix(x)
        x = x if x.dim() == 2 else torch.nn.functional.one_hot(x.long())
        found = replace(found, attributes=replace(matrix_attributes(x), nodes=ids or found.ids))
    # It came from `read_graph`, and its `y` uses its own numbering, so the labels are dropped.
    if ids is not None:
        return replace(found, ids=ids)
    return replace(found, labels=y.numpy(force=True) if y is not None and len(y) == count else None)


def _pairs(source: Source, rows: list[object]) -> ParsedGraph:
    lists = [[*row] if isinstance(row, list | tuple) else [] for row in rows]
    if len(sizes := {*map(len, lists)}) > 1 or not sizes <= {2, 3}:
        odd = next(row for row, own in zip(rows, lists, strict=True) if len(own) != 2)
        raise InputError(
            f"The edges hold {odd!r:.60}; list (source, target) or (source, target, weight)."
        )
    names = ("source", "target", "weight")[: max(sizes, default=2)]
    table = table_of("The list", names, [[*map(str, row)] for row in lists])
    return from_columns(source, table, Roles([0, 1]))
