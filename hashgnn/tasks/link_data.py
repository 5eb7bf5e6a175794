"""Link-prediction problems that come with a split of their own, and preparing those that do not."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from hashgnn.core.errors import FileError, InputError
from hashgnn.inputs.features import as_vectors, sets_to_matrix
from hashgnn.inputs.graph import Graph
from hashgnn.io.datasets.ogb_sets import open_ogb
from hashgnn.io.network import Network
from hashgnn.io.options import ReadOptions
from hashgnn.io.tables import cells
from hashgnn.io.tables.header import settle_header
from hashgnn.io.tables.read import read_table
from hashgnn.links.heuristics import SimpleGraph
from hashgnn.tasks.splits import Links, LinkSplit

OGB_SETS = ("ogbl-ddi", "ogbl-collab", "ogbl-ppa", "ogbl-citation2")


def largest_component(network: Network) -> Network:
    """The largest weakly connected component, with its nodes in their old order."""
    _, component = connected_components(SimpleGraph(network.graph).adjacency, directed=False)
    keep = torch.from_numpy(component == np.bincount(component).argmax()).to(network.graph.device)
    nodes = keep.nonzero()[:, 0]
    edges = network.graph.edge_index
    weights = network.graph.edge_weight
    inside = keep[edges[0]]
    graph = Graph(
        (keep.cumsum(0) - 1)[edges[:, inside]],
        None if weights is None else weights[inside],
        num_nodes=len(nodes),
    )
    network = network.map_features(lambda x: sets_to_matrix(as_vectors(x).select(nodes), x.size(1)))
    return replace(network, graph=graph, ids=[network.ids[i] for i in nodes.tolist()], labels=None)


def read_split_files(folder: Path, num_nodes: int | None) -> LinkSplit:
    """train_pos.txt, and valid_ and test_ pos.txt and neg.txt: undirected pairs of node numbers."""
    parts = []
    for name in ("train_pos", "valid_pos", "valid_neg", "test_pos", "test_neg"):
        table = read_table(folder / f"{name}.txt", ReadOptions(), (), [])
        table = settle_header(table, None, "header", (), [])
        if len(table.columns) != 2:
            raise FileError(f"{table.label} has {len(table.columns)} columns; list pairs of nodes.")
        pairs = np.stack([cells.numbers(table, column, ".") for column in (0, 1)])
        broken = ((pairs != pairs.round()) | (pairs < 0) | (pairs >= (num_nodes or 2**31))).any(0)
        if broken.any():
            raise table.error(int(broken.argmax()), "that is no pair of nodes numbered from 0.")
        parts.append(torch.from_numpy(pairs).long())
    count = num_nodes or max(int(part.max()) for part in parts) + 1
    return LinkSplit(_both_ways(parts[0], count), Links(*parts[1:3]), Links(*parts[3:]))


def read_ogb_split(name: str, root: str | None) -> tuple[Tensor | None, LinkSplit]:
    """The features and OGB's own split. As is usual on citation2, messages flow both ways."""
    if name not in OGB_SETS:
        raise InputError(f"{name} is not supported; choose from {', '.join(OGB_SETS)}.")
    with open_ogb(name, root) as dataset:
        graph, parts = dataset[0], dataset.get_edge_split()
    x = None if graph["node_feat"] is None else torch.from_numpy(graph["node_feat"])
    train = _both_ways(_positives(parts["train"]), graph["num_nodes"])
    valid, test = (Links(_positives(parts[p]), _negatives(parts[p])) for p in ("valid", "test"))
    return x, LinkSplit(train, valid, test)


def _positives(part: dict[str, Any]) -> Tensor:
    if "edge" in part:
        return torch.as_tensor(part["edge"]).long().t()
    return torch.stack(
        [torch.as_tensor(part[end]).long() for end in ("source_node", "target_node")]
    )


def _negatives(part: dict[str, Any]) -> Tensor:
    if "edge_neg" in part:
        return torch.as_tensor(part["edge_neg"]).long().t()
    targets = torch.as_tensor(part["target_node_neg"]).long()
    return torch.stack([_positives(part)[0, :, None].expand_as(targets), targets])


def _both_ways(pairs: Tensor, num_nodes: int) -> Graph:
    pairs = pairs[:, pairs[0] != pairs[1]]
    return Graph(torch.cat([pairs, pairs.flip(0)], dim=1), num_nodes=num_nodes)
