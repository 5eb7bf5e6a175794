"""NodeSketch."""

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.inputs.arguments import check_float
from hashgnn.inputs.tensors import MIN_WEIGHT
from hashgnn.inputs.views import Edges, Nodes
from hashgnn.lsh import WeightedMinHash
from hashgnn.methods.layer import SketchLayer, State
from hashgnn.methods.stack import Method, depths


class NodeSketchLayer(SketchLayer):
    """One order of `NodeSketch`. Its state is an int32 `[N, dim]` sketch, and it sends that.

    All orders use the same draws, so the layers of a model are alike.

    Args:
        dim: The number of positions.
        alpha: See `NodeSketch`.
        seed: Chooses the draws.
    """

    def __init__(self, dim: int = 128, alpha: float = 0.01, *, seed: int = 0) -> None:
        super().__init__("sum")
        self.alpha = check_float("alpha", alpha, 0, 1e12)
        self._race = WeightedMinHash(dim, seed=seed)

    def initialize(self, x: Tensor | None, graph: Nodes) -> Tensor:
        """A sketch of no positions: before the first order, there is nothing to count."""
        return torch.empty(graph.num_nodes, 0, dtype=torch.int32, device=graph.device)

    def aggregate(self, messages: State, graph: Edges) -> Tensor:
        """Sample each node's weighted pool as it is summed. All pools would be edges x dim."""
        edges, keys = graph.with_self_loops().senders, self._race.hash_keys(graph.device)
        rate = max(self.alpha / self._race.dim, MIN_WEIGHT)
        heard = messages if self.alpha else messages[:, :0]
        return ops.pooled_sample(edges, graph.ids, heard, rate, keys)

    def extra_repr(self) -> str:
        return f"alpha={self.alpha}"


class NodeSketch(Method):
    """NodeSketch: "Highly-Efficient Graph Embeddings via Recursive Sketching" (Yang et al., 2019).

    Order 1 samples each node's row of the weighted adjacency, with a self loop of weight 1 where
    there is none, by an exponential race. Each later order adds `alpha / dim` to an id's weight for
    every time it stands in the previous sketches of the node and its neighbours.

    It reads only the row count of `x`.

    Args:
        dim: The number of positions.
        num_layers: The order.
        alpha: The weight of the previous order.
        seed: Chooses the draws.

    Shapes:
        Output: int32 `[N, dim]` node ids.
    """

    def __init__(
        self, dim: int = 128, num_layers: int = 3, alpha: float = 0.01, *, seed: int = 0
    ) -> None:
        layers = [NodeSketchLayer(dim, alpha, seed=seed) for _ in depths(num_layers)]
        super().__init__(layers, dim, seed)
        self.alpha = layers[0].alpha
