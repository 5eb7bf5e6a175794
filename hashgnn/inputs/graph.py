"""The `Graph` class, which holds validated edges in CSR form, grouped by target node."""

from typing import Any

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.sets import MAX_ID, Sets, offsets
from hashgnn.inputs.adjacency import Adjacency, Relation
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.edges import check_edges, refuse_edge_values
from hashgnn.inputs.foreign import as_edges, as_values
from hashgnn.inputs.tensors import check_ids, check_same_device, check_vector, is_dense
from hashgnn.inputs.two_way import two_way_rows


class Graph(Adjacency):
    """A validated, preprocessed graph, which can be passed wherever an `edge_index` can.

    Every call that takes edges builds a `Graph` from its arguments. Build it yourself to pay that
    cost only once. Repeated edges are merged and their weights add up. Edges of weight 0 are
    dropped.

    Args:
        edge_index: Integer `[2, E]`; messages flow from row 0 (source) to row 1 (target). It may
            also be a torch sparse `[N, N]` matrix that, like PyG's `adj_t`, has a row per target;
            its values are weights unless all are 1. NumPy arrays, SciPy matrices and networkx
            graphs are accepted too. In a NumPy or SciPy adjacency matrix, entry (i, j) is an edge
            from i to j.
        edge_weight: Non-negative weights, `[E]`.
        num_nodes: The number of nodes, N. It is needed if the last nodes have no edges and no other
            argument implies N.
        batch: Integer `[N]`, the graph of each node. No edge may join two graphs.
        n_id: Integer `[N]`, the nodes' global ids, if this is a subgraph of a larger graph.
        edge_type: Integer `[E]`, the relation of each edge.

    Attributes:
        num_nodes: The number of nodes, N.
        batch: As given, or None.
        n_id: As given, or None.

    Examples:
        >>> edge_index = torch.tensor([[0, 0, 1], [1, 1, 2]])  # The edge (0, 1) is repeated.
        >>> graph = hashgnn.Graph(edge_index, num_nodes=4)
        >>> graph
        Graph(num_nodes=4, num_edges=2)
        >>> graph.degree().tolist()
        [0, 1, 1, 0]
        >>> hashgnn.HashGNN(16)(torch.eye(4), graph).shape
        torch.Size([4, 16])
    """

    _zero_pairs: Tensor | None = None  # The edges of weight 0, which are never recommended.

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
        edge_index = as_edges(edge_index)
        edge_weight, edge_type, batch, n_id = (
            as_values(values, edge_index) for values in (edge_weight, edge_type, batch, n_id)
        )
        check_same_device(edge_index=edge_index, edge_weight=edge_weight, edge_type=edge_type)
        count = _agreed_count(num_nodes=num_nodes, batch=batch, n_id=n_id)
        edges, count = check_edges(edge_index, edge_weight, edge_type, count)
        pairs, weights, _, types, self._zero_pairs = edges
        super().__init__(ops.compress(pairs[1], pairs[0], weights, count), count)
        self.relations = None if types is None else _split_relations(pairs, weights, types)
        self._place(batch, n_id)

    @classmethod
    def from_senders(cls, senders: Sets) -> "Graph":
        """Wrap CSR rows that list each node's source nodes, sorted and distinct. Internal.

        The rows are not validated.
        """
        graph = cls.__new__(cls)
        Adjacency.__init__(graph, senders, len(senders))
        return graph

    def to(self, device: torch.device | str) -> "Graph":
        """Return a copy of this graph on `device`."""

        def move(value: Any) -> Any:
            return value.to(device) if hasattr(value, "to") else value

        moved = self._copy(move(self.senders))
        moved.batch, moved.n_id = move(self.batch), move(self.n_id)
        moved._zero_pairs = move(self._zero_pairs)
        if self.relations is not None:
            moved.relations = [Relation(*map(move, r)) for r in self.relations]
        return moved

    def two_way(self) -> "Graph":
        """Return this graph with messages flowing both ways along every edge. Internal.

        A one-way edge keeps 3/4 of its weight, and its reverse gets 1/4. An isolated node gets a
        self loop.
        """
        receivers = ops.transpose(self.senders, self.num_nodes)
        # With `n_id`, each row is sorted by global id. Transposing twice sorts it by local index.
        senders = self.senders if self.n_id is None else ops.transpose(receivers, self.num_nodes)
        rows = two_way_rows(senders, receivers, torch.arange(self.num_nodes, device=self.device))
        if rows is self.senders:
            return self
        graph = self._copy(rows)
        if self.n_id is not None:
            graph._order_by(self.n_id)
        return graph

    def __repr__(self) -> str:
        return f"Graph(num_nodes={self.num_nodes}, num_edges={self.num_edges})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first release pickled three attributes with a leading underscore."""
        names = {"_edges": "senders", "_relations": "relations", "_transition": "transition"}
        vars(self).update({names.get(name, name): value for name, value in state.items()})

    def _order_by(self, n_id: Tensor) -> None:
        """Sort each row by global id, so that float sums do not depend on the local numbering."""
        edges, order = self.senders, n_id.argsort(stable=True)
        ranked = ops.compress(edges.rows(), order.argsort()[edges.ids], edges.weights, len(edges))
        self.senders = Sets(ranked.ptr, order[ranked.ids].int(), ranked.weights)

    def _place(self, batch: Tensor | None, n_id: Tensor | None) -> None:
        """Validate and attach `batch` and `n_id`, where they are given."""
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
        sent = batch.index_select(0, self.senders.ids)
        received = batch.index_select(0, self.senders.rows())
        if not torch.equal(sent, received):
            u, v = self.edge_index[:, sent != received][:, 0].tolist()
            raise InputError(
                f"The edge ({u}, {v}) joins graphs {int(batch[u])} and {int(batch[v])}; "
                "pass the batch vector that belongs to these edges, or none."
            )

    def _refuse_shared_ids(self, n_id: Tensor) -> None:
        """Refuse an id that occurs twice among a node and its in-neighbours.

        Other repeats are allowed, because disjoint subgraphs in a batch may share nodes.
        """
        ordered = n_id.sort().values
        if not (ordered[1:] == ordered[:-1]).any():
            return
        rows, senders = self.senders.rows(), self.senders.ids.long()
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
    """Build the `Graph` for a call's arguments, or reuse the one passed as `edge_index`.

    `rows` is `x`, or anything else with a row per node, or None. It sets the number of nodes and
    the device.
    """
    edge_index = as_edges(edge_index, rows)
    check_same_device(x=rows, edge_index=edge_index)
    prepared = edge_index if isinstance(edge_index, Graph) else None
    batch, n_id = as_values(batch, rows), as_values(n_id, rows)
    count = _agreed_count(x=rows, num_nodes=num_nodes, Graph=prepared, batch=batch, n_id=n_id)
    if not isinstance(edge_index, Graph):
        return Graph(
            edge_index, edge_weight, num_nodes=count, batch=batch, n_id=n_id, edge_type=edge_type
        )
    refuse_edge_values("a prepared Graph", edge_weight, edge_type)
    if batch is None and n_id is None:
        return edge_index
    graph = edge_index._copy(edge_index.senders)
    graph._place(batch, n_id)
    return graph


