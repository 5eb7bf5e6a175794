"""`Graph`: edges checked once and held by receiver."""

import copy
from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.errors import InputError, check_int
from hashgnn.features import entries
from hashgnn.sets import Sets, offsets, places_in_rows
from hashgnn.tensors import (
    MAX_ID,
    check_memory,
    check_pairs,
    check_same_device,
    check_vector,
    describe,
    eager,
    is_dense,
)
from hashgnn.validate import check_edge_weight, check_ids

_RENUMBER = "number the nodes from 0, and give x one row for each"


class Relation(NamedTuple):
    """The edges of one type. Row i of `edges` lists, by position in `senders`, who reaches
    `receivers[i]`."""

    type: int
    senders: Tensor
    receivers: Tensor
    edges: Sets


class Graph:
    """A validated graph, which may stand wherever an `edge_index` does.

    Every call builds one from its arguments. Build it yourself to pay for that only once.
    Repeated edges count once and their weights add up. An edge of weight 0 is no edge.

    Args:
        edge_index: Integer `[2, E]`; messages flow from row 0 to row 1. Or a torch sparse
            `[N, N]` matrix that, like PyG's `adj_t`, has a row per receiver. Its values are
            weights unless all are 1.
        edge_weight: `[E]`, not negative.
        num_nodes: N. Needed when nothing else shows that the last nodes exist.
        batch: Integer `[N]`, the graph of each node. No edge may join two graphs.
        n_id: Integer `[N]`, the nodes' ids in the graph that this one was cut from.
        edge_type: Integer `[E]`, the relation of each edge.

    Attributes:
        num_nodes: N.
        batch: As given, or None.
        n_id: As given, or None.
    """

    _is_part = False  # Whether these are only some nodes of the graph being sketched.

    @eager
    def __init__(
        self,
        edge_index: Tensor,
        edge_weight: Tensor | None = None,
        *,
        num_nodes: int | None = None,
        batch: Tensor | None = None,
        n_id: Tensor | None = None,
        edge_type: Tensor | None = None,
    ) -> None:
        check_same_device(edge_index=edge_index, edge_weight=edge_weight, edge_type=edge_type)
        count = _agreed_count(num_nodes=num_nodes, batch=batch, n_id=n_id)
        if isinstance(edge_index, Tensor) and edge_index.layout != torch.strided:
            _refuse_edge_values("a sparse matrix", edge_weight, edge_type)
            pairs, edge_weight, count = _unpack_sparse(edge_index, count)
        else:
            pairs = check_pairs("edge_index", edge_index)
            if count is None and hasattr(edge_index, "sparse_size"):
                count = max(filter(None, edge_index.sparse_size()), default=None)
        used = check_ids("edge_index", pairs, MAX_ID if count is None else count, _RENUMBER)
        self.num_nodes = used if count is None else count
        check_memory(16 * self.num_nodes, pairs.device, f"{self.num_nodes} nodes", _RENUMBER)

        if edge_type is not None:
            edge_type = check_vector("edge_type", edge_type, pairs.size(1), "edge")
            check_ids("edge_type", edge_type, MAX_ID, "number the relations from 0")
        if edge_weight is not None:
            edge_weight, keep = check_edge_weight(edge_weight, pairs)
            if keep is not None:
                pairs, edge_type = pairs[:, keep], None if edge_type is None else edge_type[keep]

        self._edges = ops.compress(pairs[1], pairs[0], edge_weight, self.num_nodes)
        self._relations = None if edge_type is None else _split_relations(pairs, edge_type)
        self.batch: Tensor | None = None
        self.n_id: Tensor | None = None
        self._place(batch, n_id)

    @classmethod
    def _from_rows(cls, edges: Sets) -> "Graph":
        """From each receiver's ascending, distinct senders, which are trusted."""
        graph = cls.__new__(cls)
        graph.num_nodes, graph._edges = len(edges), edges
        graph.batch = graph.n_id = graph._relations = None
        return graph

    @property
    def device(self) -> torch.device:
        """Where the edges are."""
        return self._edges.device

    @property
    def num_edges(self) -> int:
        """The number of distinct directed edges."""
        return self._edges.ids.numel()

    @property
    def edge_index(self) -> Tensor:
        """The distinct edges, int64 `[2, num_edges]`, sorted by receiver."""
        return torch.stack([self._edges.ids.long(), self._edges.rows()])

    @property
    def edge_weight(self) -> Tensor | None:
        """The weights of `edge_index`, float32 `[num_edges]`, or None."""
        return self._edges.weights

    def degree(self) -> Tensor:
        """The number of nodes that send to each node, int64 `[N]`."""
        return self._edges.sizes()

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

    def with_self_loops(self) -> "Graph":
        """This graph with a self loop of weight 1 wherever there is none. Built once."""
        return self._looped

    def to(self, device: torch.device | str) -> "Graph":
        """This graph on another device."""

        def move(value: Any) -> Any:
            return value.to(device) if hasattr(value, "to") else value

        moved = self._copy(move(self._edges))
        moved.batch, moved.n_id = move(self.batch), move(self.n_id)
        if self._relations is not None:
            moved._relations = [Relation(*map(move, r)) for r in self._relations]
        return moved

    def __repr__(self) -> str:
        return f"Graph(num_nodes={self.num_nodes}, num_edges={self.num_edges})"

    @cached_property
    def _looped(self) -> "Graph":
        return self._copy(ops.add_loops(self._edges, self.n_id))

    @cached_property
    def _transition(self) -> Sets:
        """The edges, with each receiver's weights scaled to sum to 1."""
        edges = self._edges
        ones = torch.ones(self.num_nodes, 1, dtype=torch.float32, device=self.device)
        totals = ops.neighbor_reduce(ones, edges, "sum")[:, 0]
        return Sets(edges.ptr, edges.ids, edges.weights_or_ones() / totals[edges.rows()])

    def _copy(self, edges: Sets) -> "Graph":
        other = copy.copy(self)
        for cached in ("ids", "_looped", "_transition"):
            vars(other).pop(cached, None)
        other._edges = edges
        return other

    def _order_by(self, n_id: Tensor) -> None:
        """Make senders ascend by id, so that float sums do not depend on local numbering."""
        edges, order = self._edges, n_id.argsort(stable=True)
        ranked = ops.compress(edges.rows(), order.argsort()[edges.ids], edges.weights, len(edges))
        self._edges = Sets(ranked.ptr, order[ranked.ids].int(), ranked.weights)

    def _place(self, batch: Tensor | None, n_id: Tensor | None) -> None:
        check_same_device(edge_index=self, batch=batch, n_id=n_id)
        if batch is not None:
            self.batch = check_vector("batch", batch, self.num_nodes, "node")
            check_ids("batch", self.batch, MAX_ID, "number the graphs from 0")
            self._refuse_crossing(self.batch)
        if n_id is not None:
            self.n_id = check_vector("n_id", n_id, self.num_nodes, "node")
            check_ids("n_id", self.n_id, MAX_ID + 1, "map the ids into that range")
            self._refuse_shared_ids(self.n_id)
            self._order_by(self.n_id)

    def _refuse_crossing(self, batch: Tensor) -> None:
        sent = batch.index_select(0, self._edges.ids)
        received = batch.index_select(0, self._edges.rows())
        if not torch.equal(sent, received):
            u, v = self.edge_index[:, sent != received][:, 0].tolist()
            raise InputError(
                f"The edge ({u}, {v}) joins graphs {int(batch[u])} and {int(batch[v])}; "
                "pass the batch vector that belongs to these edges, or none."
            )

    def _refuse_shared_ids(self, n_id: Tensor) -> None:
        """Disjoint subgraphs may repeat an id, but no node may meet the same id twice."""
        ordered = n_id.sort().values
        if not (ordered[1:] == ordered[:-1]).any():
            return
        rows, senders = self._edges.rows(), self._edges.ids.long()
        own = torch.arange(self.num_nodes, device=self.device)
        met = torch.cat([(rows << 32 | n_id[senders])[rows != senders], own << 32 | n_id]).sort()[0]
        twice = met[1:][met[1:] == met[:-1]]
        if twice.numel():
            raise InputError(
                f"n_id gives the id {int(twice[0]) & MAX_ID} to two nodes around node "
                f"{int(twice[0]) >> 32}; give each node of a graph its own id."
            )


