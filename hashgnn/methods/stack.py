"""`SketchStack`, which runs layers in turn, and `Method`, the base of the built-in methods."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.progress import track
from hashgnn.core.seeded import Seeded
from hashgnn.core.sets import Sets
from hashgnn.inputs.arguments import check_int, check_seed
from hashgnn.inputs.edges import refuse_misplaced_edges
from hashgnn.inputs.features import as_matrix
from hashgnn.inputs.foreign import is_temporal
from hashgnn.inputs.forms import EdgesLike, FeaturesOrGraph, Sketches
from hashgnn.inputs.graph import Graph, as_graph
from hashgnn.inputs.memory import check_room
from hashgnn.inputs.tensors import describe
from hashgnn.inputs.two_way import two_way_rows
from hashgnn.methods.layer import SketchLayer

MAX_LAYERS = 1024


class SketchStack(torch.nn.Module):
    """A sketching method made of layers.

    The first layer's `initialize` turns `x` into a state, each layer advances it, and the last
    layer's `readout` gives the sketch.

    Args:
        layers: One or more `SketchLayer` objects.

    Shapes:
        Input: `x` `[N, d]` and `edge_index` `[2, E]`. Output: the sketch, `[N, width]`.

    Attributes:
        layers: The layers, a `torch.nn.ModuleList`.

    Examples:
        >>> layers = [hashgnn.HashGNNLayer(64), hashgnn.MPSketchLayer(32, layer=1)]
        >>> x, edge_index = torch.tensor([10, 20, 30]), torch.tensor([[0, 1], [1, 2]])
        >>> z = hashgnn.SketchStack(layers)(x, edge_index)
        >>> z.shape, z[2].unique().tolist()
        (torch.Size([3, 32]), [10, 20, 30])
    """

    _two_way = False  # Whether the layers are to run on `Graph.two_way`.
    # Whether `_for_graph` stores edge types in the adjacency rows, where `scale` preserves them.
    _scales_with_edge_type = False

    def __init__(self, layers: Iterable[SketchLayer]) -> None:
        super().__init__()
        given = list(layers) if isinstance(layers, Iterable) else []
        if not given or not all(isinstance(layer, SketchLayer) for layer in given):
            found = [describe(layer) for layer in given] if given else describe(layers)
            raise InputError(f"layers is {found}; pass a list of one or more SketchLayers.")
        self.layers: Any = torch.nn.ModuleList(given)

    @eager
    def forward(
        self,
        x: FeaturesOrGraph,
        edge_index: EdgesLike | None = None,
        edge_weight: Tensor | None = None,
        *,
        num_nodes: int | None = None,
        batch: Tensor | None = None,
        n_id: Tensor | None = None,
    ) -> Sketches:
        """Sketch a graph. The result is on the device of the inputs.

        Args:
            x: A dense or sparse `[N, d]` matrix whose non-zero columns are a node's attributes,
                integer labels `[N]`, or None, which makes each node's own id its attribute.
                Or a PyG `Data` or `Batch` alone, which supplies every argument that the method
                can use; or a networkx graph alone.
            edge_index: Integer `[2, E]`, with messages flowing from row 0 to row 1. Or a PyG
                `EdgeIndex`, a torch sparse adjacency with a row per receiver, or a `Graph`. Or
                a NumPy array, a SciPy matrix or a networkx graph.
            edge_weight: `[E]`, not negative. A method that cannot use it refuses it.
            num_nodes: N, when `x` is None and the last nodes may have no edges.
            batch: Integer `[N]`, the graph of each node. Each graph gets the same rows as it would
                in a call of its own.
            n_id: Integer `[N]`, the global ids of a subgraph's nodes. A node whose full
                `num_layers`-hop neighbourhood is included gets the same row as in the whole graph.
        """
        x, graph = self._admit(
            x, edge_index, edge_weight, num_nodes=num_nodes, batch=batch, n_id=n_id
        )
        return self._sketch(x, graph, every_layer=False)[-1]

    @eager
    def layer_outputs(
        self,
        x: FeaturesOrGraph,
        edge_index: EdgesLike | None = None,
        edge_weight: Tensor | None = None,
        **graph_options: Tensor | int | None,
    ) -> list[Tensor]:
        """The sketch after each layer, as a list whose last item is the result of `forward`.

        The arguments are those of `forward`.
        """
        x, graph = self._admit(x, edge_index, edge_weight, **graph_options)
        return self._sketch(x, graph, every_layer=True)

    def _admit(
        self, x: Any, edge_index: Any, edge_weight: Tensor | None, **options: Any
    ) -> tuple[Tensor | None, Graph]:
        """Check a call's arguments, and convert them to a feature matrix and a `Graph`."""
        if edge_index is None and (hasattr(x, "is_multigraph") or is_temporal(x)):
            x, edge_index = None, x
        elif edge_index is None and hasattr(x, "node_stores"):
            stored = self._stored_in(x)
            given = {"edge_weight": edge_weight, **options}
            options = stored | {name: value for name, value in given.items() if value is not None}
            x, edge_index, edge_weight = (
                options.pop(n, None) for n in ("x", "edge_index", "edge_weight")
            )
        refuse_misplaced_edges(x, edge_index)
        x = None if x is None else as_matrix(x)
        graph = as_graph(x, edge_index, edge_weight, **options)
        for layer in self.layers:
            layer._check_graph(graph, type(self).__name__)
        return x, graph

    def _stored_in(self, data: Any) -> dict[str, Any]:
        """The arguments that a PyG graph holds, and that these layers can use."""
        if hasattr(data, "node_types"):
            raise InputError(
                f"{type(self).__name__} cannot sketch HeteroData; use HashGNN, SpectralSketch, "
                "HopSketch or FastRP, or drop its x and pass data.to_homogeneous()."
            )
        if (edges := data.get("edge_index", data.get("adj_t"))) is None:
            raise InputError(
                "The graph has no edge_index or adj_t; give it one, even an empty one."
            )
        names = ["x", "batch", "n_id"]
        names += ["edge_weight"] * all(layer.uses_edge_weight for layer in self.layers)
        names += ["edge_type"] * all(layer._uses_edge_type for layer in self.layers)
        return {"edge_index": edges, "num_nodes": data.num_nodes} | {n: data.get(n) for n in names}

    def _sketch(self, x: Tensor | None, graph: Graph, every_layer: bool) -> list[Tensor]:
        """A list of the final sketch of checked inputs, or with `every_layer` of each layer's."""
        return self._advance(self.layers[0].initialize(x, graph), graph, every_layer)

    def _for_graph(self, x: Any, graph: Graph) -> tuple[SketchStack, Graph]:
        """A hook for `scale`: this stack prepared for a graph, and the graph its layers run on."""
        return self, graph.two_way() if self._two_way else graph

    def _for_shards(self, x: Any, graph: Graph, directed: bool) -> SketchStack:
        """Like `_for_graph`, where `graph` holds only one rank's edges.

        It returns only the stack. The adjacency rows then come from `_two_way_rows`.
        """
        return self

    def _two_way_rows(self, senders: Sets, receivers: Sets, nodes: Tensor) -> Sets:
        """If `_two_way` is set, the adjacency rows that `_for_graph` would give to some nodes."""
        return two_way_rows(senders, receivers, nodes)

    def _settle(self, x: Any, degree: Tensor) -> tuple[SketchStack, Any]:
        """Resolve whatever depends on the whole input, such as feature scales or a default decay.

        It returns a stack and the features to give it. That stack needs no global information
        beyond its layers' `sum_rows`, so it can run on blocks of rows.
        """
        return self, x

    def _column_parts(self, floats: int) -> list[SketchStack]:
        """Split into stacks that each compute a range of columns, `floats` wide if possible."""
        return [self]

    def _advance(self, h: Any, graph: Graph, every_layer: bool) -> list[Tensor]:
        outputs = []
        for depth, layer in enumerate(track(self.layers, "layers"), start=1):
            h = layer(h, graph)
            if every_layer or depth == len(self.layers):
                outputs.append(layer.readout(h))
        return outputs


class Method(SketchStack, Seeded):
    """The base of the built-in methods: a stack that can be rebuilt from its settings."""

    _bytes_per_position: float = 12  # The state, the messages and their aggregate.

    def __init__(self, layers: Iterable[SketchLayer], dim: int, seed: int) -> None:
        super().__init__(layers)
        self.dim = check_int("dim", dim)
        self.num_layers = len(self.layers)
        self.seed = check_seed(seed)

    @property
    def out_channels(self) -> int:
        """The number of columns in the result."""
        return self.dim

    def _admit(self, *args: Any, **options: Any) -> tuple[Tensor | None, Graph]:
        x, graph = super()._admit(*args, **options)
        self._check_room(graph)
        return x, graph

    def _check_room(self, graph: Graph) -> None:
        check_room(graph.num_nodes, self.dim, self._bytes_per_position, graph.device)


def depths(num_layers: int) -> range:
    """The layer numbers of a method, from 0."""
    return range(check_int("num_layers", num_layers, 1, MAX_LAYERS))
