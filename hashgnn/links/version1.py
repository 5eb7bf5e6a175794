"""Scoring for predictors that were saved with version 1 of the pair features.

This code is frozen, because their heads were trained on exactly these features. Nothing here fits a
predictor, and no newer code builds on it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import scipy.sparse
import torch
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.hashing import make_keys
from hashgnn.core.sets import Sets, concat
from hashgnn.inputs.features import DENSE_SHARE
from hashgnn.inputs.graph import Graph
from hashgnn.links import model
from hashgnn.lsh.projection import Projector, column_blocks
from hashgnn.methods.hashgnn import HashGNN
from hashgnn.methods.subgraph_sketch import SubgraphSketch, swapped_columns
from hashgnn.search.similarity import topk

_SHORTLIST = 200
_HOPS = 3
_STEPS = (1, 2, 4, 8)
_TOPICS = 256
_LOOKALIKES, _LOOKALIKE_WEIGHT = 20, 0.05
_SEARCH_BLOCK = 8192  # Nearest neighbours are sought within groups of at most this many nodes.


class Head(NamedTuple):
    """A network with one hidden layer, on features standardised by `mean` and `scale`."""

    mean: Tensor
    scale: Tensor
    hidden: Tensor
    hidden_bias: Tensor
    output: Tensor
    output_bias: Tensor

    def __call__(self, features: Tensor) -> Tensor:
        with torch.autocast(features.device.type, enabled=False):
            h = ops.product((features - self.mean) / self.scale, self.hidden, self.hidden_bias)
            return ops.product(h.relu_(), self.output) + self.output_bias


class Pickled(NamedTuple):
    """The fitted state in the first release's pickles. `content` and `features` are not used."""

    graph: Graph
    x: Sets | None
    content: Any
    head: Head
    features: Any


@dataclass(frozen=True, eq=False)
class Model(model.Model):
    """A model that computes its pair features and shortlists as version 1 did."""

    version, exact_targets = 1, 5000

    @cached_property
    def graph(self) -> Graph:
        links = self.problem.links
        return Graph(torch.cat([links, links.flip(0)], 1), num_nodes=self.problem.num_nodes)

    @cached_property
    def features(self) -> "PairFeatures":
        x = self.problem.x
        if self.problem.weights is not None:
            raise InputError("This predictor cannot use edge weights; drop them, or fit a new one.")
        content = Content(x, self.dim, self.seed) if x is not None and x.ids.numel() else None
        return PairFeatures(self.graph, content, self.dim, self.seed)

    def score_runs(self, pairs: Tensor) -> Tensor:
        return torch.cat([self.head(self.features(chunk)) for chunk in pairs.split(2**17, dim=1)])

    def shortlists(self, nodes: Tensor, k: int, *rules: Any, **named: Any) -> Sets:
        graph, degree = self.graph, self.graph.degree()
        lengths = (max(_SHORTLIST, 2 * k) + degree[nodes]).clamp(max=graph.num_nodes)
        parts = []
        for block, own in zip(nodes.split(64), lengths.split(64), strict=True):
            wanted = int(own.max())
            lists = [topk(z, z[block], wanted)[1] for z in self.features.guides]
            lists.append(degree.argsort(descending=True, stable=True)[:wanted].expand_as(lists[0]))
            rows, places = (torch.arange(wanted, device=own.device) < own[:, None]).nonzero().t()
            found = torch.cat([entries[rows, places] for entries in lists])
            parts.append(ops.compress(rows.repeat(len(lists)), found, None, len(block)))
        return concat(parts)


def diffuse(h: Tensor, graph: Graph) -> Iterator[Tensor]:
    """Yield the node vectors `h` after each number of random-walk steps in `_STEPS`."""
    walk = graph.with_self_loops().transition
    for step in range(1, _STEPS[-1] + 1):
        h = ops.neighbor_reduce(h, walk, "sum")
        if step in _STEPS:
            yield h


