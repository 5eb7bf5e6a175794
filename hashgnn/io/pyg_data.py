"""A `Network` as PyG's `Data` or `HeteroData`."""

from typing import Any

import torch
from torch_geometric.data import Data, HeteroData

from hashgnn.core.sets import sorting_order
from hashgnn.inputs.graph import Graph
from hashgnn.io.features.names import FeatureNames
from hashgnn.io.network import Network
from hashgnn.io.nodes import SIDES, NodeSet


def as_data(network: Network) -> Data | HeteroData:
    if network.sides is None:
        data = _with_nodes(Data(), NodeSet(network.ids, network.x, network.feature_names))
        return _with_edges(data, network)
    data = HeteroData()
    for kind, side in zip(SIDES, network.sides, strict=True):
        _with_nodes(data[kind], side)
    _with_edges(data[SIDES[0], "to", SIDES[1]], network)
    return data


def _with_nodes(store: Any, nodes: NodeSet) -> Any:
    x, names = nodes.x, nodes.feature_names
    # PyG cannot cut a subgraph from CSR features.
    store.x = x.to_sparse_coo() if x is not None and x.layout == torch.sparse_csr else x
    store.num_nodes, store.ids = len(nodes.ids), nodes.ids
    store.feature_names = names if names is None else FeatureNames(names)
    return store


def _with_edges(store: Any, network: Network) -> Any:
    """PyG expects edges sorted by sender, and events by time."""
    graph, listed = network.graph, network.listed
    if listed is not None and listed.edge_time is not None:
        pairs, times = listed.edge_index, listed.edge_time
        picked = torch.arange(len(times))
        if network.sides is None and not network.directed:
            proper = picked[pairs[0] != pairs[1]]
            pairs, picked = (
                torch.cat([pairs, pairs[:, proper].flip(0)], 1),
                torch.cat([picked, proper]),
            )
        order = sorting_order(times[picked], pairs[0], pairs[1])
        store.edge_index, store.edge_time = pairs[:, order], times[picked[order]]
        if listed.edge_weight is not None:
            store.edge_weight = listed.edge_weight[picked[order]].float()
        return store
    if network.directed:
        graph = Graph(graph.edge_index.flip(0), graph.edge_weight, num_nodes=graph.num_nodes)
    users = 0 if network.sides is None else len(network.sides[0].ids)
    rows = graph.senders.between(0, users) if network.sides else graph.senders
    store.edge_index = torch.stack([rows.rows(), rows.ids.long() - users])
    store.edge_weight = rows.weights
    return store
