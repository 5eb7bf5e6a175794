"""Adding new nodes to an existing embedding, by averaging their neighbours' rows."""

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
    """Embed new nodes in the space of an existing embedding, and keep the old rows as they are.

    In each round, the row of every new node becomes the mean of its neighbours' rows, normalised to
    length 1. There are at least three rounds, and up to 64 while they keep reaching further new
    nodes. A node that is never reached gets a row of zeros, which is similar to nothing.

    Args:
        z: The rows of nodes 0 to N - 1, float32 `[N, dim]`.
        edge_index: The newer graph, `[2, E]`, in which new nodes are numbered from N. Edges between
            old nodes may be left out.
        edge_weight: `[E]`, not negative.
        num_nodes: M, the number of old and new nodes. Needed if the last have no edges.

    Returns:
        float32 `[M, dim]`.

    Examples:
        >>> z = torch.eye(2)
        >>> edge_index = torch.tensor([[0, 1], [2, 2]])  # The new node 2 links to both old ones.
        >>> hashgnn.extend_embedding(z, edge_index).round(decimals=2)
        tensor([[1.0000, 0.0000],
                [0.0000, 1.0000],
                [0.7100, 0.7100]])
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
