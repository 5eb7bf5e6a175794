"""`SketchLayer`: one round of message passing with hashes in place of weights."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.sets import Sets
from hashgnn.inputs.arguments import check_choice
from hashgnn.inputs.features import as_matrix, as_sets
from hashgnn.inputs.graph import Graph, as_graph
from hashgnn.inputs.tensors import check_same_device, describe, is_dense
from hashgnn.inputs.views import Edges, Nodes

F = TypeVar("F")

MESSAGE_DTYPES = {
    "min": (torch.int8, torch.uint8, torch.int32, torch.int64, torch.float32),
    "max": (torch.int8, torch.uint8, torch.int32, torch.int64, torch.float32),
    "sum": (torch.int32, torch.int64, torch.float32),
    "mean": (torch.float32,),
}


State: TypeAlias = Any
"""What a layer chooses to keep or send for each node: usually a tensor with a row for each node,
and otherwise sparse rows or a tuple of those."""


def columnwise(aggregate: F) -> F:
    """Mark an `aggregate` that treats columns independently, so it may get a few at a time."""
    vars(aggregate)["columnwise"] = True
    return aggregate


class SketchLayer(torch.nn.Module):
    """The base class of layers, which compute `h' = update(h, aggregate(message(h), graph))`.

    Subclasses override `message` and `update`, and both must treat each row independently. Unlike
    in PyG's `MessagePassing`, `message` runs once for each node, not for each edge. `aggregate`
    reduces the messages directly over the edges, so nothing of size edges x dim is built.

    The state `h` has a row per node. It is a tensor, or a tuple of tensors and plain values. A
    layer may also be called on node features: it takes a dense int32 matrix or a tuple to be a
    state, and passes anything else through `initialize` first.

    A step that needs all rows at once, such as subtracting their mean, is written with `sum_rows`
    and `use_sum`. These run after `update`, and also work when the graph is processed in blocks of
    rows or across distributed ranks.

    Args:
        aggr: How messages are combined: "min", "max", "sum" or "mean". A node that receives none
            gets the dtype's largest value for "min", its smallest for "max", and otherwise 0. Sums
            and means of float32 messages use the edge weights.

    Shapes:
        States, messages and their aggregate are `[N, ...]`, and `edge_index` is `[2, E]`.

    Attributes:
        uses_edge_weight: Whether the layer accepts a weighted graph.

    Examples:
        >>> class MaxLayer(hashgnn.SketchLayer):
        ...     def update(self, h, aggregated):
        ...         return torch.maximum(h, aggregated)
        >>> h = torch.tensor([[7], [1], [3]], dtype=torch.int32)
        >>> MaxLayer(aggr="max")(h, torch.tensor([[0, 1], [1, 2]])).tolist()
        [[7], [7], [3]]
    """

    _uses_edge_type = False
    _remedy = (  # The advice in the error when a layer with `sum_rows` cannot serve a call.
        "Embed each whole graph on its own, add new nodes with hashgnn.extend_embedding, or use "
        "FastRP or a fitted HopSketch, which are local."
    )

    def __init__(self, aggr: str = "min") -> None:
        super().__init__()
        self.aggr = check_choice("aggr", aggr, MESSAGE_DTYPES)
        self.uses_edge_weight = aggr in ("sum", "mean")

    @eager
    def forward(
        self,
        h: State,
        edge_index: Tensor | Graph,
        edge_weight: Tensor | None = None,
        *,
        num_nodes: int | None = None,
        batch: Tensor | None = None,
        n_id: Tensor | None = None,
    ) -> State:
        """Run the layer on a state or on node features, and return the next state.

        The other arguments are those of `SketchStack.forward`.
        """
        is_state = isinstance(h, Sets | tuple) or is_dense(h, 2, torch.int32)
        if h is not None and not is_state:
            h = h if isinstance(h, Tensor) and h.layout == torch.strided else as_matrix(h)
        rows = h[0] if isinstance(h, tuple) else h
        graph = as_graph(rows, edge_index, edge_weight, num_nodes=num_nodes, batch=batch, n_id=n_id)
        self._check_graph(graph, type(self).__name__)
        if not is_state:
            h = self.initialize(h, graph)
        return self._next_state(h, graph)

    def initialize(self, x: Tensor | None, graph: Nodes) -> State:
        """The state before the first layer. Given a state, it must return it unchanged.

        By default it is each node's set of attributes, in a form that `lsh.MinHash.minima` reads.
        """
        return Sets.from_labels(graph.ids) if x is None else as_sets(x, part=graph.is_part)

    def message(self, h: State) -> State:
        """The message that each node sends, `[N, width]`. By default it is the node's state."""
        return h

    @columnwise
    def aggregate(self, messages: State, graph: Edges) -> State:
        """Combine the messages that reach each node, `[N, width]`."""
        dtypes = MESSAGE_DTYPES[self.aggr]
        if not is_dense(messages, 2, *dtypes) or messages.size(0) != graph.num_nodes:
            raise InputError(
                f"The messages are {describe(messages)}; for aggr={self.aggr!r}, message() must "
                f"return [{graph.num_nodes}, width] of {' or '.join(map(str, dtypes))}."
            )
        check_same_device(messages=messages, graph=graph)
        if self.aggr == "mean":
            return ops.neighbor_reduce(messages.detach(), graph.transition, "sum")
        if (
            self.aggr == "sum"
            and graph.senders.weights is not None
            and not messages.is_floating_point()
        ):
            raise InputError(f"A {messages.dtype} sum cannot use edge_weight; send float32.")
        return ops.neighbor_reduce(messages.detach(), graph.senders, self.aggr)

    def update(self, h: State, aggregated: State) -> State:
        """The next state, from a node's own and its aggregated messages. By default the latter."""
        return aggregated

    def sum_rows(self, h: State) -> State:
        """Sum a statistic over some rows of the updated state, as a tensor or a tuple of tensors.

        It may be called on any blocks of rows, even an empty one, and the results are added up for
        `use_sum`. By default there is no sum, and a node's row depends only on its neighbourhood.
        """
        return None

    def use_sum(self, total: State) -> Callable[[State], State]:
        """Given the total of `sum_rows` over all rows, return a function that finishes the step.

        That function maps any rows of the updated state to the same rows of the next state. By
        default it is the identity.
        """
        return lambda h: h

    def readout(self, h: State) -> Tensor:
        """Convert a state to the sketch. By default the state is the sketch."""
        return h

    @property
    def _is_local(self) -> bool:
        """Whether a row depends only on its neighbourhood, as there is no sum over all rows."""
        return type(self).sum_rows is SketchLayer.sum_rows

    @property
    def _by_columns(self) -> bool:
        """Whether `aggregate` may be given any range of the messages' columns on its own."""
        return getattr(self.aggregate, "columnwise", False)

    def _check_local(self, owner: str, use: str) -> None:
        if not self._is_local:
            raise InputError(
                f"{owner} sums over all nodes, so {use} cannot give its exact rows. {self._remedy}"
            )

    def _next_state(self, h: Any, graph: Edges) -> Any:
        h = self.update(h, self._propagate(h, graph))
        return h if self._is_local else self.use_sum(self.sum_rows(h))(h)

    def _propagate(self, h: Any, graph: Edges) -> Tensor:
        return self.aggregate(self.message(h), graph)

    def _check_graph(self, graph: Edges, owner: str) -> None:
        if graph.senders.weights is not None and not self.uses_edge_weight:
            raise InputError(
                f"{owner} cannot use edge_weight; pass the edges alone, as a [2, E] edge_index, "
                "or use NodeSketch or NodeSig."
            )
        if graph.relations is not None and not self._uses_edge_type:
            raise InputError(
                f"{owner} cannot use edge_type; leave it out, or use HashGNN, NSH or KATH, "
                "or for vectors HopSketch."
            )
        for name in ("batch", "n_id"):
            if getattr(graph, name) is not None:
                self._check_local(owner, f"a call with {name}")
