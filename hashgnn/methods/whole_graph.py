"""The base class of the methods that give one row for each graph, not for each node."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple, cast

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.sets import MAX_ID, Sets
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.forms import EdgesLike, FeaturesOrGraph
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.memory import check_room
from hashgnn.inputs.tensors import check_ids
from hashgnn.methods.labels import edge_labels
from hashgnn.methods.stack import Method

if TYPE_CHECKING:
    from torch_geometric.data import Batch


class Owners(NamedTuple):
    """The graph of each node, and the number of graphs."""

    batch: Tensor
    total: int

    def group(self, nodes: Tensor | None = None) -> Sets:
        """For each graph, the indices into `nodes` of its members. By default, all nodes."""
        graphs = self.batch if nodes is None else self.batch[nodes]
        places = torch.arange(len(graphs), device=graphs.device)
        return ops.compress(graphs, places, None, self.total)


class GraphMethod(Method):
    """A method that pools the nodes of each graph into a fingerprint for each level.

    Level 0 is the input labels, and level l is the state after layer l. A graph's row is the
    concatenation of its fingerprints.
    """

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
        num_graphs: int | None = None,
        edge_type: Tensor | None = None,
    ) -> Tensor:
        """Sketch one graph, or all graphs of a batch, as one row each.

        Args:
            x: The node labels: integer `[N]`, or any `[N, d]` matrix, such as a one-hot one, whose
                distinct rows are the labels. None labels each node by its degree. Or a PyG `Data`
                or `Batch` alone.
            edge_index: As for `SketchStack.forward`.
            edge_weight: Not supported, and must be None.
            num_nodes: N, when `x` and `batch` are None.
            batch: Integer `[N]`, the graph of each node.
            n_id: Has no effect, as a row does not depend on how nodes are numbered.
            num_graphs: G, when the last graphs of a batch may have no nodes.
            edge_type: For `NSH` and `KATH`, each edge's label: integer `[E]`, or the distinct rows
                of a matrix `[E, d]`, such as `edge_attr`.
        """
        if edge_weight is not None:
            raise InputError(
                f"{type(self).__name__} cannot use edge_weight, its third argument. Pass the graph "
                "of each node as batch=, and the edges' labels as edge_type=."
            )
        if num_graphs is None and edge_index is None and hasattr(x, "ptr"):
            num_graphs = cast("Batch", x).num_graphs
        types = None if edge_type is None else edge_labels(edge_type)
        x, graph = self._admit(
            x, edge_index, None, num_nodes=num_nodes, batch=batch, n_id=n_id, edge_type=types
        )
        return self._levels(x, graph, self._owners(graph, num_graphs))

    @property
    def out_channels(self) -> int:
        """The number of columns in the result, over all levels."""
        return sum(self._widths())

    def _levels(self, x: Tensor | None, graph: Graph, owners: Owners) -> Tensor:
        """The fingerprints of all levels, side by side."""
        raise NotImplementedError

    def _widths(self) -> list[int]:
        """The number of columns of each level."""
        return [self.dim] * (self.num_layers + 1)

    def _sketch(self, x: Tensor | None, graph: Graph, every_layer: bool) -> list[Any]:
        z, widths = self._levels(x, graph, self._owners(graph, None)), self._widths()
        return [z[:, : sum(widths[: level + 1])] for level in range(1, len(widths))]

    def _check_room(self, graph: Graph) -> None:
        """The output grows with the graphs, not the nodes, so `_owners` checks it."""

    def _owners(self, graph: Graph, num_graphs: int | None) -> Owners:
        batch = graph.batch
        if batch is None:
            batch = torch.zeros(graph.num_nodes, dtype=torch.int64, device=graph.device)
        limit = MAX_ID if num_graphs is None else check_int("num_graphs", num_graphs, 0)
        used = check_ids("batch", batch, limit, "raise num_graphs")
        total = max(used, graph.batch is None) if num_graphs is None else limit
        check_room(total, sum(self._widths()), 4, graph.device)
        return Owners(batch, int(total))
