"""Assembling parsed edges and features into a `Network`, with nodes in canonical order."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import torch
from numpy.typing import NDArray
from torch import Tensor

from hashgnn.core.errors import FileError
from hashgnn.core.progress import log
from hashgnn.core.sets import Sets
from hashgnn.inputs.edges import EdgeList
from hashgnn.inputs.graph import Graph, undirected_graph
from hashgnn.inputs.interactions import Interactions
from hashgnn.io.nodes import NumberedNodes, each_side, join_sides, number_nodes
from hashgnn.io.options import ReadOptions
from hashgnn.io.parts import Attributes, ParsedGraph
from hashgnn.io.tables.cells import warn_of_twins


@dataclass(frozen=True)
class Network:
    """A graph with its node ids, features and labels, as read from a source.

    The commands use this in place of PyG's `Data`, because importing PyG takes seconds.

    Attributes:
        graph: The edges, with duplicates merged. In a bipartite graph, users precede items.
        ids: Each node's id. In a bipartite graph, they start with "user:" or "item:".
        x: The features for the hashing methods, with continuous ones binarised into sets unless
            `binarize` is 0.
        feature_names: Maps columns of `x` to their names.
        labels: The node classes. If `class_names` is set, this is bool `[N, classes]`.
        values: The features before binarisation. It is `x` itself if none was binarised.
        sides: For a bipartite graph, the users and the items as separate node sets.
        listed: For a bipartite or temporal graph, the edges as listed, with duplicates kept.
        typed: For a graph with relations, the edges as listed, each with its relation. Nodes are
            numbered as in `graph`.
        node_type: 0 for a user and 1 for an item, if the source has both.
    """

    graph: Graph
    ids: list[str]
    directed: bool
    x: Tensor | None = None
    feature_names: dict[int, str] | None = None
    labels: Any = None
    values: Tensor | None = None
    sides: tuple[NumberedNodes, ...] | None = None
    listed: Interactions | None = None
    class_names: list[str] | None = None
    typed: EdgeList | None = None
    relation_names: list[str] | None = None
    node_type: Tensor | None = None

    def graph_with_relations(self) -> Graph:
        """`graph` with each edge's relation, where the source names them."""
        if self.typed is None:
            return self.graph
        pairs, weights, _, types, _ = self.typed
        assert types is not None
        if not self.directed:
            back = (pairs[0] != pairs[1]).nonzero()[:, 0]
            pairs, types = (
                torch.cat([pairs, pairs[:, back].flip(0)], 1),
                torch.cat([types, types[back]]),
            )
            weights = None if weights is None else torch.cat([weights, weights[back]])
        return Graph(pairs, weights, num_nodes=len(self.ids), edge_type=types).to(self.graph.device)

    @property
    def link_features(self) -> Any:
        """`values` as `LinkPredictor` takes them: a (users, items) pair if bipartite."""
        if self.sides is None or self.values is None:
            return self.values
        return tuple(
            s.values if s.values is None else s.values.to(self.graph.device) for s in self.sides
        )

    def to(self, device: torch.device) -> "Network":
        moved, listed = self.map_features(lambda x: x.to(device)), self.listed
        moved = replace(moved, graph=self.graph.to(device), listed=listed and listed.to(device))
        return replace(
            moved, node_type=None if self.node_type is None else self.node_type.to(device)
        )

    def map_features(self, function: Callable[[Tensor], Tensor]) -> "Network":
        if self.x is None or self.values is None:
            return self
        x = function(self.x)
        return replace(self, x=x, values=x if self.values is self.x else function(self.values))


