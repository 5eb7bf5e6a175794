"""`Network`: what a reader found, as one canonical graph."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor

from hashgnn.core.errors import FileError
from hashgnn.core.progress import log
from hashgnn.core.sets import Sets
from hashgnn.inputs.graph import Graph
from hashgnn.io.features.build import as_attributes, build_x, matrix_nodes
from hashgnn.io.options import ReadOptions
from hashgnn.io.parts import Attributes, EdgeList
from hashgnn.io.tables.arrow import to_arrow_text, to_numpy
from hashgnn.io.tables.cells import warn_of_twins


@dataclass(frozen=True)
class Network:
    """A graph as read. The commands use this form, because importing PyG takes seconds.

    `x` holds sets. `values` holds the features as written, and is `x` if none is continuous.
    """

    graph: Graph
    ids: list[str]
    directed: bool
    x: Tensor | None = None
    feature_names: dict[int, str] | None = None
    labels: Any = None
    values: Tensor | None = None

    def to(self, device: torch.device) -> "Network":
        return replace(self.map_features(lambda x: x.to(device)), graph=self.graph.to(device))

    def map_features(self, function: Callable[[Tensor], Tensor]) -> "Network":
        if self.x is None or self.values is None:
            return self
        x = function(self.x)
        return replace(self, x=x, values=x if self.values is self.x else function(self.values))


def assemble(
    edges: EdgeList, found: Attributes | None, options: ReadOptions, notes: list[str]
) -> Network:
    """Number the nodes, merge the edges, build `x`, and log a line about it all."""
    ids = edges.ids
    if found is not None:
        ids, owners = _join(ids, found, notes)
    warn_of_twins("ids", ids)
    order = _canonical_order(ids)
    rank = np.empty(len(ids), np.int32)
    rank[order] = np.arange(len(ids))

    directed = options.directed if edges.directed is None else edges.directed
    weights = None if options.unweighted else edges.weights
    pa.default_memory_pool().release_unused()
    pairs = edges.pairs if (np.diff(order) > 0).all() else rank[edges.pairs]
    graph, distinct = _merge(pairs, weights, len(ids), directed, notes)
    x, values, names = None, None, None
    if found is not None:
        values, names = build_x(found, rank[owners[found.rows]], len(ids), notes)
        x = values
        if options.binarize:
            x, names = as_attributes(x, names, found.wide, options.binarize)
    kind = ("directed" if directed else "undirected") + (" weighted" * (weights is not None))
    counts = f"{len(ids):,} nodes, {distinct:,} {kind} edges"
    merged = f"{edges.pairs.shape[1] - distinct:,} repeated or reversed merged"
    log.info("Read %s, %s.", counts, "; ".join([merged, *notes]))
    ids = np.array(ids, object)[order].tolist()
    return Network(graph, ids, directed, x, names, edges.labels, values)


def _join(ids: list[str], found: Attributes, notes: list[str]) -> tuple[list[str], NDArray[Any]]:
    """The ids with those that only have features added, and the place of each featured node."""
    nodes = matrix_nodes(found.height, ids) if found.nodes is None else found.nodes
    place = {id_: i for i, id_ in enumerate(ids)}
    owners = np.array([place.setdefault(node, len(place)) for node in nodes], np.int64)
    added = len(place) - len(ids)
    if ids and nodes and added == len(nodes):
        raise FileError(
            f"The features and the edges share no node: they have ids such as {nodes[0]!r} and "
            f"{ids[0]!r}. Ids are compared as text, so write them alike in both."
        )
    if added:
        notes.append(f"{added:,} node(s) with features but no edges")
    if bare := len(place) - len(nodes):
        notes.append(f"{bare:,} node(s) without features")
    return list(place), owners


def _canonical_order(ids: list[str]) -> NDArray[Any]:
    """Whole numbers by length and value, then the rest as text. So row order never matters."""
    text = to_arrow_text(ids)
    lengths = np.where(to_numpy(pc.ascii_is_decimal(text)), to_numpy(pc.binary_length(text)), 2**62)
    if len(ids) and lengths.max() < 17:  # Sorting numbers is several times faster.
        return np.argsort(lengths * 10**17 + to_numpy(text.cast(pa.int64())))
    by_text = to_numpy(pc.array_sort_indices(text)).astype(np.int64)
    return by_text[np.argsort(lengths[by_text], kind="stable")]


def _merge(
    listed: NDArray[Any], values: Any, num_nodes: int, directed: bool, notes: list[str]
) -> tuple[Graph, int]:
    """The graph, and its number of edges with both directions of an undirected one as one."""
    pairs, weights = torch.from_numpy(listed), None if values is None else torch.from_numpy(values)
    if directed:
        as_given = Graph(pairs, weights, num_nodes=num_nodes)
        return as_given, as_given.num_edges
    loops = pairs[0] == pairs[1]
    if weights is None:
        graph = _both_ways(listed, num_nodes)
    elif (symmetric := _if_symmetric(pairs, weights, num_nodes)) is not None:
        graph = symmetric
        notes.append("each weight counted once, as every edge is listed both ways")
    else:
        weights = torch.cat([weights, weights * ~loops])
        graph = Graph(torch.cat([pairs, pairs.flip(0)], 1), weights, num_nodes=num_nodes)
    looped = pairs[0, loops] if values is None else pairs[0, loops & torch.from_numpy(values > 0)]
    return graph, (graph.num_edges + looped.unique().numel()) // 2


def _if_symmetric(pairs: Tensor, weights: Tensor, num_nodes: int) -> Graph | None:
    """A list that already has every edge both ways, at one weight, means that weight once."""
    graph, mirror = (Graph(p, weights, num_nodes=num_nodes) for p in (pairs, pairs.flip(0)))
    return graph if graph.senders.equals(mirror.senders) else None


def _both_ways(pairs: NDArray[Any], num_nodes: int) -> Graph:
    """An unweighted, undirected graph, in far less memory than through its `edge_index`."""
    halves = np.empty((2, pairs.shape[1], 2), "<i4")  # Each (sender, receiver) is one sort key.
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
