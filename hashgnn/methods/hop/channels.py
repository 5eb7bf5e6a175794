"""Grouping a graph's edges into channels. A node averages its neighbours separately in each.

A relation gives two channels: one along its edges, and one against them. Channels with the same
edges are merged. So an undirected relation has a single channel, and PyG's `rev_` relations add
none.
"""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets, offsets, offsets_of_sorted, sorting_order
from hashgnn.inputs.graph import Graph

# For each relation, its forward channel (received by targets) and backward channel (by sources).
Routes = Mapping[int, tuple[int, int]]


class _Entries(NamedTuple):
    """Every edge once in each direction.

    Attributes:
        rows: The receiving node, int32.
        senders: The sending node, int32.
        way: Twice the relation's index in the graph's list, plus 1 for the backward direction.
        weights: The edge weights, if there are any.
    """

    rows: Tensor
    senders: Tensor
    way: Tensor
    weights: Tensor | None


def relation_types(graph: Graph) -> list[int]:
    """The relations that have edges. A graph without `edge_type` has the one relation 0."""
    return [0] if graph.relations is None else [relation.type for relation in graph.relations]


def plain_routes(directed: bool) -> Routes:
    """The routes of a graph with one relation: two channels if it is directed, and else one."""
    return {0: (0, int(directed))}


def find_routes(graph: Graph) -> Routes:
    """Number the distinct channels of a graph from 0."""
    if graph.relations is None:
        return plain_routes(not graph.senders.equals(ops.transpose(graph.senders, graph.num_nodes)))
    if not graph.relations:
        return {}
    # Equal channels have the same sum of hashed edges, so no pairwise comparison is needed.
    entries = _entries(graph)
    words = ops.hash64(entries.rows.long() << 32 | entries.senders, 0, None)
    if entries.weights is not None:
        words = ops.hash64(words + entries.weights.view(torch.int32), 1, None)
    every = torch.arange(len(words), device=words.device)
    members = ops.compress(entries.way.long(), every, None, 2 * len(graph.relations))
    digests = ops.neighbor_reduce(words[:, None], members, "sum")[:, 0].tolist()
    number = {digest: i for i, digest in enumerate(dict.fromkeys(digests))}
    return {
        relation.type: (number[digests[2 * i]], number[digests[2 * i + 1]])
        for i, relation in enumerate(graph.relations)
    }


def channel_rows(graph: Graph, routes: Routes) -> Sets:
    """Each node's senders as CSR rows, sorted by channel.

    If there are several channels, `Sets.types` holds the channel of each entry.
    """
    if graph.relations is None:
        return plain_rows(graph.senders, ops.transpose(graph.senders, graph.num_nodes), routes)
    if not graph.relations:
        return Sets(graph.senders.ptr, graph.senders.ids, types=graph.senders.ids)
    table = [channel for type_ in relation_types(graph) for channel in routes[type_]]
    return _grouped(_entries(graph), table, _count(routes), graph.num_nodes)


def plain_rows(senders: Sets, receivers: Sets, routes: Routes) -> Sets:
    """`channel_rows` for some nodes of a one-relation graph, from their in- and out-neighbours."""
    if _count(routes) == 1 and senders.equals(receivers):
        return senders
    rows = torch.cat([senders.rows(), receivers.rows()]).int()
    way = (torch.arange(len(rows), device=rows.device) >= len(senders.ids)).int()
    weights = None
    if senders.weights is not None:
        weights = torch.cat([senders.weights, receivers.weights_or_ones()])
    entries = _Entries(rows, torch.cat([senders.ids, receivers.ids]), way, weights)
    return _grouped(entries, [*routes[0]], _count(routes), len(senders))


class Runs(NamedTuple):
    """Adjacency rows split into runs. A run is the consecutive entries of a row in one channel.

    Attributes:
        means: The entries, weighted so that each run sums to 1.
        by_row: The indices of each row's runs, with their channels as `types`.
        sizes: The length of each run, which is the node's degree in that channel, float32.
    """

    means: Sets
    by_row: Sets
    sizes: Tensor


def runs_of(edges: Sets) -> Runs:
    """Split the result of `channel_rows` into runs, and cache their `means` on `edges`."""
    types = torch.zeros_like(edges.ids) if edges.types is None else edges.types
    first = torch.nn.functional.pad(types.diff() != 0, (1, 1), value=True)[: len(types) + 1]
    ptr = first.index_fill_(0, edges.ptr, True).nonzero()[:, 0]
    sizes, weights = ptr.diff(), edges.weights_or_ones()
    totals = sizes.float()
    if edges.weights is not None:
        whole = Sets(ptr, torch.zeros_like(edges.ids), weights)
        totals = ops.neighbor_reduce(weights.new_ones(1, 1), whole, "sum")[:, 0]
    shares = weights / totals.repeat_interleave(sizes, output_size=len(weights))
    edges.cache["means"] = Sets(edges.ptr, edges.ids, shares, types=types)
    numbers = torch.arange(len(sizes), dtype=torch.int32, device=edges.device)
    by_row = Sets(torch.searchsorted(ptr, edges.ptr), numbers, types=types[ptr[:-1]])
    return Runs(edges.cache["means"], by_row, sizes.float())


def means_of(edges: Sets) -> Sets:
    """`runs_of(edges).means`, from the cache if possible. Later hops need nothing else."""
    return edges.cache["means"] if "means" in edges.cache else runs_of(edges).means


def _count(routes: Routes) -> int:
    return 1 + max(max(pair) for pair in routes.values())


def _entries(graph: Graph) -> _Entries:
    relations = graph.relations or []
    targets = torch.cat([r.receivers.int()[r.edges.rows()] for r in relations])
    sources = torch.cat([r.senders.int()[r.edges.ids] for r in relations])
    sizes = targets.new_tensor([len(r.edges.ids) for r in relations])
    way = 2 * torch.repeat_interleave(sizes, output_size=len(targets))
    weights = None
    if graph.senders.weights is not None:
        weights = torch.cat([r.edges.weights_or_ones() for r in relations]).repeat(2)
    ends = torch.cat([targets, sources]), torch.cat([sources, targets])
    return _Entries(*ends, torch.cat([way, way + 1]), weights)


def _grouped(entries: _Entries, table: list[int], channels: int, count: int) -> Sets:
    """Sort entries into `count` CSR rows, by channel. `table` maps each `way` to its channel.

    An edge that a channel gets from both directions is kept once, with the greater weight.
    """
    groups = entries.rows.long().mul_(channels).add_(entries.way.new_tensor(table)[entries.way])
    senders, weights = entries.senders, entries.weights
    del entries
    if count * channels < 2**32:
        groups, order = groups.mul_(2**31).add_(senders).sort()
        groups >>= 31
    else:
        groups = groups[order := sorting_order(groups, senders)]
    senders, order = senders[order], order.int()
    fresh = torch.nn.functional.pad(
        (groups.diff() != 0) | (senders.diff() != 0), (1, 0), value=True
    )
    kept = fresh[: len(groups)].nonzero()[:, 0]
    if weights is not None:
        copies = Sets(offsets(kept.diff(append=kept.new_tensor([len(groups)]))), order)
        weights = ops.neighbor_reduce(weights[:, None], copies, "max")[:, 0]
    groups = groups[kept]
    types = (groups % channels).int() if channels > 1 else None
    return Sets(offsets_of_sorted(groups // channels, count), senders[kept], weights, types=types)
