"""Data for link prediction: reading fixed splits, and taking a graph's largest component."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from hashgnn.core.errors import FileError, InputError
from hashgnn.core.hashing import generator
from hashgnn.inputs.features import as_vectors, sets_to_matrix
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.interactions import Interactions
from hashgnn.io.datasets.ogb_sets import open_ogb
from hashgnn.io.file import File
from hashgnn.io.network import Network
from hashgnn.io.options import ReadOptions
from hashgnn.io.tables import cells
from hashgnn.io.tables.header import settle_header
from hashgnn.io.tables.read import read_table
from hashgnn.tasks.heuristics import SimpleGraph
from hashgnn.tasks.sampling import sample_non_edges
from hashgnn.tasks.splits import Links, LinkSplit, non_links

OGB_SETS = ("ogbl-ddi", "ogbl-collab", "ogbl-ppa", "ogbl-citation2")


def largest_component(network: Network) -> Network:
    """The largest weakly connected component, with its nodes in their old order."""
    if network.listed is not None:
        raise InputError("largest_component is for one node set without times; remove that key.")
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
    ids = [network.ids[i] for i in nodes.tolist()]
    return replace(network, graph=graph, ids=ids, labels=None, node_type=None)


def read_split_files(folder: Path, num_nodes: int | None, heart: bool = False) -> LinkSplit:
    """Read a split from a folder of text files that list undirected pairs of node indices.

    The files are train_pos.txt, valid_pos.txt, valid_neg.txt, test_pos.txt and test_neg.txt. With
    `heart`, the negatives come instead from the HeaRT benchmark's heart_valid_samples.npy and
    heart_test_samples.npy.
    """
    parts: list[Tensor] = []
    for name in ("train_pos", "valid_pos", "valid_neg", "test_pos", "test_neg"):
        if heart and name.endswith("neg"):
            path = folder / f"heart_{name[:-4]}_samples.npy"
            parts.append(_read_own_negatives(path, parts[-1].size(1), num_nodes or 2**31))
            continue
        table = read_table(folder / f"{name}.txt", ReadOptions(), "", [])
        table = settle_header(table, None, "header", "", [])
        if len(table.columns) != 2:
            raise FileError(f"{table.label} has {len(table.columns)} columns; list pairs of nodes.")
        pairs = np.stack([cells.numbers(table, column, ".") for column in (0, 1)])
        broken = ((pairs != pairs.round()) | (pairs < 0) | (pairs >= (num_nodes or 2**31))).any(0)
        if broken.any():
            raise table.error(int(broken.argmax()), "that is no pair of nodes numbered from 0.")
        parts.append(torch.from_numpy(pairs).long())
    count = num_nodes or max(int(part.max()) for part in parts) + 1
    return LinkSplit(_both_ways(parts[0], count), Links(*parts[1:3]), Links(*parts[3:]))


def _read_own_negatives(path: Path, links: int, num_nodes: int) -> Tensor:
    """Read a .npy file in which each positive has its own M negatives, as `[2, links, M]`."""
    try:
        array = np.load(io.BytesIO(File(path).data), allow_pickle=False)
        sound = array.dtype.kind in "iu" and array.ndim == 3 and array.shape[::2] == (links, 2)
    except (ValueError, EOFError, AttributeError, MemoryError) as error:
        raise FileError(f"{path} is not a whole array ({error}); copy it again.") from error
    if not (sound and array.size and 0 <= array.min() <= array.max() < num_nodes):
        raise FileError(
            f"{path} holds {array.dtype} {list(array.shape)}; use the file of this split, which "
            f"has node numbers of shape [{links}, negatives, 2]."
        )
    return torch.from_numpy(array.astype(np.int64)).permute(2, 0, 1)


def split_by_files(train: Network, test: Network, seed: int) -> LinkSplit:
    """A split that tests the edges of `test` against as many random negatives.

    It has no validation links.
    """
    place = {id_: number for number, id_ in enumerate(train.ids)}
    pairs = test.graph.edge_index.numpy(force=True)
    if stray := [test.ids[i] for i in np.unique(pairs) if test.ids[i] not in place]:
        raise FileError(f"The test edges have the unknown node {stray[0]!r}; drop its edges.")
    pairs = np.array([place.get(id_, -1) for id_ in test.ids], np.int64)[pairs]
    pairs = pairs[:, pairs[0] != pairs[1] if train.directed else pairs[0] < pairs[1]]
    rng, edges = generator(seed, "split"), train.listed or train.graph
    if train.sides is not None:
        pairs[1] -= len(train.sides[0].ids)
    every = np.concatenate([edges.edge_index.numpy(force=True), pairs], 1)
    if isinstance(edges.num_nodes, tuple):
        wrong = non_links(
            Interactions(torch.from_numpy(every), edges.num_nodes), pairs.shape[1], rng
        )
    else:
        wrong = sample_non_edges(every, edges.num_nodes, pairs.shape[1], rng)
    good, bad = (torch.from_numpy(part).to(edges.device) for part in (pairs, wrong))
    directed = train.directed or train.sides is not None
    return LinkSplit(edges, Links(good[:, :0], good[:, :0]), Links(good, bad), directed)


def read_ogb_split(name: str, root: str | None) -> tuple[Tensor | None, LinkSplit]:
    """The features and OGB's own split. As is usual, citation2's edges are made undirected."""
    if name not in OGB_SETS:
        raise InputError(f"{name} is not supported; choose from {', '.join(OGB_SETS)}.")
    with open_ogb(name, root) as dataset:
        graph, parts = dataset[0], dataset.get_edge_split()
    x = None if graph["node_feat"] is None else torch.from_numpy(graph["node_feat"])
    valid, test = (Links(_positives(parts[p]), _negatives(parts[p])) for p in ("valid", "test"))
    count, train = graph["num_nodes"], parts["train"]
    if "year" not in train:
        return x, LinkSplit(_both_ways(_positives(train), count), valid, test)
    seen = _dated([train, parts["valid"]], count)
    return x, LinkSplit(_dated([train], count), valid, test, events=seen)


def _dated(parts: list[dict[str, Any]], num_nodes: int) -> Interactions:
    """The edges of these OGB parts in both directions, with their weights and years."""
    pairs = torch.cat([_positives(part) for part in parts], 1)
    weights, years = (
        torch.cat([torch.as_tensor(part[key]).flatten() for part in parts]).repeat(2)
        for key in ("weight", "year")
    )
    return Interactions(torch.cat([pairs, pairs.flip(0)], 1), num_nodes, weights.float(), years)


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
