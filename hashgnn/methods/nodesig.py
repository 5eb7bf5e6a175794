"""NodeSig: binary node embeddings from the signs of a random projection of random walks."""

import copy
from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.hashing import Keys
from hashgnn.core.progress import listening, track
from hashgnn.core.sets import Sets
from hashgnn.inputs.arguments import check_bits, check_choice, check_float
from hashgnn.inputs.features import as_vectors
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.views import Edges, Nodes
from hashgnn.lsh.family import Family
from hashgnn.lsh.projection import Projector, column_blocks, fits_cache
from hashgnn.methods.layer import SketchLayer, columnwise
from hashgnn.methods.stack import Method, SketchStack, depths


class Walks(NamedTuple):
    """The state of NodeSig, for any range of columns. See `NodeSig` for W, P and R.

    R is `alpha * mean`.
    """

    start: Tensor  # W, the random projection.
    mean: Tensor | None  # P (R + W) of the previous layer, None before the first.


class NodeSigLayer(SketchLayer):
    """One step of `NodeSig`. Its state is a tuple of float32 `[N, dim]`; `readout` packs the bits.

    Args:
        dim: The number of bits, a multiple of 8.
        alpha: See `NodeSig`.
        distribution: See `NodeSig`. Only the first layer's value is used.
        use_features: See `NodeSig`.
        seed: Chooses the projection.

    Examples:
        >>> layer, edge_index = hashgnn.NodeSigLayer(64), torch.tensor([[0, 1], [1, 2]])
        >>> h = layer(layer(None, edge_index), edge_index)  # Two steps.
        >>> z = layer.readout(h)
        >>> z.shape, z.dtype
        (torch.Size([3, 8]), torch.uint8)
    """

    def __init__(
        self,
        dim: int = 8192,
        alpha: float = 1.0,
        distribution: str = "cauchy",
        use_features: bool = False,
        *,
        seed: int = 0,
    ) -> None:
        super().__init__("mean")
        self.alpha = check_float("alpha", alpha, 1e-30)
        self.distribution = check_choice("distribution", distribution, ("cauchy", "gaussian"))
        self.use_features = check_choice("use_features", use_features, (False, True))
        self._planes = Family(check_bits(dim), seed=seed, salt="nodesig")
        self._columns = 0, self._planes._dim

    def initialize(self, x: Tensor | None, graph: Nodes) -> Walks:
        """Draw the random matrix W, or with `use_features` project `x` by it."""
        return Walks(self._projector(x, graph)(self._keys(graph)), None)

    def message(self, h: Walks) -> Tensor:
        """Each node's row of `R + W`, in the notation of `NodeSig`."""
        if not isinstance(h, Walks):
            raise InputError("NodeSigLayer takes features or its own state; pass x.float().")
        return h.start if h.mean is None else ops.scale_add(h.mean, self.alpha, h.start)

    @columnwise
    def aggregate(self, messages: Tensor, graph: Edges) -> Tensor:
        """The weighted mean of the messages of each node's neighbours and of the node itself."""
        return super().aggregate(messages, graph.with_self_loops())

    def update(self, h: Walks, aggregated: Tensor) -> Walks:
        """Keep W, and store the mean of the messages, which is `R / alpha`."""
        return Walks(h.start, aggregated)

    def readout(self, h: Walks) -> Tensor:
        """The bits `R > 0`, packed into uint8 `[N, dim / 8]`."""
        return ops.pack_bits(h.start if h.mean is None else h.mean)

    def extra_repr(self) -> str:
        """The settings that `repr` shows."""
        names = ("alpha", "distribution", "use_features")
        return ", ".join(f"{name}={getattr(self, name)!r}" for name in names)

    def _keys(self, graph: Nodes) -> Keys:
        return self._planes.hash_keys(graph.device).columns(*self._columns)

    def _projector(self, x: Tensor | None, graph: Nodes) -> Projector:
        own_ids = x is None or not self.use_features
        return Projector(
            Sets.from_labels(graph.ids) if own_ids else as_vectors(x), self.distribution
        )


class NodeSig(Method):
    """NodeSig: "Binary Node Embeddings via Random Walk Diffusion" (Celikkanat et al., 2022).

    The bits are the signs of a random projection of each node's random-walk probabilities. Let P be
    the row-normalised adjacency matrix with self loops, and W a random `[N, dim]` matrix. R starts
    at 0 and becomes `alpha * P @ (R + W)` in each layer. The bits are `R > 0`.

    The layers run once for each block of columns. On a CPU, the blocks may run in several threads
    and in any order.

    Args:
        dim: The number of bits, a multiple of 8.
        num_layers: The walk length.
        alpha: The weight of each further step.
        distribution: The entries of W: "cauchy" or "gaussian".
        use_features: Draw a row of W for each column of `x`, and start from `x @ W`. Features may
            then be continuous. Otherwise only the row count of `x` is read.
        seed: Chooses the projection.

    Shapes:
        Output: uint8 `[N, dim / 8]`, packed bits.

    Examples:
        >>> triangles = torch.tensor([[0, 1, 2, 3, 4, 5], [1, 2, 0, 4, 5, 3]])
        >>> z = hashgnn.NodeSig(dim=256)(None, triangles)
        >>> z.shape
        torch.Size([6, 32])
        >>> (hashgnn.similarity(z[0], z[1]) > hashgnn.similarity(z[0], z[3])).item()
        True
    """

    _bytes_per_position = 1 / 4

    def __init__(
        self,
        dim: int = 8192,
        num_layers: int = 3,
        alpha: float = 1.0,
        distribution: str = "cauchy",
        use_features: bool = False,
        *,
        seed: int = 0,
    ) -> None:
        options = (alpha, distribution, use_features)
        layers = [NodeSigLayer(dim, *options, seed=seed) for _ in depths(num_layers)]
        super().__init__(layers, dim, seed)
        self.alpha = check_float("alpha", alpha, 1e-30, 1e20 ** (1 / num_layers))  # float32's range
        self.distribution, self.use_features = layers[0].distribution, layers[0].use_features

    @property
    def out_channels(self) -> int:
        """The number of columns in the result, which are bytes."""
        return self.dim // 8

    def _sketch(self, x: Tensor | None, graph: Graph, every_layer: bool) -> list[Tensor]:
        """Run all layers on one block of columns at a time, drawing only that block of W."""
        project, keys = self.layers[0]._projector(x, graph), self.layers[0]._keys(graph)
        blocks = column_blocks(project.height, self.dim, graph.device)

        def walk(block: tuple[int, int]) -> list[Tensor]:
            with listening(None):
                return self._advance(Walks(project(keys.columns(*block)), None), graph, every_layer)

        _ = graph.with_self_loops().transition  # Cache it now, so that threads do not race to.
        tracked = track(blocks, "column blocks")
        if fits_cache(project.height):
            done = ops.each(keys.forward, walk, tracked, len(blocks))
        else:  # Blocks too large for the cache run in turn, so memory does not grow with threads.
            done = [walk(block) for block in tracked]
        return [torch.cat(parts, dim=1) for parts in zip(*done, strict=True)]

    def _column_parts(self, floats: int) -> list[SketchStack]:
        step, parts = max(16, floats // 16 * 16), []
        for start in range(0, self.dim, step):
            first = copy.copy(self.layers[0])
            first._columns = start, min(start + step, self.dim)
            parts.append(SketchStack([first, *self.layers[1:]]))
        return parts
