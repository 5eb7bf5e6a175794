"""NodeSketch: recursive weighted MinHash of the rows of the adjacency matrix."""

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
    """One layer of `NodeSketch`. Its state and its message are an int32 `[N, dim]` sketch.

    All layers share their random draws, so the layers of a model are identical.

    Args:
        dim: The length of the sketch.
        alpha: See `NodeSketch`.
        seed: Chooses the draws.

    Examples:
        >>> h = hashgnn.NodeSketchLayer(64)(None, torch.tensor([[0, 1], [1, 2]]))
        >>> h[2].unique().tolist()  # The first layer samples a node and its neighbours.
        [1, 2]
    """

    def __init__(self, dim: int = 128, alpha: float = 0.01, *, seed: int = 0) -> None:
        super().__init__("sum")
        self.alpha = check_float("alpha", alpha, 0, 1e12)
        self._race = WeightedMinHash(dim, seed=seed)

    def initialize(self, x: Tensor | None, graph: Nodes) -> Tensor:
        """An empty sketch `[N, 0]`, since the first layer has no earlier samples to count."""
        return torch.empty(graph.num_nodes, 0, dtype=torch.int32, device=graph.device)

    def aggregate(self, messages: State, graph: Edges) -> Tensor:
        """Sample node ids from each node's neighbours and from the ids in their sketches.

        The weights are summed and sampled in one pass, since storing them for all nodes would take
        memory of size edges x dim.
        """
        edges, keys = graph.with_self_loops().senders, self._race.hash_keys(graph.device)
        rate = max(self.alpha / self._race.dim, MIN_WEIGHT)
        heard = messages if self.alpha else messages[:, :0]
        return ops.pooled_sample(edges, graph.ids, heard, rate, keys)

    def extra_repr(self) -> str:
        """The settings that `repr` shows."""
        return f"alpha={self.alpha}"


class NodeSketch(Method):
    """NodeSketch: "Highly-Efficient Graph Embeddings via Recursive Sketching" (Yang et al., 2019).

    The first layer samples node ids from each node's row of the weighted adjacency matrix, with a
    self loop of weight 1 added where there is none. It uses weighted MinHash, in the form of an
    exponential race. Each later layer samples again, after adding `alpha / dim` to an id's weight
    for every time it occurs in the previous sketches of the node and its neighbours.

    It reads only the row count of `x`.

    Args:
        dim: The length of the sketch. Each of its positions is one sample.
        num_layers: The number of hops, which the paper calls the order.
        alpha: The weight of the previous layer's sketches.
        seed: Chooses the draws.

    Shapes:
        Output: int32 `[N, dim]` node ids.

    Examples:
        >>> edge_index, edge_weight = torch.tensor([[0, 1], [2, 2]]), torch.tensor([8.0, 1.0])
        >>> z = hashgnn.NodeSketch(dim=64)(None, edge_index, edge_weight)
        >>> z[2].mode().values.item()  # Node 2 mostly samples the neighbour on its heavy edge.
        0
    """

    def __init__(
        self, dim: int = 128, num_layers: int = 3, alpha: float = 0.01, *, seed: int = 0
    ) -> None:
        layers = [NodeSketchLayer(dim, alpha, seed=seed) for _ in depths(num_layers)]
        super().__init__(layers, dim, seed)
        self.alpha = layers[0].alpha