def as_graph(
    rows: Any,
    edge_index: Tensor | Graph,
    edge_weight: Tensor | None = None,
    *,
    num_nodes: int | None = None,
    batch: Tensor | None = None,
    n_id: Tensor | None = None,
    edge_type: Tensor | None = None,
) -> Graph:
    """The graph of a call. `rows` is `x`, or anything else with a row per node, or None."""
    check_same_device(x=rows, edge_index=edge_index)
    prepared = edge_index if isinstance(edge_index, Graph) else None
    count = _agreed_count(x=rows, num_nodes=num_nodes, Graph=prepared, batch=batch, n_id=n_id)
    if not isinstance(edge_index, Graph):
        return Graph(
            edge_index, edge_weight, num_nodes=count, batch=batch, n_id=n_id, edge_type=edge_type
        )
    _refuse_edge_values("a prepared Graph", edge_weight, edge_type)
    if batch is None and n_id is None:
        return edge_index
    graph = edge_index._copy(edge_index._edges)
    graph._place(batch, n_id)
    return graph


def _agreed_count(**sources: Any) -> int | None:
    """The number of nodes, on which every argument that implies one must agree."""
    counts = {}
    for name, source in sources.items():
        if source is None:
            continue
        if name == "num_nodes":
            scalar = is_dense(source, 0)
            counts[name] = check_int(name, source.item() if scalar else source, 0)
        elif name in ("batch", "n_id"):
            counts[name] = len(check_vector(name, source, None, "node"))
        else:
            counts[name] = source.num_nodes if isinstance(source, Graph) else len(source)
    if len(set(counts.values())) > 1:
        claims = ", ".join(f"{count} by {name}" for name, count in counts.items())
        raise InputError(f"The number of nodes is {claims}; make them agree.")
    return next(iter(counts.values()), None)


