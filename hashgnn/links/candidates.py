"""The nodes that are worth scoring as new links of a node."""

import torch
from torch import Tensor

from hashgnn.inputs.graph import Graph
from hashgnn.search.similarity import topk

EXACT_NODES = 5000  # Up to here, `recommend` scores every node.
_SHORTLIST = 200


def shortlist(graph: Graph, guides: list[Tensor], nodes: Tensor, k: int) -> Tensor:
    """Nodes worth scoring for each of `nodes`, in ascending order and with repeats."""
    count, degree = graph.num_nodes, graph.degree()
    if count <= EXACT_NODES:
        return torch.arange(count, device=nodes.device).expand(len(nodes), count)
    wanted = min(count, max(_SHORTLIST, 2 * k) + int(degree[nodes].max()))
    # A node's own neighbours are among the most similar, so each list is longer by its degree.
    lists = [topk(z, z[nodes], wanted)[1] for z in guides]
    lists.append(degree.argsort(descending=True, stable=True)[:wanted].expand(len(nodes), wanted))
    own_length = wanted - (degree[nodes].max() - degree[nodes])[:, None]
    past = torch.arange(wanted, device=nodes.device) >= own_length
    return torch.cat([torch.where(past, nodes[:, None], found) for found in lists], 1).sort().values
