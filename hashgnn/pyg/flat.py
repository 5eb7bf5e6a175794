"""Flattening a `HeteroData` into one undirected graph, on which to count shared neighbours."""

from typing import Any

import torch
from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.inputs import hetero
from hashgnn.inputs.edges import EdgeList, check_pairs
from hashgnn.inputs.graph import Graph


class Flat:
    """All node and edge types of a `HeteroData` as one undirected graph.

    Nodes are numbered type by type, with the types in sorted order.

    Attributes:
        graph: That graph.
        counts: The number of nodes of each type.
    """

    def __init__(self, data: Any) -> None:
        unset = dict.fromkeys(("num_nodes", "batch", "n_id"))
        joined = hetero.join(lambda _, nodes: Sets.from_labels(nodes.ids), data, None, **unset)
        edges, self.counts = joined.edges.pairs, joined.counts
        self.graph = Graph(torch.cat([edges, edges.flip(0)], 1), n_id=joined.attributes.ids)

    def pairs(self, pairs: Tensor, edge_type: hetero.EdgeType) -> Tensor:
        """Check the pairs `[2, E]` of one edge type, and renumber them as nodes of `graph`."""
        pairs = check_pairs("edge_label_index", pairs)
        hetero.check_ends("edge_label_index", pairs, edge_type, self.counts)
        return hetero.join_edges(self.counts, {edge_type: EdgeList(pairs)}).pairs

    def features(self, data: Any) -> Tensor | None:
        """The `x` of all node types as one block-diagonal matrix, or None if none has an `x`."""
        found = {kind: data[kind].x.to_dense().float() for kind in self.counts if "x" in data[kind]}
        if not found:
            return None
        like = next(iter(found.values()))
        return torch.block_diag(
            *(found.get(kind, like.new_zeros(n, 0)) for kind, n in self.counts.items())
        )