def assemble(
    edges: ParsedGraph, found: list[Attributes | None], options: ReadOptions, notes: list[str]
) -> Network:
    """Number the nodes, merge duplicate edges, build `x`, and log a one-line summary.

    `found` has the features of each node set. `notes` has the readers' remarks for the summary.
    """
    directed = options.directed if edges.directed is None else edges.directed
    weights, sides, listed = None if options.unweighted else edges.weights, None, None
    if options.bipartite:
        parts = zip(each_side(edges), found, strict=True)
        sides, ends = zip(
            *(number_nodes(*side, own, options, notes) for side, own in parts), strict=True
        )
        count: Any = len(sides[0].ids), len(sides[1].ids)
        nodes, directed, own = join_sides(sides), False, np.stack(ends)
        pairs, counted = (
            own + np.array([[0], [count[0]]], own.dtype),
            "{:,} users, {:,} items".format(*count),
        )
    elif edges.num_users is not None and len({*edges.ids}) < len(edges.ids):
        raise FileError(
            "The rows and the columns are two node sets that share ids; drop --no-bipartite."
        )
    else:
        nodes, pairs = number_nodes(edges.ids, edges.pairs, found[0], options, notes)
        count, counted, own = len(nodes.ids), f"{len(nodes.ids):,} nodes", pairs
    pa.default_memory_pool().release_unused()
    graph, distinct = _merge(pairs, weights, len(nodes.ids), directed, notes)
    if sides or edges.times is not None:
        listed = Interactions(torch.tensor(own).long(), count, *_per_edge(weights, edges))
    kind = "directed " if directed else "undirected " * (sides is None)
    counts = f"{counted}, {distinct:,} {kind}{'weighted ' * (weights is not None)}edges"
    zeros = 0 if weights is None else int((weights == 0).sum())
    merged = f"{pairs.shape[1] - zeros - distinct:,} repeated or reversed merged"
    merged = merged if edges.times is None else f"{pairs.shape[1] - zeros:,} events"
    if zeros:
        merged += f"; {zeros:,} row(s) of weight 0, which are known pairs but no edges"
    log.info("Read %s, %s.", counts, "; ".join([merged, *notes]))
    if not distinct:
        warnings.warn("The graph has no edges; check that it is the right file.", stacklevel=4)
    typed = relation_names = None
    if edges.relations is not None:
        relation_names, types = edges.relations[0], torch.tensor(edges.relations[1])
        warn_of_twins("relations", relation_names)
        each_weight, each_time = _per_edge(weights, edges)
        typed = EdgeList(torch.tensor(pairs).long(), each_weight, each_time, types)
    ids, x, names, values = nodes
    node_type = None
    if sides:
        node_type = (torch.arange(len(ids)) >= count[0]).long()
    elif edges.two_kinds and options.bipartite is None:
        node_type = torch.from_numpy(np.bincount(pairs[1], minlength=len(ids)) > 0).long()
    network = Network(graph, ids, directed, x, names, edges.labels, values, sides, listed)
    return replace(network, typed=typed, relation_names=relation_names, node_type=node_type)


def _per_edge(weights: Any, edges: ParsedGraph) -> list[Any]:
    return [None if values is None else torch.tensor(values) for values in (weights, edges.times)]


def _merge(
    listed: NDArray[Any], values: Any, num_nodes: int, directed: bool, notes: list[str]
) -> tuple[Graph, int]:
    """The graph without duplicate edges, and its edge count. An undirected edge counts once."""
    pairs, weights = torch.from_numpy(listed), None if values is None else torch.from_numpy(values)
    if directed:
        as_given = Graph(pairs, weights, num_nodes=num_nodes)
        return as_given, as_given.num_edges
    loops = pairs[0] == pairs[1]
    if weights is None:
        graph = _both_ways(listed, num_nodes)
    else:
        graph, listed_twice = undirected_graph(pairs, weights, num_nodes)
        if listed_twice:
            notes.append("each weight counted once, as every edge is listed both ways")
    looped = pairs[0, loops] if values is None else pairs[0, loops & torch.from_numpy(values > 0)]
    return graph, (graph.num_edges + looped.unique().numel()) // 2


def _both_ways(pairs: NDArray[Any], num_nodes: int) -> Graph:
    """Build an unweighted, undirected graph in far less memory than `edge_index` would take."""
    # Each int32 (sender, receiver) pair is viewed as one int64 sort key.
    halves = np.empty((2, pairs.shape[1], 2), "<i4")
    halves[0, :, 0], halves[0, :, 1], halves[1, :, 0], halves[1, :, 1] = *pairs, *pairs[::-1]
    keys = halves.view("<i8").reshape(-1)
    keys.sort()
    fresh = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=fresh[1:])
    ptr = np.searchsorted(keys, np.arange(num_nodes + 1) << 32)
    ptr -= np.searchsorted(np.flatnonzero(~fresh), ptr)
    return Graph.from_senders(
        Sets(torch.from_numpy(ptr), torch.from_numpy(halves.reshape(-1, 2)[:, 0][fresh]))
    )
