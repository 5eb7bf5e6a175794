"""FastRP: node embeddings from a sparse random projection that is averaged over neighbours."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.hashing import Keys
from hashgnn.core.sets import Sets
from hashgnn.inputs.arguments import check_float
from hashgnn.inputs.features import check_values, nonzero_rows
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.tensors import is_dense
from hashgnn.inputs.views import Edges, Nodes
from hashgnn.lsh.family import Family
from hashgnn.lsh.projection import Projector, column_blocks
from hashgnn.methods.embedding import Embedding
from hashgnn.methods.layer import SketchLayer, columnwise
from hashgnn.methods.stack import depths

# The weight of a node's own random vector beside its projected features. It is so small that it
# matters only where the features contribute nothing.
_FAINT = 2.0**-64
_SAMPLE = 32  # About this many rows are checked for being nearly identical.
_PRODUCT_SHARE = 1 / 8  # From this share of non-zero entries, a dense product is the faster way.


class Layers(NamedTuple):
    """The state of FastRP: the latest layer, and the weighted sum so far. Both are `[N, dim]`."""

    latest: Tensor
    total: Tensor | None


class FastRPLayer(SketchLayer):
    """One hop of `FastRP`: the neighbours' mean, normalised and added to the sum with `weight`."""

    def __init__(self, dim: int, weight: float, strength: float, seed: int) -> None:
        super().__init__("mean")
        self.weight, self.strength = weight, strength
        self._signs = Family(dim, seed=seed, salt="fastrp")

    def initialize(self, x: Tensor | None, graph: Nodes) -> Layers:
        features, nodes = (self._signs.hash_keys(graph.device, r) for r in ("features", "nodes"))
        projected = None if x is None else _project(x, features)
        start = ops.draw(graph.ids, nodes, "sparse")
        if projected is not None:
            start = ops.add_rows(projected, start, _FAINT, None)
        if self.strength:
            start *= graph.degree().clamp(min=1).float().pow(self.strength)[:, None]
        return Layers(start, None)

    def message(self, h: Layers) -> Tensor:
        return h.latest

    @columnwise
    def aggregate(self, messages: Tensor, graph: Edges) -> Tensor:
        # `update` normalises the rows, so without edge weights a sum is as good as the mean.
        weighted = graph.senders.weights is not None
        return ops.neighbor_reduce(messages, graph.transition if weighted else graph.senders, "sum")

    def update(self, h: Layers, aggregated: Tensor) -> Layers:
        latest = ops.unit_rows(aggregated)
        if self.weight == 0:
            return Layers(latest, h.total)
        first = h.total is None and self.weight == 1
        return Layers(latest, latest if first else ops.scale_add(latest, self.weight, h.total))

    def readout(self, h: Layers) -> Tensor:
        return ops.unit_rows(ops.scale_add(h.latest if h.total is None else h.total, 1, None))


class FastRP(Embedding):
    """FastRP: "Fast and Accurate Network Embeddings via Very Sparse Random Projection" (Chen et
    al., 2019).

    Each node starts as a random vector whose entries are 1 or -1 with probability 1/6 each, and
    otherwise 0. With features, it starts as their projection by a matrix of such entries. Each
    layer takes the neighbours' mean and normalises it to length 1. The result is a weighted sum of
    the layers, normalised again.

    A row depends only on the nodes within `num_layers` hops, in either direction, so `batch`,
    `n_id` and `IncrementalSketch` are all supported. Features are not rescaled, so standardise
    columns that have different units first.

    Args:
        dim: The length of the vectors.
        num_layers: The number of hops. By default 3, or the length of `layer_weights`.
        layer_weights: One for each layer. By default 1 for the last two, and 0 for the others.
        strength: Scales initial vectors by `degree ** strength`. Below 0, hubs count for less.
        seed: Chooses the projection.

    Shapes:
        Output: float32 `[N, dim]`, rows of length 1.

    Examples:
        >>> triangles = torch.tensor([[0, 1, 2, 3, 4, 5], [1, 2, 0, 4, 5, 3]])
        >>> z = hashgnn.FastRP(dim=64)(None, triangles)
        >>> z.shape
        torch.Size([6, 64])
        >>> (z[0] @ z[1] > z[0] @ z[3]).item()  # Nodes of the same triangle are more similar.
        True
    """

    def __init__(
        self,
        dim: int = 256,
        num_layers: int | None = None,
        layer_weights: Sequence[float] | None = None,
        strength: float = 0.0,
        *,
        seed: int = 0,
    ) -> None:
        weights = _check_weights(num_layers, layer_weights)
        strength = check_float("strength", strength, -1, 1)
        top = max(weights)
        super().__init__([FastRPLayer(dim, w / top, strength, seed) for w in weights], dim, seed)
        self.layer_weights, self.strength = weights, strength

    def _sketch(self, x: Any, graph: Graph, every_layer: bool) -> list[Tensor]:
        outputs = super()._sketch(x, graph.two_way(), every_layer)
        if x is not None and graph.num_nodes >= _SAMPLE:
            _warn_of_collapse(outputs[-1])
        return outputs

    def _describe(self, x: Tensor | None, nodes: Graph) -> Sets:
        return Sets.from_labels(nodes.ids) if x is None else nonzero_rows(x)

    def _embed_described(self, rows: Sets, graph: Graph) -> Tensor:
        return self._sketch(rows, graph, every_layer=False)[-1]


def _warn_of_collapse(z: Tensor) -> None:
    if float(z[:: len(z) // _SAMPLE].var(0).sum()) < 1e-5:
        warnings.warn(
            "FastRP's rows are nearly identical, as they are when one column of x dwarfs the "
            "others; standardise the columns, or use SpectralSketch, which does so itself.",
            stacklevel=2,
        )


def _check_weights(num_layers: int | None, given: Any) -> list[float]:
    if given is None:
        layers = depths(3 if num_layers is None else num_layers)
        return [float(layer >= len(layers) - 2) for layer in layers]
    listed = given if isinstance(given, list | tuple) else ()
    weights = [check_float("A weight in layer_weights", weight) for weight in listed]
    if not any(weights) or len(depths(len(weights) if num_layers is None else num_layers)) != len(
        weights
    ):
        raise InputError(
            f"layer_weights is {given!r}, and num_layers {num_layers}; "
            "pass a list with a weight for each layer, not all 0, such as [0, 1, 1]."
        )
    return weights


def _project(x: Tensor | Sets, keys: Keys) -> Tensor:
    """`x` times a sparse random matrix, whose row for each column of `x` is drawn by hashing."""
    if isinstance(x, Tensor) and is_dense(x, 2) and x.count_nonzero() > _PRODUCT_SHARE * x.numel():
        columns = torch.arange(check_values(x).size(1), dtype=torch.int32, device=x.device)
        matrix = ops.draw(columns, keys, "sparse")
        out = matrix.new_empty(len(x), keys.dim)
        return ops.fill_rows(
            out, lambda rows: ops.matmul(x[rows].float(), matrix), x.size(1) + keys.dim
        )
    project = Projector(x if isinstance(x, Sets) else nonzero_rows(x), "sparse")
    if project.height == len(x):
        return project(keys)
    blocks = column_blocks(project.height, keys.dim, x.device)  # The matrix would dwarf the result.
    return torch.cat([project(keys.columns(*block)) for block in blocks], dim=1)
