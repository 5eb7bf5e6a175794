"""Pair features from short walks and personalised PageRank, pruned to each row's top entries."""

import copy
from typing import Self

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets
from hashgnn.links.evidence.columns import PairColumns
from hashgnn.links.evidence.guest import Guest
from hashgnn.links.evidence.rows import diagonal, heaviest, reached, scaled, shares, totals

RESTART = 0.3
_ROUNDS = 5


class Steps:
    """One relation's normalised adjacency matrix.

    Each entry is divided by `sqrt(degree + 1)` of both of its endpoints, using weighted degrees.

    Attributes:
        forth: The matrix, with a row of outgoing edges for each node.
        back: Its transpose, which is the same object if the matrix is symmetric.
        roots: `sqrt(out-degree + 1)` and `sqrt(in-degree + 1)` of each node.
    """

    def __init__(self, edges: Sets, symmetric: bool) -> None:
        reverse = edges if symmetric else ops.transpose(edges, len(edges))
        self.roots = (totals(edges) + 1).sqrt(), (totals(reverse) + 1).sqrt()
        self.forth = scaled(edges, 1 / self.roots[0], 1 / self.roots[1])
        self.back = self.forth if symmetric else ops.transpose(self.forth, len(edges))
        self.symmetric = symmetric

    def of_guest(self, forth: Sets, back: Sets) -> Self:
        """Normalise a guest's outgoing edges, `forth`, and its incoming edges, `back`."""
        other = copy.copy(self)
        other.roots = (totals(forth) + 1).sqrt(), (totals(back) + 1).sqrt()
        other.forth, other.back = (
            Sets(row.ptr, row.ids, row.weights_or_ones() / (own * theirs[row.ids]))
            for row, own, theirs in zip((forth, back), other.roots, self.roots[::-1], strict=True)
        )
        return other


