"""The base class of the float embeddings, for homogeneous, bipartite and heterogeneous graphs."""

from __future__ import annotations

from typing import Any

from torch import Tensor

from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.sets import Sets
from hashgnn.inputs import hetero
from hashgnn.inputs.forms import (
    EdgesLike,
    EdgeValues,
    FeaturesOrGraph,
    NodeCounts,
    NodeValues,
    Sketches,
)
from hashgnn.inputs.graph import Graph
from hashgnn.methods.stack import Method

SIDES = ("users", "items")


class Embedding(Method):
    """A method that returns unit vectors, and passes messages both ways along each edge."""

    _two_way = True
    _bytes_per_position = 16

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
    ) -> Sketches:
        """Embed a graph, as float32 `[N, dim]` on the device of the inputs.

        The arguments are those of `SketchStack.forward`, except that the values of `x` are used,
        not only which of them are non-zero, and may be continuous. These forms are accepted too,
        and all their nodes are embedded in one space:

        - A PyG `Data` alone.
        - A `HeteroData` alone, or dicts by type. The result is a dict by node type.
        - A bipartite graph, given by `num_nodes=(users, items)` or by a pair for `x`. Edges run
          from users to items, and each side is numbered from 0. The result is a pair.
        """
        options: dict[str, Any] = {
            "edge_weight": edge_weight,
            "num_nodes": num_nodes,
            "batch": batch,
            "n_id": n_id,
        }
        if hetero.is_hetero(x, edge_index):
            return self._embed_types(x, edge_index, options)
        if isinstance(x, tuple) or isinstance(num_nodes, tuple):
            rows = self._embed_types(*sides_as_types(x, edge_index, options))
            return tuple(rows[side] for side in SIDES)
        return super().forward(x, edge_index, **options)

    def _embed_types(self, x: Any, edge_index: Any, options: dict[str, Any]) -> dict[str, Tensor]:
        """Embed a heterogeneous graph as one homogeneous graph, and split the rows by node type."""

        def describe(x: Tensor | None, nodes: Graph) -> Sets:
            self._admit(x, nodes, None)
            return self._describe(x, nodes)

        joined = hetero.join(describe, x, edge_index, **options)
        _, graph = self._admit(
            None, joined.edges.pairs, joined.edges.weights, num_nodes=len(joined.attributes)
        )
        return joined.split(self._embed_described(joined.attributes, graph))

    def _describe(self, x: Tensor | None, nodes: Graph) -> Sets:
        """The features of one node type as sparse rows, to be joined with those of other types."""
        raise NotImplementedError

    def _embed_described(self, rows: Sets, graph: Graph) -> Tensor:
        """Embed a graph whose features are the joined results of `_describe`."""
        raise NotImplementedError


def sides_as_types(x: Any, edge_index: Any, options: dict[str, Any]) -> tuple[Any, Any, Any]:
    """Rewrite a bipartite graph's arguments as dicts by type, with the node types in `SIDES`."""
    key, weights = (SIDES[0], "to", SIDES[1]), options["edge_weight"]
    typed: dict[str, Any] = {n: _by_side(n, v) for n, v in options.items() if n != "edge_weight"}
    typed["edge_weight"] = None if weights is None else {key: weights}
    return _by_side("x", x), {key: edge_index}, typed


def _by_side(name: str, pair: Any) -> dict[str, Any] | None:
    if pair is not None and not (isinstance(pair, tuple) and len(pair) == 2):
        raise InputError(
            f"With two node sets, {name} is a pair: pass (that of the users, that of the items), "
            "with None for one that has none."
        )
    return None if pair is None else dict(zip(SIDES, pair, strict=True))
