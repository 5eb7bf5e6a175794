"""A graph's incoming edges in CSR form, and the degrees, ids and weights derived from them."""

import copy
from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets, places_in_rows


class Relation(NamedTuple):
    """The edges of one type.

    Attributes:
        type: The edge type's number.
        senders: The distinct source nodes of these edges, in ascending order.
        receivers: The distinct target nodes, in ascending order.
        edges: Row i lists the sources of the edges into `receivers[i]`, as indices into `senders`.
    """

    type: int
    senders: Tensor
    receivers: Tensor
    edges: Sets


class Adjacency:
    """The implementation of the `Edges` protocol that `Graph` and blocks of a graph share.

    Row i of `senders` lists the source nodes of the edges into node i. It is not validated here.
    """

    is_part = False

    def __init__(self, senders: Sets, num_nodes: int) -> None:
        self.senders, self.num_nodes = senders, num_nodes
        self.relations: list[Relation] | None = None
        self.batch: Tensor | None = None
        self.n_id: Tensor | None = None

    @property
    def device(self) -> torch.device:
        """The device that holds the edges."""
        return self.senders.device

    @property
    def num_edges(self) -> int:
        """The number of distinct directed edges."""
        return self.senders.ids.numel()

    @property
    def edge_index(self) -> Tensor:
        """The distinct edges, int64 `[2, num_edges]`, sorted by target node."""
        return torch.stack([self.senders.ids.long(), self.senders.rows()])

    @property
    def edge_weight(self) -> Tensor | None:
        """The weights of `edge_index`, float32 `[num_edges]`, or None."""
        return self.senders.weights

    def degree(self) -> Tensor:
        """Return each node's in-degree, int64 `[N]`. Repeated edges count once."""
        return self.senders.sizes()

    @cached_property
    def ids(self) -> Tensor:
        """The id that stands for each node in hashes and sketches, int32 `[N]`.

        It is `n_id` if that was given, and otherwise the node's index within its own graph of the
        batch.
        """
        if self.n_id is not None:
            return self.n_id.int()
        position = torch.arange(self.num_nodes, device=self.device)
        if self.batch is not None:
            graphs, order = self.batch.sort(stable=True)
            within = places_in_rows(graphs)
            position = torch.empty_like(position).index_put_((order,), within)
        return position.int()

    def with_self_loops(self) -> Self:
        """Return this graph with a self loop of weight 1 on each node that has none.

        The result is cached.
        """
        return self._looped

    @cached_property
    def transition(self) -> Sets:
        """Each node's incoming edges as CSR rows, with weights that sum to 1. Internal."""
        edges = self.senders
        ones = torch.ones(self.num_nodes, 1, dtype=torch.float32, device=self.device)
        totals = ops.neighbor_reduce(ones, edges, "sum")[:, 0]
        return Sets(edges.ptr, edges.ids, edges.weights_or_ones() / totals[edges.rows()])

    @cached_property
    def _looped(self) -> Self:
        return self._copy(ops.add_loops(self.senders, self.n_id))

    def _copy(self, senders: Sets) -> Self:
        """A shallow copy with other edges, and without the cached properties."""
        other = copy.copy(self)
        for cached in ("ids", "_looped", "transition"):
            vars(other).pop(cached, None)
        other.senders = senders
        return other