class Content:
    """Everything that depends on the features `x` and not on the edges.

    Attributes:
        sets: The features as sets, or None if they are continuous.
        bits: A SimHash of each node's features.
        topics: Approximate principal components of the features.
        links: Edges `[2, E]` to each node from its nearest neighbours in feature space.
        weights: The small weights of those edges.
        profile: Two statistics of each node: the log of its number of features, and its total
            similarity to its nearest neighbours.
    """

    def __init__(self, x: Sets, dim: int, seed: int) -> None:
        vectors, self.sets = _weigh(x)
        project = Projector(vectors, "gaussian")
        keys = make_keys(seed, ("content",), max(4 * dim, _TOPICS), x.device)
        blocks = column_blocks(project.height, 4 * dim, x.device)
        self.bits = torch.cat(
            [ops.pack_bits(_centered(project(keys.columns(*b)))) for b in blocks], 1
        )
        self.topics = _sharpen(_centered(project(keys.columns(0, _TOPICS))), project)
        self.links, scores = _lookalikes(self.bits, x.sizes().nonzero()[:, 0])
        closeness = (2 * scores - 1).clamp(min=0)
        self.weights = closeness * (_LOOKALIKE_WEIGHT / closeness.mean().clamp(min=1e-6))
        ends = ops.compress(self.links[1], self.links[0], closeness, len(x))
        crowding = ops.neighbor_reduce(closeness.new_ones(len(x), 1), ends, "sum")[:, 0]
        self.profile = [x.sizes().float().log1p(), crowding]

    def enrich(self, graph: Graph) -> Graph:
        """Add low-weight edges between nearest neighbours in feature space to a graph.

        These edges also reach nodes that are otherwise isolated.
        """
        pairs = torch.cat([graph.edge_index, self.links, self.links.flip(0)], dim=1)
        weights = torch.cat([self.weights.new_ones(graph.num_edges), self.weights, self.weights])
        return Graph(pairs, weights, num_nodes=graph.num_nodes)


class PairFeatures:
    """The sketches of one undirected graph, and the features of any pairs on it."""

    def __init__(self, graph: Graph, content: Content | None, dim: int, seed: int) -> None:
        self.device, self.edges = graph.device, graph.senders
        several = graph.degree().clamp(min=2).float()
        self.worths = 1 / several.log(), 1 / several
        u, v = graph.edge_index.numpy(force=True)
        adjacency = scipy.sparse.csr_array((u != v, (u, v)), shape=(graph.num_nodes,) * 2)
        self.balls = SubgraphSketch(_HOPS, seed=seed)(None, graph)
        _, component = connected_components(adjacency, directed=False)
        self.component = torch.from_numpy(component).to(self.device)
        degree = graph.degree().float().log1p()
        around = ops.neighbor_reduce(degree[:, None], graph.with_self_loops().transition, "sum")
        self.profile = [
            degree,
            around[:, 0],
            self.component.bincount()[self.component].float().log(),
        ]

        own_ids = Projector(Sets.from_labels(graph.ids), "gaussian")
        keys = make_keys(seed, ("structure",), dim, self.device)
        blocks = [
            [ops.pack_bits(h) for h in diffuse(own_ids(keys.columns(*block)), graph)]
            for block in column_blocks(graph.num_nodes, dim, self.device)
        ]
        self.sketches = [torch.cat(parts, dim=1) for parts in zip(*blocks, strict=True)]
        self.guides = [self.sketches[1]]  # The sketches that are searched for candidate targets.
        self.crossed: list[tuple[Tensor, Tensor]] = []
        if content is not None:
            spread = list(diffuse(content.topics, content.enrich(graph)))
            self.sketches += [
                content.bits,
                content.topics,
                *spread,
                *diffuse(content.topics, graph),
            ]
            if content.sets is not None:
                self.sketches += HashGNN(128, 2, seed=seed)._advance(content.sets, graph, True)
            self.guides.append(spread[1])
            self.crossed.append((content.topics, spread[1]))
            self.profile += content.profile

    def __call__(self, pairs: Tensor) -> Tensor:
        """The features, float32 `[E, columns]`, of checked int64 `[2, E]` pairs."""
        u, v = pairs
        counts = self.balls.link_features(pairs).log1p()
        adamic, resource = (ops.shared_sums(self.edges, self.edges, u, v, w) for w in self.worths)
        overlap = torch.stack([adamic[0], adamic[2], resource[2]]).log1p()
        columns = [*overlap, (self.component[u] == self.component[v]).float()]
        columns += [ops.match_pairs(z, z, u, v) for z in self.sketches]
        # A feature with a value for each endpoint enters as their min and max, to be symmetric.
        sides = [(values[u], values[v]) for values in self.profile]
        sides += [
            (ops.match_pairs(a, b, u, v), ops.match_pairs(a, b, v, u)) for a, b in self.crossed
        ]
        for i, j in enumerate(swapped_columns(_HOPS)):
            if i == j:
                columns.append(counts[:, i])
            elif i < j:
                sides.append((counts[:, i], counts[:, j]))
        columns += [extreme(*side) for side in sides for extreme in (torch.minimum, torch.maximum)]
        return torch.stack(columns, dim=1)


