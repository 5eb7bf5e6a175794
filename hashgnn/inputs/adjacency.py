"""Rows of senders, and what is derived from them."""

import copy
from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets, places_in_rows


class Relation(NamedTuple):
    """The edges of one type. Row i of `edges` lists, by position in `senders`, who reaches
    `receivers[i]`."""

    type: int
    senders: Tensor
    receivers: Tensor
    edges: Sets


class Adjacency:
    """`Edges` over trusted rows: what a whole `Graph` and a block of its receivers share."""

    is_part = False

    def __init__(self, senders: Sets, num_nodes: int) -> None:
        self.senders, self.num_nodes = senders, num_nodes
        self.relations: list[Relation] | None = None
        self.batch: Tensor | None = None
        self.n_id: Tensor | None = None

    @property
    def device(self) -> torch.device:
        """Where the edges are."""
        return self.senders.device

    @property
    def num_edges(self) -> int:
        """The number of distinct directed edges."""
        return self.senders.ids.numel()

    @property
    def edge_index(self) -> Tensor:
        """The distinct edges, int64 `[2, num_edges]`, sorted by receiver."""
        return torch.stack([self.senders.ids.long(), self.senders.rows()])

    @property
    def edge_weight(self) -> Tensor | None:
        """The weights of `edge_index`, float32 `[num_edges]`, or None."""
        return self.senders.weights

    def degree(self) -> Tensor:
        """The number of nodes that send to each node, int64 `[N]`."""
        return self.senders.sizes()

    @cached_property
    def ids(self) -> Tensor:
        """The id that sketches know each node by, int32 `[N]`.

        It is `n_id` if given, and otherwise the node's position in its own graph.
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
        """This graph with a self loop of weight 1 wherever there is none. Built once."""
        return self._looped

    @cached_property
    def transition(self) -> Sets:
        """`senders`, with each receiver's weights scaled to sum to 1."""
        edges = self.senders
        ones = torch.ones(self.num_nodes, 1, dtype=torch.float32, device=self.device)
        totals = ops.neighbor_reduce(ones, edges, "sum")[:, 0]
        return Sets(edges.ptr, edges.ids, edges.weights_or_ones() / totals[edges.rows()])

    @cached_property
    def _looped(self) -> Self:
        return self._copy(ops.add_loops(self.senders, self.n_id))

    def _copy(self, senders: Sets) -> Self:
        other = copy.copy(self)
        for cached in ("ids", "_looped", "transition"):
            vars(other).pop(cached, None)
        other.senders = senders
        return other
