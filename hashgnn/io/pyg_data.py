"""A `Network` as PyG's `Data` or `HeteroData`."""

from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Data, HeteroData

from hashgnn.core.sets import sorting_order
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.interactions import Interactions
from hashgnn.io.features.names import FeatureNames
from hashgnn.io.network import Network
from hashgnn.io.nodes import SIDES, NodeSet


def as_data(network: Network, by_side: bool) -> Data | HeteroData:
    """Without `by_side`, two node sets are one whose ids say which is which."""
    if by_side and network.sides is not None:
        data = HeteroData()
        for kind, side in zip(SIDES, network.sides, strict=True):
            _set_nodes(data[kind], side)
        _set_edges(data[SIDES[0], "to", SIDES[1]], network, by_side)
        return data
    data = Data()
    _set_nodes(data, NodeSet(network.ids, network.x, network.feature_names))
    _set_edges(data, network, by_side)
    if network.class_names is not None:
        member, data.class_names = torch.from_numpy(network.labels), network.class_names
        data.y = member.long()
        if data.y.sum(1).max() == 1:
            data.y = torch.where(member.any(1), data.y.argmax(1), -1)
    return data


def _set_nodes(store: Any, nodes: NodeSet) -> None:
    x, names = nodes.x, nodes.feature_names
    # PyG cannot cut a subgraph from CSR features.
    store.x = x.to_sparse_coo() if x is not None and x.layout == torch.sparse_csr else x
    store.num_nodes, store.ids = len(nodes.ids), nodes.ids
    store.feature_names = names if names is None else FeatureNames(names)


def _set_edges(store: Any, network: Network, by_side: bool) -> None:
    """PyG expects edges sorted by sender, and events by time."""
    graph, listed, typed = network.graph, network.listed, network.typed
    users = 0 if network.sides is None else len(network.sides[0].ids)
    both_ways = not (by_side or network.directed)
    if typed is not None and (typed.edges.edge_time is not None or typed.edges.edge_weight is None):
        _set_listed(store, typed.edges, typed.types, both_ways)
        store.relation_names = typed.names
    elif listed is not None and listed.edge_time is not None:
        joined = listed.edge_index + torch.tensor([[0], [users]])
        _set_listed(
            store, Interactions(joined, 0, listed.edge_weight, listed.edge_time), None, both_ways
        )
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
    if by_side:
        store.edge_index[1] -= users


def _set_listed(store: Any, edges: Interactions, types: Tensor | None, both_ways: bool) -> None:
    pairs = edges.edge_index
    picked = torch.arange(pairs.size(1))
    if both_ways:
        proper = picked[pairs[0] != pairs[1]]
        pairs, picked = torch.cat([pairs, pairs[:, proper].flip(0)], 1), torch.cat([picked, proper])
    keys = [key[picked] for key in (edges.edge_time, types) if key is not None]
    keys.insert(edges.edge_time is not None, pairs[0] << 32 | pairs[1])
    order = sorting_order(*keys)
    if edges.edge_time is None:  # Each pair once for each relation.
        fresh = torch.stack([key[order].diff(prepend=torch.tensor([-1])) != 0 for key in keys])
        order = order[fresh.any(0)]
    store.edge_index = pairs[:, order]
    weights = None if edges.edge_weight is None else edges.edge_weight.float()
    for name, values in (
        ("edge_time", edges.edge_time),
        ("edge_type", types),
        ("edge_weight", weights),
    ):
        if values is not None:
            store[name] = values[picked[order]]


def _set_weighted_types(store: Any, network: Network) -> None:
    """A pair's weights have been added up, so it gets the first of its relations."""
    assert network.typed is not None
    listed = Data()
    _set_listed(listed, network.typed.edges, network.typed.types, not network.directed)
    keys, wanted = (u << 32 | v for u, v in (listed.edge_index, store.edge_index))
    store.edge_type = listed.edge_type[torch.searchsorted(keys, wanted)]
    store.relation_names = network.typed.names
