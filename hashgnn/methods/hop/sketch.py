"""`HopSketch`: node embeddings that keep hops and relations separate, and can be fitted."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from typing import Any, Self

import torch
from torch import Tensor

from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.sets import Sets
from hashgnn.inputs import hetero
from hashgnn.inputs.arguments import check_choice, check_int
from hashgnn.inputs.forms import (
    EdgesLike,
    EdgeValues,
    FeaturesOrGraph,
    NodeCounts,
    NodeValues,
    Sketches,
)
from hashgnn.inputs.graph import Graph
from hashgnn.methods.embedding import SIDES, Embedding, sides_as_types
from hashgnn.methods.hop import channels
from hashgnn.methods.hop.call import Call, NodeSet
from hashgnn.methods.hop.checks import check_features, check_relations, warn_of_sampling
from hashgnn.methods.hop.encoding import learn_encoder
from hashgnn.methods.hop.fit import Fit, Layout
from hashgnn.methods.hop.layers import (
    HopLayer,
    Hops,
    LearningHopLayer,
    StructureAsBlock,
    first_state,
)
from hashgnn.methods.hop.run import run_hops
from hashgnn.methods.layer import SketchLayer
from hashgnn.methods.spectral import structure_layers
from hashgnn.methods.stack import SketchStack, depths

# Rounds of `SpectralSketch` for featureless nodes: if no node type has features, and if one has.
_STRUCTURE_ROUNDS = 10, 3
_PREFIX = "fitted."  # The prefix of the fit's keys in a state dict.


class HopSketch(Embedding):
    """Node embeddings that keep each hop and each relation separate (after SIGN, Frasca et al.,
    2020, and RpHGNN, Hu et al., 2024).

    Smoothing mixes a node with its neighbours, which destroys the signal on heterophilous graphs,
    where linked nodes tend to differ in class. Here a node's features, its degrees, the mean over
    its neighbours in each relation, the means of those means and so on are concatenated instead.
    Each layer projects them back to a fixed width, so many relations cost little more than one.

    An unfitted model learns its feature scales and projections anew in each call, and keeps
    nothing. After `fit` they are fixed, and a row depends only on the nodes within `num_layers`
    hops, in either direction. Rows of mini-batches, of new nodes and of newer graphs can then be
    compared.

    Args:
        dim: The length of the vectors.
        num_layers: The number of hops.
        use_ids: Give nodes without features a spectral embedding of their position in the graph,
            which a fit stores by node id. If False, they are described only by the degrees and
            features around them, so a fit carries over to unrelated graphs.
        seed: Chooses the projections.

    Shapes:
        Output: float32 `[N, dim]`, rows of length 1.

    Examples:
        >>> x, edge_index = torch.randn(6, 3), torch.tensor([[0, 1, 3, 4], [1, 2, 4, 5]])
        >>> model = hashgnn.HopSketch(dim=16, num_layers=2).fit(x, edge_index)
        >>> z = model(x, edge_index)
        >>> z.shape
        torch.Size([6, 16])
        >>> part = model(x[:3], edge_index[:, :2])  # One component alone gets the same rows.
        >>> torch.allclose(part, z[:3], atol=1e-4)
        True
    """

    _bytes_per_position = 12
    _scales_with_edge_type = True

    def __init__(
        self, dim: int = 256, num_layers: int = 4, *, use_ids: bool = True, seed: int = 0
    ) -> None:
        dim = check_int("dim", dim, 2)
        super().__init__(_hops(LearningHopLayer, None, num_layers, dim, seed), dim, seed)
        self.use_ids = check_choice("use_ids", use_ids, (False, True))
        self._fit: Fit | None = None
        self._layout: Layout | None = (
            None  # Set on an unfitted copy, for the one graph that `scale` will run it on.
        )

    @eager
    def forward(
        self,
        x: FeaturesOrGraph,
        edge_index: EdgesLike | None = None,
        edge_weight: EdgeValues | None = None,
        *,
        num_nodes: NodeCounts | None = None,
        batch: NodeValues | None = None,
        n_id: NodeValues | None = None,
        edge_type: Tensor | None = None,
    ) -> Sketches:
        """Embed a graph, as float32 `[N, dim]` on the device of the inputs.

        It accepts the same inputs as `FastRP`, and likewise returns a dict for a heterogeneous
        graph and a pair for a bipartite one. But each node type is embedded in a space of its own.
        NaN in `x` is a missing value. `edge_type`, integer `[E]`, is the relation of each edge.
        `batch` and `n_id` need a fitted model.
        """
        options = {"num_nodes": num_nodes, "batch": batch, "n_id": n_id, "edge_type": edge_type}
        call, shaped = self._read(x, edge_index, edge_weight, options)
        return shaped(self._embed(call))

    @eager
    def fit(
        self,
        x: FeaturesOrGraph,
        edge_index: EdgesLike | None = None,
        edge_weight: EdgeValues | None = None,
        *,
        num_nodes: NodeCounts | None = None,
        batch: NodeValues | None = None,
        n_id: NodeValues | None = None,
        edge_type: Tensor | None = None,
    ) -> Self:
        """Learn and keep the feature scales and projections of a graph, and return this model.

        The arguments are those of `forward`. What is learned becomes part of the `state_dict`, and
        of any sketch file that the model is saved with. The initial vectors of featureless nodes
        are stored under the graph's `ids` attribute if it has one, and otherwise under `n_id` or
        the node's index.
        """
        options = {"num_nodes": num_nodes, "batch": batch, "n_id": n_id, "edge_type": edge_type}
        self._fit_and_embed(self._read(x, edge_index, edge_weight, options)[0])
        return self

    def _read(
        self, x: Any, edge_index: Any, edge_weight: Any, options: dict[str, Any]
    ) -> tuple[Call, Callable[[Tensor], Any]]:
        """The checked arguments, and a function that returns rows as a tensor, dict or pair."""
        sided = isinstance(x, tuple) or isinstance(options["num_nodes"], tuple)
        if not (sided or hetero.is_hetero(x, edge_index)):
            stored = x if hasattr(x, "node_stores") and edge_index is None else {}
            features, graph = SketchStack._admit(self, x, edge_index, edge_weight, **options)
            names = stored.get("relation_names") if options["edge_type"] is None else None
            names = names if names and isinstance(names[0], str) else None
            if self._fit is not None and "input_id" in stored:
                warn_of_sampling(self._fit.layout)
            nodes = NodeSet.of(features, graph, stored.get("ids"))
            return Call({None: nodes}, graph, names), lambda z: z
        if options.pop("edge_type") is not None:
            raise InputError("With node types, give each relation its own key, and drop edge_type.")
        options["edge_weight"] = edge_weight
        if sided:
            x, edge_index, options = sides_as_types(x, edge_index, options)
        call = Call.of_types(x, edge_index, options)

        def shaped(z: Tensor) -> Any:
            sizes = [len(nodes.ids) for nodes in call.nodes.values()]
            rows = dict(zip(call.nodes, z.split(sizes), strict=True))
            return tuple(rows[side] for side in SIDES) if sided else rows

        return call, shaped

    def _embed(self, call: Call) -> Tensor:
        self._check_room(call.graph)
        if self._fit is not None:
            fit, nodes = call.matched(self._fit)
            edges = channels.channel_rows(call.graph, fit.layout.routes)
            return run_hops(self._hops(HopLayer, fit), self._first_state(fit, nodes), edges)
        for part in filter(None, (nodes.part for nodes in call.nodes.values())):
            self.layers[0]._check_local("An unfitted HopSketch", f"a call with {part}")
        return self._learn(call, keep=False)[1]

    def _fit_and_embed(self, call: Call) -> Tensor:
        self._check_room(call.graph)
        if not call.graph.num_nodes:
            raise InputError("The graph has no nodes; fit on one that has some.")
        fit, z = self._learn(call, keep=True)
        self._keep(fit)
        return z

    def _learn(self, call: Call, keep: bool) -> tuple[Fit, Tensor]:
        """Learn a fit and embed the graph. Without `keep`, the fit omits its per-node rows."""
        fit, nodes = Fit(call.layout()), [*call.nodes.values()]
        graph = _heard(call.graph, fit.layout)
        featureless = [k for k, own in enumerate(nodes) if not self._learn_features(fit, k, own.x)]
        # The positions of nodes in separate graphs have nothing to do with each other.
        if featureless and self.use_ids and all(own.part != "batch" for own in nodes):
            rows = SketchStack(self._structure(fit))._sketch(None, graph, every_layer=False)[-1]
            parts = rows.split([len(own.ids) for own in nodes])
            for kind in featureless:
                fit.keep_rows(
                    kind, nodes[kind].ids, parts[kind], nodes[kind].names if keep else None
                )
            del rows, parts
        h = self._first_state(fit, nodes)
        if not keep:  # The state has a copy of the stored rows.
            fit.tables = {name: t for name, t in fit.tables.items() if ".stored." not in name}
        return fit, run_hops(self._hops(LearningHopLayer, fit), h, graph.senders)

    def _learn_features(self, fit: Fit, kind: int, x: Tensor | None) -> bool:
        """Add a node type's encoder to the fit. Return False if no feature is informative."""
        if x is None or not (encoder := learn_encoder(x, self.dim // 2, self.seed)).width:
            return False
        fit.keep_encoder(kind, encoder)
        return True

    def _structure(self, fit: Fit) -> list[SketchLayer]:
        """The spectral layers that compute the first block of featureless nodes."""
        width, rounds = max(1, self.dim // 4), _STRUCTURE_ROUNDS[bool(fit.tables)]
        return [*structure_layers(width, rounds, self.seed), StructureAsBlock()]

    def _first_state(self, fit: Fit, nodes: list[NodeSet]) -> Hops:
        return first_state(fit, [own.x for own in nodes], [own.ids for own in nodes], self.dim)

    def _hops(self, layer: type[HopLayer], fit: Fit | None) -> list[HopLayer]:
        return _hops(layer, fit, self.num_layers, self.dim, self.seed)

    def _keep(self, fit: Fit | None) -> None:
        """Adopt a fit, or None to become unfitted, and rebuild the layers to match."""
        layer = LearningHopLayer if fit is None else HopLayer
        self.layers = torch.nn.ModuleList(self._hops(layer, fit))
        self._fit = fit

    def _renumbered(self, ids: list[str], relation_names: list[str] | None) -> Self:
        """This model for a homogeneous graph that numbers its nodes and relations differently."""
        return (
            self
            if self._fit is None
            else self._copy(self._fit.renumbered({0: ids}, relation_names))
        )

    def _copy(self, fit: Fit | None) -> Self:
        other = copy.copy(self)
        other._modules = dict(self._modules)
        other._keep(fit)
        return other

    def _sketch(self, x: Any, graph: Graph, every_layer: bool) -> list[Tensor]:
        if every_layer and self._fit is not None:
            raise InputError(
                "A fitted HopSketch has one projection, for all its hops; call layer_outputs on an "
                "unfitted one, or fit one for each num_layers."
            )
        fewer = range(1, self.num_layers) if every_layer else ()
        models = [HopSketch(self.dim, n, use_ids=self.use_ids, seed=self.seed) for n in fewer]
        return [
            model._embed(Call({None: NodeSet.of(x, graph)}, graph)) for model in (*models, self)
        ]

    # The hooks that incremental, budgeted and distributed sketching call, in this order.

    def _for_graph(self, x: Any, graph: Graph) -> tuple[SketchStack, Graph]:
        call = Call({None: NodeSet.of(x, graph)}, graph)
        if self._fit is not None:
            call.matched(self._fit)
            return self, _heard(graph, self._fit.layout)
        other = self._copy(None)
        other._layout = call.layout()
        return other, _heard(graph, other._layout)

    def _for_shards(self, x: Any, graph: Graph, directed: bool) -> SketchStack:
        if self._fit is not None:
            check_features(self._fit, 0, x, "x")
            check_relations(self._fit.layout, graph)
            return self
        other, columns = self._copy(None), NodeSet.of(x, graph).columns
        routes, weighted = channels.plain_routes(directed), graph.edge_weight is not None
        other._layout = Layout(
            None, [columns], [graph.num_nodes], routes, [0] * (1 + directed), False, weighted
        )
        return other

    def _two_way_rows(self, senders: Sets, receivers: Sets, nodes: Tensor) -> Sets:
        layout = self._layout if self._fit is None else self._fit.layout
        assert layout is not None
        return channels.plain_rows(senders, receivers, layout.routes)

    def _settle(self, x: Any, degree: Tensor) -> tuple[SketchStack, Any]:
        if self._fit is not None:
            return self, x
        assert self._layout is not None
        fit = Fit(self._layout)
        first = [] if self._learn_features(fit, 0, x) or not self.use_ids else self._structure(fit)
        hops = self._hops(LearningHopLayer, fit)
        stack = SketchStack([*first, *hops])
        vars(stack)["dim"] = self.dim  # The runner sizes its blocks by it.
        return stack, x if fit.tables else None

    # The fit's tables differ in number and shape from graph to graph, so they are not buffers.

    def _fitted_tensors(self) -> dict[str, Tensor]:
        return {} if self._fit is None else {_PREFIX + n: t for n, t in self._fit.tensors().items()}

    def _load_fitted(self, tensors: Mapping[str, Tensor]) -> None:
        own = {n.removeprefix(_PREFIX): t for n, t in tensors.items() if n.startswith(_PREFIX)}
        self._keep(Fit.from_tensors(own) if own else None)

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        destination.update({prefix + name: t for name, t in self._fitted_tensors().items()})

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        keys = [key for key in state_dict if key.startswith(prefix + _PREFIX)]
        tensors = {key.removeprefix(prefix): state_dict.pop(key) for key in keys}
        super()._load_from_state_dict(state_dict, prefix, *rest)  # It refuses other settings.
        if tensors or prefix + "_extra_state" in state_dict:
            self._load_fitted(tensors)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Move the fit's tables with the module, but keep their dtypes when it is cast."""
        if self._fit is not None:
            tables = self._fit.tables
            moved = {name: table.to(fn(table[:0]).device) for name, table in tables.items()}
            self._keep(Fit(self._fit.layout, moved))
        return super()._apply(fn, recurse)


def _hops(
    layer: type[HopLayer], fit: Fit | None, count: int, dim: int, seed: int
) -> list[HopLayer]:
    return [layer(fit, hop + 1, hop + 1 == count, dim, seed) for hop in depths(count)]


def _heard(graph: Graph, layout: Layout) -> Graph:
    """The graph that the layers run on, with each node's senders grouped by channel."""
    return Graph.from_senders(channels.channel_rows(graph, layout.routes))
