"""Pair features from the similarity of the nodes' own features."""

import copy
from typing import Self

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets
from hashgnn.links.evidence.columns import PairColumns
from hashgnn.links.evidence.guest import Guest
from hashgnn.links.evidence.low_rank import leading_directions, random_start
from hashgnn.links.evidence.rows import diagonal, scaled, shares, totals
from hashgnn.methods.weighting import FeatureColumns, WeightedFeatures, hash_words
from hashgnn.search.similarity import topk

_STEPS = (1, 2, 4, 8)
_ALIKE, _ALIKE_WEIGHT = 20, 0.05  # Nearest neighbours per node, and their edges' mean weight.
_GROUP = 8192  # Nearest neighbours are sought within groups of at most this many nodes.
_MOST_WORDS = 2**16  # More feature columns are hashed into this many before the SVD.


class Content:
    """Everything that depends on the node features and not on the edges, so folds can share it.

    Attributes:
        rows: The feature rows, scaled to unit length.
        worth: For each feature, 1 plus the number of nodes that have it.
        topics: A truncated SVD embedding of the features, centred within each node type.
        alike: Low-weight edges, in both directions, between each node and its nearest neighbours of
            the same type, by the cosine of their topics.
        profile: For each node, `[3, N]`: its number of features, their norm, and the total weight
            of its `alike` edges.
    """

    def __init__(self, x: Sets, counts: tuple[int, ...], width: int, seed: int) -> None:
        lengths = totals(Sets(x.ptr, x.ids, x.weights_or_ones() ** 2)).sqrt()
        self.rows = scaled(x, 1 / lengths.clamp(min=1e-30))
        ids = torch.arange(int(x.ids.max()) + 1, dtype=torch.int32, device=x.device)
        self.worth = x.ids.bincount().float() + 1
        (words, _), columns = hash_words(
            WeightedFeatures(x, None), FeatureColumns(ids, len(ids)), _MOST_WORDS
        )
        assert words is not None
        start = random_start(columns.num_words, min(width, len(ids)), seed, "topics", x.device)
        self.topics = leading_directions(words, ops.transpose(words, len(start)), start, 2)[0]
        found, described = [], x.sizes() > 0
        for nodes in torch.arange(len(x), device=x.device).split(list(counts)):
            if len(nodes := nodes[described[nodes]]):
                self.topics[nodes] -= self.topics[nodes].mean(0)
                found += [self._look_alikes(group) for group in self._groups(nodes)]
        pairs, cosines = (torch.cat(parts, -1) for parts in zip(*found, strict=True))
        weights = cosines * (_ALIKE_WEIGHT / cosines.mean().clamp(min=1e-6))
        ends = torch.cat([pairs, pairs.flip(0)], 1)
        self.alike = ops.compress(ends[0], ends[1], weights.repeat(2), len(x))
        self.profile = torch.stack([x.sizes().float(), lengths, totals(self.alike)])

    def _groups(self, nodes: Tensor) -> list[Tensor]:
        """Halve the nodes along the topic of greatest variance, until no group exceeds `_GROUP`."""
        if len(nodes) <= _GROUP:
            return [nodes]
        leading = self.topics[nodes, :32]
        halves = nodes[leading[:, int(leading.var(0).argmax())].argsort(stable=True)].chunk(2)
        return [group for half in halves for group in self._groups(half)]

    def _look_alikes(self, nodes: Tensor) -> tuple[Tensor, Tensor]:
        """The pairs `[2, E]` of each node and its nearest neighbours in `nodes`, with weights."""
        cosines, index = topk(self.topics[nodes], k=_ALIKE + 1)
        # Subtract half of the last neighbour's cosine, so that a tie at the cut-off matters less.
        cosines = (cosines - 0.5 * cosines[:, -1:].clamp(min=0)).flatten()
        pairs = torch.stack([nodes[:, None].expand_as(index), nodes[index]]).flatten(1)
        kept = (pairs[0] != pairs[1]) & (cosines > 0)
        return pairs[:, kept], cosines[kept]


class Topics:
    """Similarities of two nodes' features, and of their topics smoothed over the graph.

    `tables` holds `Content.topics`, then the topics after each number of random-walk steps in
    `_STEPS`, and then the same with the nearest-neighbour edges `Content.alike` added to the graph.
    """

    def __init__(self, content: Content, edges: Sets) -> None:
        self.rows, self.worth, self.profile = content.rows, content.worth, content.profile
        self.tables, self.alike = [content.topics], content.alike
        looped = ops.add_sets(edges, diagonal(content.topics.new_ones(len(edges))), 1, 1)
        for graph in (looped, ops.add_sets(looped, content.alike, 1, 1)):
            walk, table = shares(graph), content.topics
            for step in range(1, _STEPS[-1] + 1):
                table = ops.neighbor_reduce(table, walk, "sum")
                self.tables += [table] * (step in _STEPS)
        self.lengths = self._lengths()

    def of_guest(self, guest: Guest) -> Self:
        """Fold in a guest. If it is in the graph, it keeps its features and nearest neighbours.

        Each smoothed row is one step on from a stored table, so 5 and 9 steps stand in for 4 and 8.
        """
        other, node = copy.copy(self), guest.own.ids.long()
        other.rows, alike = (
            Sets(rows.ptr[[0, -1]], rows.ids, rows.weights)
            for rows in (self.rows.select(node), self.alike.select(node))
        )
        other.profile = self.profile[:, node].sum(1, keepdim=True)
        looped = ops.add_sets(guest.whole, guest.own, 1, 1)
        other.tables = [self.tables[0][node].sum(0, keepdim=True)]
        for first, edges in ((1, looped), (1 + len(_STEPS), ops.add_sets(looped, alike, 1, 1))):
            walk = shares(edges)
            for source in (0, first, first + 2, first + 3):
                other.tables.append(ops.neighbor_reduce(self.tables[source], walk, "sum"))
        other.lengths = other._lengths()
        return other

    def between(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        sums = ops.shared_sums(self.rows, other.rows, u, v, self.worth)
        tables = zip(self.tables, other.tables, strict=True)
        return PairColumns([sums], [sums[1], *(ops.match_pairs(a, b, u, v) for a, b in tables)])

    def from_end(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        own, around = self.tables[0], (other.tables[1], other.tables[len(_STEPS) + 2])
        crossed = [ops.match_pairs(own, table, u, v) for table in around]
        return PairColumns([self.profile[:, u], self.lengths[:, u]], crossed)

    def _lengths(self) -> Tensor:
        return torch.stack([torch.linalg.vector_norm(t, dim=1) for t in self.tables[::2]])
