"""The evidence that needs no labels: the two sketches, a node's own features, and its degrees."""

from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets
from hashgnn.inputs import hetero
from hashgnn.inputs.features import as_vectors, sets_to_matrix
from hashgnn.inputs.graph import Graph
from hashgnn.methods.hop.call import Call
from hashgnn.methods.hop.channels import channel_rows
from hashgnn.methods.hop.fit import Fit, Layout
from hashgnn.methods.hop.sketch import HopSketch
from hashgnn.methods.spectral import SpectralSketch
from hashgnn.nodes.problem import Problem


class Sketches(NamedTuple):
    """The label-free input features, with a row for each node of the type to label.

    Attributes:
        spectral: The nodes' `SpectralSketch`.
        hop: Their `HopSketch`.
        own: Their own features, as `HopSketch` encodes them for its first block. If they have no
            features, this is `hop` again.
        local: Statistics of each neighbourhood: degrees, and how similar the neighbours are. With
            numeric features, also the node's encoded features and their mean over its neighbours.
    """

    spectral: Tensor
    hop: Tensor
    own: Tensor
    local: Tensor


class Surroundings(NamedTuple):
    """The graph that labels are propagated over. Nodes are numbered one type after another.

    Attributes:
        merged: The adjacency of all relations as one undirected graph, with rows that sum to 1.
        channels: Each node's neighbours by `HopSketch` channel, which is a relation and direction.
        layout: The relations and node types of those channels.
        rows: The range of the nodes of the type to label.
        measurements: Every node's encoded features if some are numeric (continuous), or else None.
    """

    merged: Sets
    channels: Sets
    layout: Layout
    rows: slice
    measurements: Tensor | None


def describe_nodes(
    problem: Problem, hops: HopSketch, hop_rows: Tensor | None = None
) -> tuple[Sketches, Surroundings]:
    """Compute the label-free evidence, and the graph for label propagation.

    `hops` must be fitted. `hop_rows` is its output on this graph, if that is already computed.
    """
    call, seed = problem.call, hops.seed
    assert hops._fit is not None
    fit, nodes = call.matched(hops._fit)
    kind = type_number(fit.layout, problem.node_type)
    first = sum(len(own.ids) for own in nodes[:kind])
    rows, plain = slice(first, first + problem.num_nodes), Graph.from_senders(call.graph.senders)
    graph = plain.two_way()

    def kept(table: Tensor) -> Tensor:
        return table if len(table) == problem.num_nodes else table[rows].clone()

    hop = kept(hops._embed(call) if hop_rows is None else hop_rows)
    spectral = _spectral(call, plain, SpectralSketch(hops.dim, seed=seed))
    own = hops._first_state(fit, nodes).latest
    measured = [_measurements(fit, number) for number in range(len(nodes))]
    local = _local(graph, rows, spectral, own, measured[kind] > 0)
    channels = channel_rows(call.graph, fit.layout.routes)
    around = Surroundings(
        graph.transition, channels, fit.layout, rows, own if any(measured) else None
    )
    own = hop if problem.nodes.x is None else kept(own)
    return Sketches(kept(spectral), hop, own, local), around


def type_number(layout: Layout, node_type: str | None) -> int:
    return 0 if node_type is None else (layout.node_types or []).index(node_type)


def _measurements(fit: Fit, kind: int) -> int:
    """The number of numeric (continuous) feature columns of the node type `kind`."""
    return len(fit.tables.get(f"{kind}.encoder.measures", ()))


def _spectral(call: Call, graph: Graph, model: SpectralSketch) -> Tensor:
    features = {kind: _filled(own.x) for kind, own in call.nodes.items() if own.x is not None}
    if None in call.nodes:
        return model._sketch(features.get(None), graph, every_layer=False)[-1]
    counts = {kind: len(own.ids) for kind, own in call.nodes.items()}
    rows = hetero.join(model._describe, features, {}, num_nodes=counts).attributes
    return model._embed_described(rows.to(graph.device), graph)


def _filled(x: Tensor) -> Tensor:
    """`SpectralSketch` takes no missing values, so they become their column's mean."""
    if not x.is_floating_point():
        return x
    if x.layout == torch.strided:
        return torch.where(x.isnan(), x.nanmean(0).nan_to_num(0), x) if x.isnan().any() else x
    rows = as_vectors(x, missing=True)
    values = rows.weights_or_ones()
    if not (missing := values.isnan()).any():
        return x
    used, columns = rows.renumbered()
    parts = torch.stack([values.nan_to_num(0), missing.float()], 1)
    sums, absent = parts.new_zeros(len(used), 2).index_add_(0, columns.ids, parts).t()
    means = (sums / (len(rows) - absent).clamp(min=1))[columns.ids]
    return sets_to_matrix(Sets(rows.ptr, rows.ids, torch.where(missing, means, values)), x.size(1))


def _local(graph: Graph, rows: slice, spectral: Tensor, own: Tensor, measured: bool) -> Tensor:
    """The columns of `Sketches.local`. Each has a meaning of its own, unlike a sketch's columns."""
    edges, means = graph.senders, graph.transition.between(rows.start, rows.stop)
    degree = edges.sizes().float().log1p()[:, None]
    strength = ops.neighbor_reduce(torch.ones_like(degree), edges, "sum")
    nearby = ops.neighbor_reduce(degree, graph.transition, "sum")
    extremes = ops.neighbor_reduce(torch.cat([degree, -degree], 1), means, "max")
    columns = [degree[rows], strength[rows].log(), nearby[rows], extremes]
    columns.append(ops.neighbor_reduce(nearby, means, "sum"))
    for table in (spectral, own):
        mean = ops.neighbor_reduce(table, means, "sum")
        columns += [_dots(mean, table[rows]), _dots(mean, mean)]
    columns.append(_dots(own[rows], own[rows]))
    return torch.cat(columns + [own[rows], mean] * measured, 1)


def _dots(a: Tensor, b: Tensor) -> Tensor:
    out = a.new_empty(len(a), 1)
    return ops.fill_rows(out, lambda span: (a[span] * b[span]).sum(1, keepdim=True), a.size(1))
