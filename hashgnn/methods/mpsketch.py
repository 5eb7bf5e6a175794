"""MPSketch."""

from torch import Tensor

from hashgnn.methods.hashgnn import HashGNNLayer
from hashgnn.methods.layer import State
from hashgnn.methods.stack import Method, depths


class MPSketchLayer(HashGNNLayer):
    """One layer of `MPSketch`. Its state is an int32 `[N, dim]` sketch.

    Args:
        dim: The number of positions.
        layer: The layer's number. Layers of one seed need different numbers to be independent.
        seed: Chooses the hashes.
    """

    _uses_edge_type = False

    def __init__(self, dim: int = 200, *, layer: int = 0, seed: int = 0) -> None:
        super().__init__(dim, layer=layer, seed=seed)

    def message(self, h: State) -> Tensor:
        # The MinHash of a union is the min of the MinHashes, so the pool is never built.
        return self._heard.minima(self._sent.invert(self._sent.minima(h)))

    def extra_repr(self) -> str:
        return ""


class MPSketch(Method):
    """MPSketch: "Message Passing Networks via Randomized Hashing" (Wu et al., 2023).

    As `HashGNN`, but every position draws from the pool of all ids that the neighbours sent at
    any position.

    Args:
        dim: The number of positions.
        num_layers: The number of hops.
        seed: Chooses the hashes.

    Shapes:
        Output: int32 `[N, dim]` attribute ids, -1 where no attribute is in reach.
    """

    def __init__(self, dim: int = 200, num_layers: int = 2, *, seed: int = 0) -> None:
        layers = [MPSketchLayer(dim, layer=i, seed=seed) for i in depths(num_layers)]
        super().__init__(layers, dim, seed)
