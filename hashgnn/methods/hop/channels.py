"""Sorting a graph's edges into channels, over each of which a node takes a mean of its own.

A relation gives two channels: along its edges and against them. Channels with the same edges are
one. So an undirected relation has a single channel, and PyG's `rev_` relations add none.
"""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets, offsets, offsets_of_sorted, sorting_order
from hashgnn.inputs.graph import Graph

# For each relation, the channel in which its targets hear it, and that in which its sources do.
Routes = Mapping[int, tuple[int, int]]


class _Entries(NamedTuple):
    """Who hears whom, int32. `way` is twice the relation's place in a list, plus 1 if backwards."""

    rows: Tensor
    senders: Tensor
    way: Tensor
    weights: Tensor | None


def relation_types(graph: Graph) -> list[int]:
    """The relations that have edges. A graph without `edge_type` has the one relation 0."""
    return [0] if graph.relations is None else [relation.type for relation in graph.relations]


def plain_routes(directed: bool) -> Routes:
    return {0: (0, int(directed))}


def find_routes(graph: Graph) -> Routes:
    """Number the distinct channels of a graph from 0."""
    if graph.relations is None:
        return plain_routes(not graph.senders.equals(ops.transpose(graph.senders, graph.num_nodes)))
    if not graph.relations:
        return {}
    # A sum of hashed edges tells whether two channels are equal, with no comparing of pairs.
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
    """Whom each node hears, in order of channel. Several channels are told by `types`."""
    if graph.relations is None:
        return plain_rows(graph.senders, ops.transpose(graph.senders, graph.num_nodes), routes)
    if not graph.relations:
        return Sets(graph.senders.ptr, graph.senders.ids, types=graph.senders.ids)
    table = [channel for type_ in relation_types(graph) for channel in routes[type_]]
    return _grouped(_entries(graph), table, _count(routes), graph.num_nodes)


def plain_rows(senders: Sets, receivers: Sets, routes: Routes) -> Sets:
    """`channel_rows` for any nodes of a graph with one relation, given their edges at both ends."""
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
    """The runs of a row's entries that share a channel.

    Attributes:
        means: The entries, weighted so that each run sums to 1.
        by_row: Each row's runs, by number, with their channels as `types`.
        sizes: The length of each run, float32.
    """

    means: Sets
    by_row: Sets
    sizes: Tensor


def runs_of(edges: Sets) -> Runs:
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
    """`runs_of(edges).means`, which is all that the later hops need, and all that is kept."""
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
    """An edge that a channel gets from both directions counts once, at the greater weight."""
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
