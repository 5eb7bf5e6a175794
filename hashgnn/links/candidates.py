"""The targets that are worth scoring for a source. Their cost depends on its surroundings alone."""

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets, offsets
from hashgnn.links.rows import among, diagonal, heaviest, shares
from hashgnn.links.snapshot import Snapshot, width

_POPULAR = 0.1  # The most linked targets mainly serve to fill short lists.


def list_length(num_nodes: int) -> int:
    return width(num_nodes, 48, 192)


class Shortlists:
    """Several guides each propose targets, and the `length` with the most weight are kept.

    Args:
        snapshot: The graph.
        length: The most that a list holds.
        allowed: A mask of the targets that may be listed.
        repeats: Whether a source's earlier partners may be listed.
        blocked: The targets that each source must not get.
    """

    def __init__(
        self,
        snapshot: Snapshot,
        length: int,
        allowed: Tensor,
        repeats: bool,
        blocked: Sets | None = None,
    ) -> None:
        self.blocked = blocked
        self.snapshot, self.length, self.repeats = snapshot, length, repeats
        walks, ranks = snapshot.walks, snapshot.page_rank
        self.peers = among(heaviest(walks.target_peers, 256), allowed)
        self.ranks = among(ranks.ranks, allowed)
        self.holders = snapshot.low_rank.holders(allowed, 2 * length)
        self.partners = among(shares(snapshot.links), allowed) if repeats else None
        content = snapshot.content
        self.alike = None if content is None else among(shares(content.alike), allowed)
        targets, roots = allowed.nonzero()[:, 0], walks.steps.roots[1]
        everyone = Sets(
            offsets(targets.new_full((1,), len(targets))), targets.int(), roots[targets] ** 2
        )
        self.popular = heaviest(shares(everyone), 4 * length)

    def __call__(self, nodes: Tensor) -> Sets:
        """A row for each node. A target's weight is its share of the guides' votes."""
        snapshot, length = self.snapshot, self.length
        ones = torch.ones_like(nodes, dtype=torch.float32)
        own = Sets(diagonal(ones).ptr, nodes.int())
        barred = own if self.repeats else ops.add_sets(own, snapshot.links.select(nodes), 1, 1)
        if self.blocked is not None:
            barred = ops.add_sets(barred, self.blocked.select(nodes), 1, 1)
        around = snapshot.page_rank.walk.select(nodes)
        guides = [
            (snapshot.walks.steps.forth.select(nodes), self.peers, 1.0),
            (around, self.ranks, 1.0),
            (snapshot.low_rank.seekers(nodes), self.holders, 1.0),
            (Sets(own.ptr, own.ids * 0), self.popular, _POPULAR),
        ]
        if self.alike is not None:
            guides.append((ops.add_sets(own, around, 1, 1), self.alike, 1.0))
        if self.partners is not None:
            guides.append((own, self.partners, 1.0))
        votes = Sets(own.ptr * 0, own.ids[:0])
        for first, second, say in guides:
            found = ops.multiply_sets(first, second, length, barred)
            votes = ops.add_sets(votes, shares(found), 1, say / len(guides))
        return shares(heaviest(votes, length))
