"""Converting a `Network` to PyG's `Data` or `HeteroData`."""

from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Data, HeteroData

from hashgnn.core.sets import MAX_ID, Sets, sorting_order
from hashgnn.inputs.edges import EdgeList
from hashgnn.inputs.features import as_vectors
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.interactions import Interactions
from hashgnn.inputs.memory import check_memory
from hashgnn.inputs.vectors import Vectors
from hashgnn.io.features.names import FeatureNames
from hashgnn.io.network import Network
from hashgnn.io.nodes import SIDES, NumberedNodes
from hashgnn.pyg.row_selection import support
from hashgnn.pyg.sparse_features import SparseFeatures


def as_data(network: Network, by_side: bool, compact: bool = False) -> Data | HeteroData:
    """Convert to `Data`, or to `HeteroData` if the graph is bipartite and `by_side` is set.

    In a `Data`, users and items form one node set, and `ids` and `node_type` tell them apart.
    """
    if by_side and network.sides is not None:
        data = HeteroData()
        for kind, side in zip(SIDES, network.sides, strict=True):
            _set_nodes(data[kind], side, compact)
        _set_edges(data[SIDES[0], "to", SIDES[1]], network, by_side)
        return data
    data = Data()
    _set_nodes(data, NumberedNodes(network.ids, network.x, network.feature_names), compact)
    _set_edges(data, network, by_side)
    data.node_type = network.node_type
    if network.class_names is not None:
        member, data.class_names = torch.from_numpy(network.labels), network.class_names
        data.y = member.long()
        if data.y.sum(1).max() == 1:
            data.y = torch.where(member.any(1), data.y.argmax(1), -1)
    return data


def _set_nodes(store: Any, nodes: NumberedNodes, compact: bool) -> None:
    x, names = nodes.x, nodes.feature_names
    if x is not None and compact:
        x, names = _compacted(x, names)
    elif x is not None and x.layout != torch.strided:
        x = SparseFeatures.of(x.to_sparse_coo())  # PyG cannot cut a subgraph from CSR features.
    store.x, store.num_nodes, store.ids = x, len(nodes.ids), nodes.ids
    store.feature_names = names if names is None else FeatureNames(names)
    support(store)


def _compacted(x: Tensor, names: dict[int, str] | None) -> tuple[Tensor, dict[int, str]]:
    """A dense matrix of only the columns of `x` that are used, and their names.

    If the column numbers are hashes of names, the columns are sorted by name.
    """
    used, rows = as_vectors(x).renumbered()
    titles = [(names or {}).get(column, str(column)) for column in used.tolist()]
    what = f"A dense x of {len(rows):,} nodes and {len(used):,} features"
    remedy = "drop compact, and use hashgnn.lsh.FeatureHash(1024)(data.x)"
    check_memory(4 * len(rows) * len(used), x.device, what, remedy)
    order = [*range(len(used))]
    if x.size(1) > MAX_ID:
        order.sort(key=titles.__getitem__)
    places = torch.tensor(order, dtype=torch.int64).argsort()[rows.ids]
    dense = Vectors(Sets(rows.ptr, places.int(), rows.weights), len(used)).dense()
    return dense, {place: titles[column] for place, column in enumerate(order)}


def _set_edges(store: Any, network: Network, by_side: bool) -> None:
    """Store the edges as PyG expects them: sorted by source, or by time if they have times."""
    graph, listed, typed = network.graph, network.listed, network.typed
    users = 0 if network.sides is None else len(network.sides[0].ids)
    both_ways = not (by_side or network.directed)
    if typed is not None and (typed.times is not None or typed.weights is None):
        _set_listed(store, typed, both_ways)
        store.relation_names = network.relation_names
    elif listed is not None and listed.edge_time is not None:
        events = EdgeList(listed.edge_index, listed.edge_weight, listed.edge_time)
        _set_listed(store, events.shifted(0, users), both_ways)
    else:
        if network.directed:
            graph = Graph(graph.edge_index.flip(0), graph.edge_weight, num_nodes=graph.num_nodes)
        rows = graph.senders.between(0, users) if by_side else graph.senders
        store.edge_index, store.edge_weight = (
            torch.stack([rows.rows(), rows.ids.long()]),
            rows.weights,
        )
        if typed is not None:
            _set_weighted_types(store, network)
    shift = torch.tensor([[0], [users * by_side]])
    if by_side:
        store.edge_index -= shift
    if (zero_pairs := network.graph._zero_pairs) is not None:
        count = listed.num_nodes if by_side and listed else len(network.ids)
        store.zero_edges = Interactions(zero_pairs - shift, count)


def _set_listed(store: Any, edges: EdgeList, both_ways: bool) -> None:
    """Store edges that have times or relations. `both_ways` adds the reverse of each."""
    pairs, types = edges.pairs, edges.types
    picked = torch.arange(pairs.size(1))
    if both_ways:
        proper = picked[pairs[0] != pairs[1]]
        pairs, picked = torch.cat([pairs, pairs[:, proper].flip(0)], 1), torch.cat([picked, proper])
    keys = [key[picked] for key in (edges.times, types) if key is not None]
    keys.insert(edges.times is not None, pairs[0] << 32 | pairs[1])
    order = sorting_order(*keys)
    if edges.times is None:  # Without times, keep one edge for each pair and relation.
        fresh = torch.stack([key[order].diff(prepend=torch.tensor([-1])) != 0 for key in keys])
        order = order[fresh.any(0)]
    store.edge_index = pairs[:, order]
    weights = None if edges.weights is None else edges.weights.float()
    for name, values in (
        ("edge_time", edges.times),
        ("edge_type", types),
        ("edge_weight", weights),
    ):
        if values is not None:
            store[name] = values[picked[order]]


def _set_weighted_types(store: Any, network: Network) -> None:
    """Set `edge_type` for a weighted graph, whose parallel edges were merged by adding weights.

    A pair that had several relations gets the lowest-numbered one.
    """
    assert network.typed is not None
    listed = Data()
    _set_listed(listed, network.typed, not network.directed)
    keys, wanted = (u << 32 | v for u, v in (listed.edge_index, store.edge_index))
    store.edge_type = listed.edge_type[torch.searchsorted(keys, wanted)]
    store.relation_names = network.relation_names
