"""`extend_embedding`."""

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.inputs.graph import Graph, as_graph
from hashgnn.inputs.sketches import KINDS, check_sketch
from hashgnn.inputs.tensors import check_same_device, finite_range, is_dense

_ROUNDS, _FARTHEST = 3, 64


@eager
def extend_embedding(
    z: Tensor,
    edge_index: Tensor | Graph,
    edge_weight: Tensor | None = None,
    *,
    num_nodes: int | None = None,
) -> Tensor:
    """Give new nodes rows in the space of an embedding, and keep the old rows as they are.

    Three times, each new row becomes the mean of its neighbours' rows, at length 1. That goes on
    while it reaches further new nodes, for up to 64 hops. One that it does not reach gets a row of
    zeros, which is similar to nothing.

    Args:
        z: The rows of nodes 0 to N - 1, float32 `[N, dim]`.
        edge_index: The newer graph, `[2, E]`, in which new nodes are numbered from N. Edges between
            old nodes may be left out.
        edge_weight: `[E]`, not negative.
        num_nodes: M, the number of old and new nodes. Needed if the last have no edges.

    Returns:
        float32 `[M, dim]`.
    """
    z = check_sketch("z", z)
    if not z.is_floating_point():
        raise InputError(
            f"z holds {KINDS[z.dtype]}, which cannot be averaged; pass the vectors of "
            "SpectralSketch or FastRP, or keep this sketch current with IncrementalSketch."
        )
    finite_range("z", z)
    check_same_device(z=z, edge_index=edge_index)
    graph = as_graph(None, edge_index, edge_weight, num_nodes=num_nodes)
    old, count = len(z), graph.num_nodes
    if count < old and (num_nodes is not None or not is_dense(edge_index, 2)):
        raise InputError(
            f"The newer graph has {count} nodes, but z has {old} rows; "
            "count the old nodes too, and number the new ones after them."
        )
    out = torch.cat([z, z.new_zeros(max(0, count - old), z.size(1))])
    if count <= old:
        return out
    heard, reached = graph.two_way().transition.between(old, count), 0
    for done in range(1, _FARTHEST + 1):
        out[old:] = ops.unit_rows(ops.neighbor_reduce(out, heard, "sum"))
        before, reached = reached, int(out[old:].any(1).sum())
        if done >= _ROUNDS and reached in (before, count - old):
            break
    return out
