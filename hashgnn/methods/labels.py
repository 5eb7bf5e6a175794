"""Node and edge labels for the whole-graph methods, with no vocabulary to fit."""

from typing import Any

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.hashing import GOLDEN, mix64
from hashgnn.core.sets import MAX_ID
from hashgnn.inputs.adjacency import Adjacency
from hashgnn.inputs.features import as_matrix, entries
from hashgnn.inputs.tensors import INTEGERS, finite_range, is_dense
from hashgnn.inputs.views import Edges, Nodes

_SPREAD = 0x9E3779B97F4A7C15


def node_labels(x: Tensor | None, graph: Nodes) -> Tensor:
    """An int64 label for each node. Equal rows of `x` get equal labels, in any dtype or layout.

    The label n, a one-column row that holds n, and the one-hot row for n all give the integer n.
    Any other row gives a hash of its entries. With no `x`, the label is the degree.
    """
    return graph.degree() if x is None else _row_labels(x)


def edge_labels(edge_type: Any) -> Tensor:
    """Edge labels as relation numbers. Integers are kept, and others are hashed to 31 bits."""
    if is_dense(edge_type, 1, *INTEGERS):
        return edge_type
    rows = edge_type[:, None] if is_dense(edge_type, 1) else edge_type
    return _row_labels(as_matrix(rows)) & MAX_ID


def by_relation(graph: Edges) -> tuple[Tensor, Tensor, Adjacency]:
    """Split each node into one sender for each relation in which it sends.

    Returns:
        The node behind each sender; a 64-bit word that marks the sender's relation, and is 0 for
        relation 0; and the edges from those senders to the original nodes.
    """
    if "by relation" not in graph.senders.cache:
        nothing, first = graph.senders.ptr[:0], 0
        parts = [(nothing,) * 4]
        for type_, senders, receivers, edges in graph.relations or ():
            marks = torch.full_like(senders, (type_ * _SPREAD + 2**63) % 2**64 - 2**63)
            parts.append((senders, marks, receivers[edges.rows()], edges.ids.long() + first))
            first += len(senders)
        nodes, marks, rows, ids = map(torch.cat, zip(*parts, strict=True))
        typed = Adjacency(ops.compress(rows, ids, None, len(graph.senders)), first)
        graph.senders.cache["by relation"] = nodes, marks, typed
    return graph.senders.cache["by relation"]


def _row_labels(x: Tensor) -> Tensor:
    if x.dim() == 1:
        return x.long()
    x = x if x.layout == torch.strided else x.to_sparse_coo().coalesce()
    found = entries("x", x)
    low, high = finite_range("x", found.values)
    rows, columns, values = found.where(found.values != 0) if low <= 0 <= high else found
    if x.size(1) == 1:
        return rows.new_zeros(len(x)).index_put_((rows,), _codes(values))
    if low == high == 1 and torch.equal(rows, torch.arange(len(x), device=x.device)):
        return columns.contiguous()
    codes = _codes(values)
    # Three sums for each row: its hashed entries, its column numbers, and a count in which a value
    # of 1 adds 1 and any other adds 2. That count is 1 only for a one-hot row.
    terms = torch.stack([mix64(mix64(columns + GOLDEN) + codes), columns, 1 + (codes != 1)], dim=1)
    members = ops.compress(rows, torch.arange(len(rows), device=x.device), None, len(x))
    hashed, column, count = ops.neighbor_reduce(terms, members, "sum").t()
    return torch.where(count == 1, column, mix64(hashed + GOLDEN))


def _codes(values: Tensor) -> Tensor:
    """Whole numbers as themselves, and others as a hash of their exact value."""
    if not values.is_floating_point():
        return values.long()
    bits, rest = torch.zeros_like(values, dtype=torch.int64), values
    for _ in range(3):  # Three float32 terms hold a float64, and need no float64 on the device.
        term = rest.float()
        bits, rest = mix64(bits + term.view(torch.int32)), rest - term
    return torch.where((values == values.round()) & (values.abs() < 2**62), values.long(), bits)
