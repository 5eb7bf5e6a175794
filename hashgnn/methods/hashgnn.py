"""#GNN: message passing in which MinHash samples attributes from each node's neighbourhood."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.hashing import EMPTY
from hashgnn.core.sets import Sets
from hashgnn.inputs import hetero
from hashgnn.inputs.arguments import check_float, check_int
from hashgnn.inputs.features import as_sets, state_sets
from hashgnn.inputs.forms import EdgesLike, FeaturesOrGraph, NodeCounts, NodeValues, Sketches
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.views import Edges
from hashgnn.lsh import MinHash
from hashgnn.methods.layer import SketchLayer, State
from hashgnn.methods.stack import Method, depths


class HashGNNLayer(SketchLayer):
    """One layer of `HashGNN`. Its state is an int32 `[N, dim]` sketch.

    Args:
        dim: The length of the sketch.
        neighbor_weight: See `HashGNN`.
        layer: The layer's number. Layers of one seed need different numbers to be independent.
        seed: Chooses the hashes.

    Examples:
        >>> x, edge_index = torch.tensor([10, 20, 30]), torch.tensor([[0, 1], [1, 2]])
        >>> h = hashgnn.HashGNNLayer(64)(x, edge_index)
        >>> h[2].unique().tolist()
        [20, 30]
        >>> h = hashgnn.HashGNNLayer(64, layer=1)(h, edge_index)  # A second hop reaches node 0.
        >>> h[2].unique().tolist()
        [10, 20, 30]
    """

    _uses_edge_type = True

    def __init__(
        self, dim: int = 200, neighbor_weight: float = 1.0, *, layer: int = 0, seed: int = 0
    ) -> None:
        super().__init__("min")
        self.neighbor_weight = check_float("neighbor_weight", neighbor_weight, 0, 2**15)
        layer = check_int("layer", layer, 0)
        self._own = MinHash(dim, seed=seed, salt=(layer, "own"))  # f
        self._heard = MinHash(dim, seed=seed, salt=(layer, "heard"))  # g
        self._sent = MinHash(dim, seed=seed, salt=(layer, "sent"))  # h

    def message(self, h: State) -> Tensor:
        """For each position, the hash by which receivers rank the attribute that a node sends."""
        return self._message(h, self._sent)

    def update(self, h: State, aggregated: Tensor) -> Tensor:
        """At each position, keep the node's own attribute or a neighbour's, by the lower hash."""
        # As a fraction, the weight gives the same comparison on every device.
        odds = Fraction(self.neighbor_weight).limit_denominator(2**15).as_integer_ratio()
        own, heard = (
            self._own.hash_keys(aggregated.device),
            self._heard.hash_keys(aggregated.device),
        )
        return ops.contest(self._own.minima(h), own, aggregated, heard, *odds)

    def extra_repr(self) -> str:
        """The settings that `repr` shows."""
        return f"neighbor_weight={self.neighbor_weight}"

    def _message(self, h: Any, sent: MinHash) -> Tensor:
        return self._heard.hash(sent.invert(sent.minima(h)))

    def _propagate(self, h: Any, graph: Edges) -> Tensor:
        if graph.relations is None:
            return super()._propagate(h, graph)
        sets, dim, salt = state_sets(h), self._sent.dim, self._sent.salt
        out = sets.ids.new_full((graph.num_nodes, dim), EMPTY)
        for type_, senders, receivers, edges in graph.relations:
            sent = MinHash(dim, seed=self._sent.seed, salt=(*salt, type_) if type_ else salt)
            heard = ops.neighbor_reduce(self._message(sets.select(senders), sent), edges, "min")
            out[receivers] = torch.minimum(out[receivers], heard)
        return out


class HashGNN(Method):
    """#GNN: "Hashing-Accelerated Graph Neural Networks for Link Prediction" (Wu et al., 2021).

    Each node starts as its set of attributes X, and each layer samples `dim` attributes from the
    node and its neighbours by MinHash. Every position of the sketch has three hash functions, f, g
    and h. A node sends the attribute in X that minimises h. It then compares its own attribute of
    least f with the received attribute of least g, and keeps the one with the lower hash. The `dim`
    attributes that it keeps are its set for the next layer.

    Args:
        dim: The length of the sketch. Each of its positions is one sample.
        num_layers: The number of hops.
        neighbor_weight: A neighbour's attribute is kept if its hash is below this factor times the
            hash of the node's own attribute. Larger values favour the neighbours.
        seed: Chooses the hashes.

    Shapes:
        Output: int32 `[N, dim]` attribute ids, -1 where no attribute is in reach.

    Examples:
        >>> x = torch.tensor([10, 20, 30])  # One attribute for each node.
        >>> edge_index = torch.tensor([[0, 1], [1, 2]])
        >>> z = hashgnn.HashGNN(dim=64, num_layers=1)(x, edge_index)
        >>> z.shape
        torch.Size([3, 64])
        >>> z[1].unique().tolist()  # Node 1 samples its own attribute and that of node 0.
        [10, 20]
    """

    def __init__(
        self, dim: int = 200, num_layers: int = 3, neighbor_weight: float = 1.0, *, seed: int = 0
    ) -> None:
        layers = [
            HashGNNLayer(dim, neighbor_weight, layer=i, seed=seed) for i in depths(num_layers)
        ]
        super().__init__(layers, dim, seed)
        self.neighbor_weight = layers[0].neighbor_weight

    @eager
    def forward(
        self,
        x: FeaturesOrGraph,
        edge_index: EdgesLike | None = None,
        edge_weight: Tensor | None = None,
        *,
        num_nodes: NodeCounts | None = None,
        batch: NodeValues | None = None,
        n_id: NodeValues | None = None,
        edge_type: Tensor | None = None,
    ) -> Sketches:
        """Sketch a graph, which may have edge types or be heterogeneous.

        The arguments are those of `SketchStack.forward`. With `edge_type`, integer `[E]`, each
        relation has its own hash function for choosing the attribute that is sent.

        A `HeteroData`, or dicts by type for `x` and `edge_index`, give a dict of sketches by node
        type. With T node types in sorted order, attribute a of type t has the id `a * T + t`.
        """
        options = {"num_nodes": num_nodes, "batch": batch, "n_id": n_id}
        if not hetero.is_hetero(x, edge_index):
            x, graph = self._admit(x, edge_index, edge_weight, edge_type=edge_type, **options)
            return self._sketch(x, graph, every_layer=False)[-1]
        if edge_weight is not None or edge_type is not None:
            raise InputError("A heterogeneous graph takes no edge_weight or edge_type; drop it.")
        joined = hetero.join(_attributes, x, edge_index, **options)
        sets = joined.attributes
        graph = Graph(joined.edges.pairs, num_nodes=len(sets), edge_type=joined.edges.types)
        self._admit(None, graph, None)
        return joined.split(self._advance(sets, graph, every_layer=False)[-1])


def _attributes(x: Tensor | None, nodes: Graph) -> Sets:
    return Sets.from_labels(nodes.ids) if x is None else as_sets(x)
