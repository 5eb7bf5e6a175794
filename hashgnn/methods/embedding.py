"""What the float embeddings share: a call that takes one graph, two node sets or many."""

from typing import Any

from torch import Tensor

from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.sets import Sets
from hashgnn.inputs import hetero
from hashgnn.inputs.graph import Graph
from hashgnn.methods.stack import Method


class Embedding(Method):
    """A method whose rows are unit vectors, and whose nodes hear both ends of their edges."""

    _two_way = True
    _bytes_per_position = 16

    @eager
    def forward(
        self,
        x: Any,
        edge_index: Any = None,
        edge_weight: Any = None,
        *,
        num_nodes: Any = None,
        batch: Any = None,
        n_id: Any = None,
    ) -> Any:
        """Embed a graph, as float32 `[N, dim]` on the device of the inputs.

        The arguments are those of `SketchStack.forward`, but the values of `x` count, and may be
        continuous. These forms are taken too, and put all their nodes into one space:

        * A PyG `Data` alone.
        * A `HeteroData` alone, or dicts by type. The result is a dict by node type.
        * `num_nodes=(users, items)`, or a pair for `x`, with edges from users to items and each
          set numbered from 0. The result is a pair.
        """
        options = {"edge_weight": edge_weight, "num_nodes": num_nodes, "batch": batch, "n_id": n_id}
        if hetero.is_hetero(x, edge_index):
            return self._embed_types(x, edge_index, options)
        if isinstance(x, tuple) or isinstance(num_nodes, tuple):
            return self._embed_sides(x, edge_index, **options)
        return super().forward(x, edge_index, **options)

    def _embed_sides(
        self, x: Any, edge_index: Any, edge_weight: Any, **per_side: Any
    ) -> tuple[Tensor, ...]:
        key = ("users", "to", "items")
        options: dict[str, Any] = {name: _by_side(name, pair) for name, pair in per_side.items()}
        options["edge_weight"] = None if edge_weight is None else {key: edge_weight}
        rows = self._embed_types(_by_side("x", x), {key: edge_index}, options)
        return rows["users"], rows["items"]

    def _embed_types(self, x: Any, edge_index: Any, options: dict[str, Any]) -> dict[str, Tensor]:
        def describe(x: Tensor | None, nodes: Graph) -> Sets:
            self._admit(x, nodes, None)
            return self._describe(x, nodes)

        joined = hetero.join(describe, x, edge_index, **options)
        _, graph = self._admit(
            None, joined.edge_index, joined.edge_weight, num_nodes=len(joined.attributes)
        )
        return joined.split(self._embed_described(joined.attributes, graph))

    def _describe(self, x: Tensor | None, nodes: Graph) -> Sets:
        """The nodes of one type as sparse rows, which can stand beside those of other types."""
        raise NotImplementedError

    def _embed_described(self, rows: Sets, graph: Graph) -> Tensor:
        raise NotImplementedError


def _by_side(name: str, pair: Any) -> dict[str, Any] | None:
    if pair is not None and not (isinstance(pair, tuple) and len(pair) == 2):
        raise InputError(
            f"With two node sets, {name} is a pair: pass (that of the users, that of the items), "
            "with None for one that has none."
        )
    return None if pair is None else {"users": pair[0], "items": pair[1]}
