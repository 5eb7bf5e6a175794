"""MPSketch: a variant of #GNN in which each position samples from all that the neighbours sent."""

from torch import Tensor

from hashgnn.methods.hashgnn import HashGNNLayer
from hashgnn.methods.layer import State
from hashgnn.methods.stack import Method, depths


class MPSketchLayer(HashGNNLayer):
    """One layer of `MPSketch`. Its state is an int32 `[N, dim]` sketch.

    Args:
        dim: The length of the sketch.
        layer: The layer's number. Layers of one seed need different numbers to be independent.
        seed: Chooses the hashes.

    Examples:
        >>> x, edge_index = torch.tensor([10, 20, 30]), torch.tensor([[0, 1], [1, 2]])
        >>> h = hashgnn.MPSketchLayer(64)(x, edge_index)
        >>> h[2].unique().tolist()  # Node 2 samples its own attribute and that of node 1.
        [20, 30]
    """

    _uses_edge_type = False

    def __init__(self, dim: int = 200, *, layer: int = 0, seed: int = 0) -> None:
        super().__init__(dim, layer=layer, seed=seed)

    def message(self, h: State) -> Tensor:
        """The MinHash values of the set of attributes that a node sends at any position."""
        # The MinHash of a union is the min of the MinHashes, so the pool is never built.
        return self._heard.minima(self._sent.invert(self._sent.minima(h)))

    def extra_repr(self) -> str:
        """The settings that `repr` shows, of which this layer has none."""
        return ""


class MPSketch(Method):
    """MPSketch: "Message Passing Networks via Randomized Hashing" (Wu et al., 2023).

    It samples attributes from each node's neighbourhood by MinHash, as `HashGNN` does. But each
    position samples from the pool of all attributes that the neighbours sent at any position, not
    only from those sent at the same one.

    Args:
        dim: The length of the sketch. Each of its positions is one sample.
        num_layers: The number of hops.
        seed: Chooses the hashes.

    Shapes:
        Output: int32 `[N, dim]` attribute ids, -1 where no attribute is in reach.

    Examples:
        >>> x = torch.tensor([10, 20, 30])  # One attribute for each node.
        >>> edge_index = torch.tensor([[0, 1], [1, 2]])
        >>> z = hashgnn.MPSketch(dim=64, num_layers=2)(x, edge_index)
        >>> z[2].unique().tolist()  # Node 2 samples the attributes within two hops.
        [10, 20, 30]
    """

    def __init__(self, dim: int = 200, num_layers: int = 2, *, seed: int = 0) -> None:
        layers = [MPSketchLayer(dim, layer=i, seed=seed) for i in depths(num_layers)]
        super().__init__(layers, dim, seed)
