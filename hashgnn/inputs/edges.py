"""Validation of `edge_index` and of its weights and types, and conversion to an `EdgeList`."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.sets import MAX_ID
from hashgnn.inputs.features import entries, from_numpy
from hashgnn.inputs.memory import check_memory
from hashgnn.inputs.tensors import (
    INTEGERS,
    check_ids,
    check_same_device,
    check_vector,
    check_weights,
    describe,
    is_dense,
)

_RENUMBER = "number the nodes from 0, and give x one row for each"


class EdgeList(NamedTuple):
    """Edges in the order they were listed, with repeats. A `Graph` holds them merged and sorted.

    Attributes:
        pairs: int64 `[2, E]`, the source and target of each edge.
        weights: Floats `[E]`, the weight of each edge.
        times: `[E]`, the timestamp of each edge, on the CPU.
        types: int64 `[E]`, the relation of each edge.
        zero_pairs: `[2, Z]`, the pairs that were listed with weight 0 and so are not in `pairs`.
    """

    pairs: Tensor
    weights: Tensor | None = None
    times: Tensor | None = None
    types: Tensor | None = None
    zero_pairs: Tensor | None = None

    def shifted(self, first: int, second: int) -> "EdgeList":
        """These edges with `first` added to each source's number and `second` to each target's."""
        zeros = None if self.zero_pairs is None else shift_pairs(self.zero_pairs, first, second)
        return self._replace(pairs=shift_pairs(self.pairs, first, second), zero_pairs=zeros)


def shift_pairs(pairs: Tensor, first: int, second: int) -> Tensor:
    return torch.stack([pairs[0] + first, pairs[1] + second]) if first or second else pairs


def check_edges(
    edge_index: Any, edge_weight: Tensor | None, edge_type: Tensor | None, count: int | None
) -> tuple[EdgeList, int]:
    """Check a graph's edges, and return them with the number of nodes.

    `count` is that number where it is already known.
    """
    if isinstance(edge_index, Tensor) and edge_index.layout != torch.strided:
        refuse_edge_values("a sparse matrix", edge_weight, edge_type)
        pairs, edge_weight, count = _unpack_sparse(edge_index, count)
    else:
        pairs = check_pairs("edge_index", edge_index)
        if count is None and hasattr(edge_index, "sparse_size"):
            count = max(filter(None, edge_index.sparse_size()), default=None)
    used = check_ids("edge_index", pairs, MAX_ID if count is None else count, _RENUMBER)
    count = used if count is None else count
    check_memory(16 * count, pairs.device, f"{count} nodes", _RENUMBER)

    if edge_type is not None:
        edge_type = check_vector("edge_type", edge_type, pairs.size(1), "edge")
        check_ids("edge_type", edge_type, MAX_ID, "number the relations from 0")
    zero_pairs = None
    if edge_weight is not None:
        edge_weight, keep = check_edge_weight(edge_weight, pairs)
        if keep is not None:
            zero_pairs = pairs[:, ~keep]
            pairs, edge_type = pairs[:, keep], None if edge_type is None else edge_type[keep]
    return EdgeList(pairs, edge_weight, types=edge_type, zero_pairs=zero_pairs), count


def check_pairs(name: str, pairs: Any) -> Tensor:
    """Return an integer `[2, E]` argument as a plain int64 tensor."""
    if isinstance(pairs, np.ndarray) and pairs.dtype.kind in "iu":
        pairs = from_numpy(pairs)
    if isinstance(pairs, Tensor) and hasattr(pairs, "as_tensor"):  # PyG's EdgeIndex
        pairs = pairs.as_tensor()
    if not is_dense(pairs, 2, *INTEGERS) or pairs.size(0) != 2:
        flipped = is_dense(pairs, 2) and pairs.size(0) != 2 and pairs.size(1) == 2
        raise InputError(
            f"{name} is {describe(pairs)}; pass an integer tensor of shape [2, E]"
            + (f", such as {name}.t()." if flipped else ".")
        )
    return pairs.long()


def check_links(edge_label_index: Tensor, rows: Tensor) -> Tensor:
    """Check that `edge_label_index` holds indices into `rows`, and return it as int64 `[2, E]`."""
    pairs = check_pairs("edge_label_index", edge_label_index)
    check_same_device(sketch=rows, edge_label_index=pairs)
    check_ids("edge_label_index", pairs, len(rows), "pass pairs of the nodes that were sketched")
    return pairs


def check_edge_weight(edge_weight: Tensor, pairs: Tensor) -> tuple[Tensor, Tensor | None]:
    """`check_weights`, for one weight per edge."""
    remedy = " With edge_weight.clamp(min=0), such pairs count as known but not liked."
    return check_weights("edge_weight", check_weight_shape(edge_weight, pairs), remedy)


def check_weight_shape(edge_weight: Tensor, pairs: Tensor) -> Tensor:
    if not is_dense(edge_weight, 1) or edge_weight.numel() != pairs.size(1):
        raise InputError(
            f"edge_weight is {describe(edge_weight)}; "
            f"pass one number per edge, shape [{pairs.size(1)}]."
        )
    check_same_device(edge_index=pairs, edge_weight=edge_weight)
    return edge_weight


def refuse_misplaced_edges(x: Any, edge_index: Any) -> None:
    """Raise a helpful error if the edges seem to have been passed in the place of `x`."""
    if not (is_dense(x, 2, torch.int64) and len(x) == 2):
        return
    if edge_index is None or (isinstance(edge_index, Tensor) and edge_index.shape[:1] != (2,)):
        raise InputError(
            f"x is {describe(x)} and edge_index is {describe(edge_index)}; pass the features "
            "first and the edges, [2, E], second: (x, edge_index) or (None, edge_index)."
        )


def refuse_edge_values(form: str, edge_weight: Tensor | None, edge_type: Tensor | None) -> None:
    """Refuse per-edge values for a `form` of graph that has no edge order to match them to."""
    for name, values in (("edge_weight", edge_weight), ("edge_type", edge_type)):
        if values is not None:
            raise InputError(
                f"{name} cannot be matched to the edges of {form}; "
                f"pass hashgnn.Graph(edge_index, {name}=...) with a [2, E] edge_index."
            )


def _unpack_sparse(matrix: Tensor, count: int | None) -> tuple[Tensor, Tensor | None, int]:
    """The edges, weights and node count of a sparse adjacency with a row per target node.

    The weights are None if they would all be 1.
    """
    size = matrix.size(0) if count is None else count
    if matrix.shape != (size, size) or matrix.dense_dim():
        raise InputError(
            f"edge_index is {describe(matrix)}; a sparse adjacency must be [{size}, {size}]."
        )
    rows, columns, values = entries("edge_index", matrix.detach())
    edges = torch.stack([columns, rows])
    if values.numel() == 0 or ops.value_range(values) == (1, 1):
        # Entries stored twice add up, as they do in any sparse matrix.
        repeats = matrix.is_sparse and not matrix.is_coalesced()
        if not (repeats and matrix.coalesce()._nnz() < values.numel()):
            return edges, None, size
    return edges, values, size
