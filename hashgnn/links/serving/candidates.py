"""Candidate generation: the shortlist of targets that are worth scoring for each source.

The cost of a shortlist depends on the source's neighbourhood, not on the size of the graph.
"""

from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets, offsets
from hashgnn.links.evidence.rows import among, diagonal, heaviest, reached, shares
from hashgnn.links.evidence.snapshot import Seekers, Snapshot, width

_PEERS = 64  # Without PageRank, this many of the most similar sources propose their targets.
_POPULAR = 0.1  # The popularity guide has a small vote, as it mainly serves to fill short lists.


def list_length(num_nodes: int) -> int:
    """The default length of a shortlist, which is shorter in a large graph."""
    return width(num_nodes, 48, 192)


class Shortlists:
    """Generates candidates: several heuristics vote for targets, and the top `length` are kept.

    Each heuristic is called a guide. It is a sparse product of one of the source's rows in
    `Seekers` and a table that is built once. The guides use short walks, PageRank or similar
    sources, singular vectors, popularity, similar features, earlier links and transitions between
    targets.

    Args:
        snapshot: The graph and its tables.
        length: The greatest number of targets in a list.
        targets: A mask of the nodes that may be listed.
    """

    def __init__(self, snapshot: Snapshot, length: int, targets: Tensor) -> None:
        self.snapshot, self.length, self.targets = snapshot, length, targets
        content, transitions = snapshot.content, snapshot.transitions
        self.peers = heaviest(snapshot.walks.target_peers, 256)
        self.ranks = None
        if snapshot.page_rank is not None:  # Otherwise the graph is bipartite, and needs no mask.
            self.peers, self.ranks = (
                among(t, targets) for t in (self.peers, snapshot.page_rank.ranks)
            )
        self.holders = heaviest(among(snapshot.low_rank.holders, targets), 2 * length)
        self.alike = None if content is None else among(shares(content.alike), targets)
        self.onward = None if transitions is None else among(transitions.onward, targets)
        self.popular = self._popular(targets)

    def __call__(
        self,
        seekers: Seekers,
        repeats: bool,
        blocked: Sets | None = None,
        allowed: Tensor | None = None,
    ) -> Sets:
        """Return a row of candidates for each source, weighted by their share of the votes.

        Args:
            seekers: The sources.
            repeats: Whether targets that a source is already linked to may be listed.
            blocked: The targets that each source must not get.
            allowed: A mask that narrows the targets for this call.
        """
        own, around, length = seekers.own, seekers.around, self.length
        barred = own if repeats else ops.add_sets(own, seekers.links, 1, 1)
        barred = barred if blocked is None else ops.add_sets(barred, blocked, 1, 1)
        each = diagonal(self.popular.weights_or_ones().new_ones(len(own)))
        by_direction, popular = (seekers.directions, self.holders), self.popular
        if allowed is not None:  # Two tables were pruned without this mask, so rebuild them.
            allowed = allowed & self.targets
            first, holders = reached(seekers.directions, self.snapshot.low_rank.holders)
            by_direction = first, heaviest(among(holders, allowed), 2 * length)
            popular = self._popular(allowed)
        if self.ranks is not None:
            further = around, self.ranks
        else:
            further = heaviest(seekers.peers, _PEERS), self.snapshot.walks.steps.forth
        guides = [
            (seekers.steps, self.peers, 1.0),
            (*further, 1.0),
            (*by_direction, 1.0),
            (Sets(each.ptr, each.ids * 0), popular, _POPULAR),
        ]
        if self.alike is not None:
            guides.append((ops.add_sets(own, around, 1, 1), self.alike, 1.0))
        if repeats:
            partners = shares(seekers.links)
            guides.append((each, partners.where(self.targets[partners.ids]), 1.0))
        if self.onward is not None and seekers.latest is not None:
            guides.append((seekers.latest, self.onward, 1.0))
        votes = Sets(own.ptr * 0, own.ids[:0])
        for first, table, say in guides:
            if allowed is not None:
                first, table = reached(first, table)
                table = among(table, allowed)
            found = ops.multiply_sets(first, table, length, barred)
            votes = ops.add_sets(votes, shares(found), 1, say / len(guides))
        return shares(heaviest(votes, length))

    def _popular(self, allowed: Tensor) -> Sets:
        """One row that holds the allowed targets of the highest degree."""
        targets, roots = allowed.nonzero()[:, 0], self.snapshot.walks.steps.roots[1]
        everyone = Sets(
            offsets(targets.new_full((1,), len(targets))), targets.int(), roots[targets] ** 2
        )
        return heaviest(shares(everyone), 4 * self.length)