class WalkCounts:
    """Degree-normalised counts of the walks of two to four steps between the nodes of a pair.

    A node's *peers* are the `keep` other nodes that its two-step walks reach with the most weight.
    In a directed relation, a three-step walk is u -> a <- b -> v: nodes that are like u link to v.
    `whole` says that `steps` holds all edges as one undirected relation.

    Attributes:
        source_peers: Each node's peers by shared targets, from `forth @ back`.
        target_peers: Each node's peers by shared sources, from `back @ forth`.
        worth: The weight of each intermediate node in `ops.shared_sums`, which grows with degree.
        profile: Statistics of each node's edges and peers, `[features, N]`.
    """

    def __init__(self, steps: Steps, keep: int, whole: bool = True) -> None:
        def peers(first: Sets, second: Sets) -> Sets:
            own = diagonal(steps.roots[0])
            return ops.multiply_sets(first, heaviest(second, 4 * keep), keep, own)

        self.steps, self.keep, self.whole = steps, keep, whole
        self.source_peers = peers(steps.forth, steps.back)
        self.target_peers = self.source_peers if steps.symmetric else peers(steps.back, steps.forth)
        self.worth, self.profile = (steps.roots[0] * steps.roots[1]).sqrt(), self._profile()

    def of_guest(self, guest: Guest) -> Self:
        def peers(first: Sets, second: Sets) -> Sets:
            first, second = reached(first, second)
            return ops.multiply_sets(first, heaviest(second, 4 * self.keep), self.keep, guest.own)

        other, rows = (
            copy.copy(self),
            [guest.whole] * 2 if self.whole else (guest.links, guest.back),
        )
        other.steps = steps = self.steps.of_guest(*rows)
        other.source_peers = other.target_peers = peers(steps.forth, self.steps.back)
        if not steps.symmetric:
            other.target_peers = peers(steps.back, self.steps.forth)
        other.profile = other._profile()
        return other

    def between(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        mine, theirs = (
            (side.steps.forth, side.source_peers if side.steps.symmetric else side.steps.back)
            for side in (self, other)
        )
        tables = zip(mine, theirs, strict=True)
        return PairColumns([ops.shared_sums(a, b, u, v, self.worth) for a, b in tables], [])

    def from_end(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        forth, back = self.steps.forth, other.steps.back
        tables = [(self.source_peers, back)]
        if not self.steps.symmetric:
            tables += [(forth, other.target_peers), (forth, back)]
        sums = [ops.shared_sums(a, b, u, v, self.worth) for a, b in tables]
        return PairColumns([*sums, self.profile.index_select(1, u)], [])

    def _profile(self) -> Tensor:
        steps = self.steps
        sides = [
            (steps.forth, self.source_peers, steps.roots[0]),
            (steps.back, self.target_peers, steps.roots[1]),
        ]
        return torch.stack(
            [
                column
                for rows, near, root in sides[: 2 - steps.symmetric]
                for column in (
                    rows.sizes().float(),
                    root**2 - 1,
                    totals(rows),
                    near.sizes().float(),
                    totals(near),
                    totals(Sets(near.ptr, near.ids, near.weights_or_ones() ** 2)),
                )
            ]
        )


class OddWalkCounts(WalkCounts):
    """Walk counts for a bipartite graph, where only walks of odd length join sources to targets."""

    def between(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        return PairColumns([], [])


class PageRank:
    """Each node's personalised PageRank vector, pruned to about its `keep` largest entries.

    Attributes:
        walk: The random-walk transition matrix.
        ranks: The PageRank vector of each node.
        worth: Each node's weighted degree plus 1, which weights it in `ops.shared_sums`.
        profile: For each node, `[3, N]`: the size and the sum of its vector, and the mass that
            walks bring back to the node.
    """

    def __init__(self, edges: Sets, steps: Steps, keep: int) -> None:
        self.walk, self.keep = shares(edges), keep
        start = self.ranks = diagonal(torch.ones_like(steps.roots[0]))
        for _ in range(_ROUNDS):
            onward = ops.multiply_sets(self.walk, self.ranks, keep, None)
            self.ranks = ops.add_sets(onward, start, 1 - RESTART, RESTART)
        nodes, root = start.ids.long(), steps.roots[0]
        self.worth = root**2
        returns = ops.shared_sums(self.ranks, start, nodes, nodes, root)[1] - RESTART
        self.profile = torch.stack([self.ranks.sizes().float(), totals(self.ranks), returns])

    def of_guest(self, guest: Guest) -> Self:
        """Fold in a guest, by one step from its neighbours' vectors.

        A new neighbour's vector has no entry for the guest, so the mass that returns from that
        neighbour is estimated.
        """
        other, edges, is_new = copy.copy(self), guest.whole, not len(guest.own.ids)
        other.walk = shares(edges)
        onward = ops.multiply_sets(other.walk, self.ranks, self.keep, None)
        other.ranks = ops.add_sets(onward, guest.own, 1 - RESTART, RESTART)
        theirs, degrees = self.ranks.select(edges.ids.long()), self.worth[edges.ids]
        known = totals(theirs.where(torch.isin(theirs.ids, guest.own.ids)))
        guess = RESTART * (1 - RESTART) * edges.weights_or_ones() / degrees * (degrees < self.keep)
        back = other.walk.weights_or_ones() * torch.where(known > 0, known, guess)
        total = (1 - RESTART) * totals(onward) + RESTART
        returns = (1 - RESTART) * back.sum(0, keepdim=True)
        other.profile = torch.stack([other.ranks.sizes().float() + is_new, total, returns])
        return other

    def between(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        return PairColumns([ops.shared_sums(self.ranks, other.ranks, u, v, self.worth)], [])

    def from_end(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        # Take the last step from v's side, so that v gets a value even if u's row has pruned it.
        last = ops.shared_sums(self.ranks, other.walk, u, v, self.worth)
        return PairColumns([last, self.profile.index_select(1, u)], [])