def _refuse_edge_values(form: str, edge_weight: Tensor | None, edge_type: Tensor | None) -> None:
    for name, values in (("edge_weight", edge_weight), ("edge_type", edge_type)):
        if values is not None:
            raise InputError(
                f"{name} cannot be matched to the edges of {form}; "
                f"pass hashgnn.Graph(edge_index, {name}=...) with a [2, E] edge_index."
            )


def _unpack_sparse(matrix: Tensor, count: int | None) -> tuple[Tensor, Tensor | None, int]:
    size = matrix.size(0) if count is None else count
    if matrix.shape != (size, size) or matrix.dense_dim():
        raise InputError(
            f"edge_index is {describe(matrix)}; a sparse adjacency must be [{size}, {size}]."
        )
    rows, columns, values = entries("edge_index", matrix.detach())
    edges = torch.stack([columns, rows])
    if values.numel() == 0 or ops.value_range(values) == (1, 1):
        # Entries stored twice add up, as they do in any sparse matrix.
        repeats = matrix.is_sparse and not matrix.is_coalesced()
        if not (repeats and matrix.coalesce()._nnz() < values.numel()):
            return edges, None, size
    return edges, values, size


def _split_relations(pairs: Tensor, edge_type: Tensor) -> list[Relation]:
    ordered, order = edge_type.sort()
    types, sizes = ordered.unique_consecutive(return_counts=True)
    bounds = offsets(sizes).tolist()
    relations = []
    for i, type_ in enumerate(types.tolist()):
        ends = pairs[:, order[bounds[i] : bounds[i + 1]]]
        senders, columns = ends[0].unique(return_inverse=True)
        receivers, rows = ends[1].unique(return_inverse=True)
        edges = ops.compress(rows, columns, None, receivers.numel())
        relations.append(Relation(type_, senders, receivers, edges))
    return relations