def undirected_graph(pairs: Tensor, weights: Tensor, num_nodes: int) -> tuple[Graph, bool]:
    """Symmetrise weighted edges. Return the graph, and whether they were already symmetric.

    The weights of (u, v) and (v, u) add up, unless every edge is already listed in both directions
    with equal weights. In that case the weights are kept as they are.
    """
    graph, mirror = (Graph(p, weights, num_nodes=num_nodes) for p in (pairs, pairs.flip(0)))
    if graph.senders.equals(mirror.senders):
        return graph, True
    zero_pairs, weights = graph._zero_pairs, torch.cat([weights, weights * (pairs[0] != pairs[1])])
    del graph, mirror
    graph = Graph(torch.cat([pairs, pairs.flip(0)], 1), weights, num_nodes=num_nodes)
    graph._zero_pairs = zero_pairs
    return graph, False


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


def _split_relations(pairs: Tensor, weights: Tensor | None, edge_type: Tensor) -> list[Relation]:
    """Group the edges into one `Relation` for each edge type that occurs."""
    ordered, order = edge_type.sort()
    types, sizes = ordered.unique_consecutive(return_counts=True)
    bounds = offsets(sizes).tolist()
    relations = []
    for i, type_ in enumerate(types.tolist()):
        own = order[bounds[i] : bounds[i + 1]]
        ends, values = pairs[:, own], None if weights is None else weights[own]
        senders, columns = ends[0].unique(return_inverse=True)
        receivers, rows = ends[1].unique(return_inverse=True)
        edges = ops.compress(rows, columns, values, receivers.numel())
        relations.append(Relation(type_, senders, receivers, edges))
    return relations
