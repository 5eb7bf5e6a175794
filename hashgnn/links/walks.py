"""Evidence from short walks and from personalised PageRank, both pruned to their heaviest ends."""

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets
from hashgnn.links.columns import Columns
from hashgnn.links.rows import diagonal, heaviest, scaled, shares, totals

RESTART = 0.3
_ROUNDS = 5


class Steps:
    """One relation's matrix, divided on each side by the roots of the degrees.

    Attributes:
        forth: A row for each node that edges leave.
        back: The transpose; the same object if the matrix is symmetric.
        roots: The roots of the degrees, plus 1, for each of those.
    """

    def __init__(self, edges: Sets, symmetric: bool) -> None:
        reverse = edges if symmetric else ops.transpose(edges, len(edges))
        self.roots = (totals(edges) + 1).sqrt(), (totals(reverse) + 1).sqrt()
        self.forth = scaled(edges, 1 / self.roots[0], 1 / self.roots[1])
        self.back = self.forth if symmetric else ops.transpose(self.forth, len(edges))
        self.symmetric = symmetric


class Walks:
    """Walks of two to four steps. A node keeps the `keep` heaviest ends of its two-step ones.

    In a directed relation the three steps are u -> a <- b -> v: nodes like u link to v.
    """

    def __init__(self, steps: Steps, keep: int) -> None:
        def peers(first: Sets, second: Sets) -> Sets:
            own = diagonal(steps.roots[0])
            return ops.multiply_sets(first, heaviest(second, 4 * keep), keep, own)

        self.steps, forth, back = steps, steps.forth, steps.back
        self.source_peers = peers(forth, back)
        self.target_peers = self.source_peers if steps.symmetric else peers(back, forth)
        self.worth = (steps.roots[0] * steps.roots[1]).sqrt()
        sides = [
            (forth, self.source_peers, steps.roots[0]),
            (back, self.target_peers, steps.roots[1]),
        ]
        self.profile = torch.stack(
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

    def between(self, u: Tensor, v: Tensor) -> Columns:
        steps = self.steps
        tables = (steps.forth, self.source_peers if steps.symmetric else steps.back)
        return Columns([ops.shared_sums(rows, rows, u, v, self.worth) for rows in tables], [])

    def from_end(self, u: Tensor, v: Tensor) -> Columns:
        forth, back = self.steps.forth, self.steps.back
        tables = [(self.source_peers, back)]
        if not self.steps.symmetric:
            tables += [(forth, self.target_peers), (forth, back)]
        sums = [ops.shared_sums(a, b, u, v, self.worth) for a, b in tables]
        return Columns([*sums, self.profile[:, u]], [])


class PageRank:
    """Each node's personalised PageRank, as its `keep` heaviest entries."""

    def __init__(self, edges: Sets, steps: Steps, keep: int) -> None:
        self.walk, self.steps = shares(edges), steps
        start = self.ranks = diagonal(torch.ones_like(steps.roots[0]))
        for _ in range(_ROUNDS):
            onward = ops.multiply_sets(self.walk, self.ranks, keep, None)
            self.ranks = ops.add_sets(onward, start, 1 - RESTART, RESTART)
        nodes, root = start.ids.long(), steps.roots[0]
        self.worth = root**2
        returns = ops.shared_sums(self.ranks, start, nodes, nodes, root)[1] - RESTART
        self.profile = torch.stack([self.ranks.sizes().float(), totals(self.ranks), returns])

    def between(self, u: Tensor, v: Tensor) -> Columns:
        return Columns([ops.shared_sums(self.ranks, self.ranks, u, v, self.worth)], [])

    def from_end(self, u: Tensor, v: Tensor) -> Columns:
        # Taking the last step from v's side reaches the nodes that u's row has dropped.
        last = ops.shared_sums(self.ranks, self.walk, u, v, self.worth)
        return Columns([last, self.profile[:, u]], [])