def _centered(h: Tensor) -> Tensor:
    return h - h.mean(0)


def _sharpen(h: Tensor, project: Projector) -> Tensor:
    """Turn a random projection towards the leading principal components, by power iteration.

    Cosines in those components are far less noisy than in the same number of random directions.
    """
    rows = project.vectors
    assert rows is not None  # It is None only for unweighted labels, and `_weigh` adds weights.
    columns = ops.compress(rows.ids.long(), rows.rows(), rows.weights, len(project.used))
    for _ in range(2):
        sums = ops.neighbor_reduce(h, columns, "sum").to(ops.able(h.device, "linalg.qr"))
        basis = torch.linalg.qr(sums).Q.to(h.device)
        h = _centered(ops.neighbor_reduce(basis, rows, "sum"))
    return h


def _weigh(x: Sets) -> tuple[Sets, Sets | None]:
    """Return TF-IDF rows of unit length, and the features as sets.

    Continuous features are instead scaled to unit variance in each column, and have no sets.
    """
    values = x.weights_or_ones()
    _, columns, counts = x.ids.unique(return_inverse=True, return_counts=True)
    rows, entries = x.rows(), torch.arange(len(values), device=x.device)

    def sums(groups: Tensor, count: int, terms: Tensor) -> Tensor:
        members = ops.compress(groups, entries, None, count)
        return ops.neighbor_reduce(terms[:, None], members, "sum")[:, 0]

    if (values < 0).any() or len(values) > DENSE_SHARE * len(x) * len(counts):
        mean = sums(columns, len(counts), values) / len(x)
        squares = (
            sums(columns, len(counts), (values - mean[columns]) ** 2) + (len(x) - counts) * mean**2
        )
        spread = (squares / len(x)).sqrt()
        scale = torch.where(spread > 1e-5 * mean.abs(), 1 / spread, 0)  # Ignore constant columns.
        return Sets(x.ptr, x.ids, values * scale[columns]), None
    values = values * torch.log((1 + len(x)) / counts)[columns]
    norms = sums(rows, len(x), values**2).sqrt().clamp(min=1e-30)
    return Sets(x.ptr, x.ids, values / norms[rows]), x


def _lookalikes(bits: Tensor, nodes: Tensor, depth: int = 0) -> tuple[Tensor, Tensor]:
    """Find the approximate nearest neighbours of `nodes` by the similarity of their `bits`.

    Returns the edges `[2, E]` from each neighbour to its node, and their similarities.
    """
    if len(nodes) > _SEARCH_BLOCK:  # Halve the nodes by which of two pivot nodes is nearer.
        poles = nodes[[depth % len(nodes), len(nodes) // 2]]
        near = ops.match_all(bits[poles], bits[nodes])
        halves = nodes[(near[0] - near[1]).argsort(stable=True)].chunk(2)
        links, scores = zip(*(_lookalikes(bits, half, depth + 1) for half in halves), strict=True)
        return torch.cat(links, dim=1), torch.cat(scores)
    found, index = topk(bits[nodes], k=_LOOKALIKES + 1)
    pairs = torch.stack([nodes[index], nodes[:, None].expand_as(index)]).flatten(1)
    return pairs[:, pairs[0] != pairs[1]], found.flatten()[pairs[0] != pairs[1]]
