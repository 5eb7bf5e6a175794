"""The tables that are precomputed for one graph, and the features of any node pairs on it.

Each group of features (each kind of evidence) has a name. A stored head lists the names that it was
trained on, and needs exactly those columns. So never change the columns that a name gives: add a
new name, and put it into `evidence_for`.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets
from hashgnn.links.evidence import sequence
from hashgnn.links.evidence.columns import Evidence, stacked
from hashgnn.links.evidence.content import Content, Topics
from hashgnn.links.evidence.direct import Cosine, ExistingEdges
from hashgnn.links.evidence.guest import Guest
from hashgnn.links.evidence.history import Past, stamps
from hashgnn.links.evidence.low_rank import Factors, LowRank
from hashgnn.links.evidence.rows import diagonal, shares
from hashgnn.links.evidence.walks import OddWalkCounts, PageRank, Steps, WalkCounts
from hashgnn.links.graph.problem import Problem

# The feature groups of version 2 files. "topics" gives no columns without node features, and "past"
# gives none without times.
FEATURES_2 = "cosine", "edges", "walks", "pagerank", "low rank", "topics", "past"
# The groups for a graph of only users and items, with at least `_BUSY` items per user on average.
# Short walks reach far enough there, so PageRank and the cosine would add almost nothing.
_BIPARTITE, _BUSY = ("edges", "odd walks", "factors", "topics", "past"), 15
EVIDENCE = {*FEATURES_2, *_BIPARTITE, "sequence"}
_ENTRIES = 2**24  # The budget of entries for one table. A large graph gets narrower rows.
NEWEST = 3  # The weight of the latest event. A link without a time has weight 1.


def evidence_for(problem: Problem) -> tuple[str, ...]:
    """The names of the feature groups that a new fit on this problem uses."""
    bipartite, least = problem.two_sided and problem.others is None, _BUSY * len(problem.sources)
    names = _BIPARTITE if bipartite and len(problem.known().ids) >= least else FEATURES_2
    return names if problem.times is None else (*names, "sequence")


def width(num_nodes: int, least: int, most: int) -> int:
    """The entries per node that fit in a table of `_ENTRIES`, clamped to `least` and `most`."""
    return min(most, max(least, _ENTRIES // max(1, num_nodes)))


def content_of(problem: Problem, dim: int, seed: int) -> Content | None:
    """The problem's `Content`, or None if it has no node features."""
    if problem.x is None:
        return None
    return Content(problem.x, problem.counts, width(problem.num_nodes, 64, max(4, dim // 4)), seed)


class Seekers(NamedTuple):
    """The query side of candidate generation. Each field has a sparse row for each source.

    Attributes:
        own: The source itself.
        links: The targets that it is linked to.
        steps: Its row of the normalised adjacency matrix, `Steps.forth`.
        peers: The sources that are most like it, by two-step walks.
        around: The probabilities of one random-walk step from it, over all relations.
        directions: The singular vectors in which it has the largest coordinates.
        latest: With times, its latest targets.
    """

    own: Sets
    links: Sets
    steps: Sets
    peers: Sets
    around: Sets
    directions: Sets
    latest: Sets | None


class Snapshot:
    """The precomputed tables of one graph, from which the features of any pairs are read.

    There are up to two views of the graph: all its edges as one undirected relation (`whole`), and
    the predicted relation alone, if that differs.

    Attributes:
        names: The feature groups, in the order of their columns.
        parts: For each name, its `Evidence` objects. "past" and "sequence" are not here, since they
            depend on each pair's moment.
        links: Each source's weighted targets.
        incoming: In a directed graph, the transpose of `links`.
        others: Each node's neighbours in the other relations.
        around: The random-walk transition matrix over all relations.
        standing: A key for each node, which orders the endpoints of an undirected pair.
    """

    def __init__(
        self, problem: Problem, content: Content | None, dim: int, seed: int, names: Sequence[str]
    ) -> None:
        self.problem, self.content, self.names, count = problem, content, names, problem.num_nodes
        forth = ops.compress(problem.links[0], problem.links[1], _strengths(problem), count)
        forth = _damped(forth)
        back = ops.transpose(forth, count)
        whole = ops.add_sets(forth, back, 1, 1)
        relation = forth if problem.directed else whole
        self.links = whole if problem.symmetric else forth
        self.incoming = back if problem.directed else None
        self.others = None
        if problem.others is not None:
            u, v = torch.cat([problem.others.pairs, problem.others.pairs.flip(0)], 1)
            self.others = ops.compress(u, v, None, count)
            whole = ops.add_sets(whole, self.others, 1, 1)
        views = [Steps(whole, symmetric=True)]
        if relation is not whole:
            views.append(Steps(relation, symmetric=not problem.directed))
        rank, keep = max(4, 2 * width(count, 32, min(dim // 8, count // 8))), width(count, 48, 1024)
        tells = problem.directed or problem.times is not None
        targets = problem.mask(problem.targets)
        builders: dict[str, Callable[[], list[Any]]] = {
            "walks": lambda: [WalkCounts(steps, keep, steps is views[0]) for steps in views],
            "odd walks": lambda: [OddWalkCounts(views[0], min(keep, 256))],
            "pagerank": lambda: [PageRank(whole, views[0], width(4 * count, 32, 128))],
            "low rank": lambda: [LowRank(views[-1], targets, rank, seed)],
            "factors": lambda: [Factors(views[0], targets, min(rank, 128), seed)],
            "topics": lambda: [] if content is None else [Topics(content, whole)],
            "cosine": lambda: [Cosine.of(whole, width(count, 32, max(4, dim // 8)), seed)],
            "edges": lambda: [ExistingEdges(self.links if tells else None, self.others)],
        }
        self.parts = {name: builders[name]() for name in names if name in builders}
        self.around = shares(whole) if self.page_rank is None else self.page_rank.walk
        self.transitions = None
        if "sequence" in names:
            self.transitions = sequence.Transitions(problem, width(4 * count, 32, 256))
        self.guest: Guest | None = None
        self.standing = self._standing(whole)

    @property
    def walks(self) -> WalkCounts:
        """The walk counts along the predicted relation."""
        return self._either("walks", "odd walks")[-1]

    @property
    def page_rank(self) -> PageRank | None:
        return self.parts["pagerank"][0] if "pagerank" in self.parts else None

    @property
    def low_rank(self) -> LowRank:
        return self._either("low rank", "factors")[0]

    def of_guest(self, node: Tensor, links: Sets) -> Self:
        """Fold in a source with these `links`, giving a snapshot whose tables have only its row.

        `node` holds the source's number in the graph, or is empty for a new source.
        """
        own = Sets(node.new_tensor([0, len(node)]), node.int())
        nothing = Sets(own.ptr * 0, own.ids[:0], links.weights_or_ones()[:0])
        back, others = (
            rows.select(node) if rows is not None and len(node) else nothing
            for rows in (self.incoming, self.others)
        )
        whole = ops.add_sets(ops.add_sets(links, back, 1, 1), others, 1, 1)
        incoming = links if self.problem.symmetric else back
        guest = Guest(own, links, incoming, back if self.problem.directed else links, others, whole)
        other = copy.copy(self)
        other.parts = {
            n: [part.of_guest(guest) for part in parts] for n, parts in self.parts.items()
        }
        other.links, other.guest, other.standing = links, guest, other._standing(whole)
        other.around = shares(whole)
        return other

    def seekers(self, nodes: Tensor, past: Past | None) -> Seekers:
        """Gather the `Seekers` rows of `nodes`. `past` has a moment for each of them."""
        own = Sets(diagonal(nodes).ptr, nodes.int()) if self.guest is None else self.guest.own
        tables = self.links, self.walks.steps.forth, self.walks.source_peers, self.around
        links, steps, peers, around = (table.select(nodes) for table in tables)
        latest = None
        if self.transitions is not None and past is not None:
            (table,), rows = past.latest_targets(nodes, (sequence.RECENCY,))
            latest = table.select(rows)
        return Seekers(own, links, steps, peers, around, self.low_rank.seekers(nodes), latest)

    def describe(
        self, pairs: Tensor, past: Past | None, guest: tuple[Self, Past | None] | None = None
    ) -> tuple[Tensor, Tensor]:
        """Compute the count features and bounded features of pairs, each `[features, E]`.

        It is fastest if pairs with the same source are adjacent. `guest` is a snapshot from
        `of_guest` with its `Past`. If it is given, every source must be 0, the guest's row.
        """
        (u, v), (sources, their_past) = pairs, guest or (self, past)
        sides = [*zip(sources._evidence(their_past), self._evidence(past), strict=True)]
        common = [a.between(u, v, b) for a, b in sides]
        near = [a.from_end(u, v, b) for a, b in sides]
        far = [b.from_end(v, u, a) for a, b in sides]
        if not self.problem.symmetric:
            return stacked([*common, *near, *far])
        first, second = sources.standing[u], self.standing[v]
        turned = (first > second) | (first == second) & (u > v)
        count_features, bounded_features = (
            torch.cat([both, b.where(turned, a), a.where(turned, b)])
            for both, a, b in zip(stacked(common), stacked(near), stacked(far), strict=True)
        )
        return count_features, bounded_features

    def _either(self, name: str, bipartite: str) -> list[Any]:
        """The parts called `name`, or else those of its variant for bipartite graphs."""
        return self.parts[name if name in self.parts else bipartite]

    def _evidence(self, past: Past | None) -> list[Evidence]:
        parts = self.parts | {"past": [past] if past else []}
        if past and self.transitions:
            parts["sequence"] = [sequence.Sequence(self.transitions, past, self.problem.symmetric)]
        return [part for name in self.names for part in parts[name]]

    def _standing(self, whole: Sets) -> Tensor:
        """A sort key for each node: its degree, and then its number of two-step neighbours."""
        return whole.sizes() << 32 | self._either("walks", "odd walks")[0].source_peers.sizes()


def relative(weights: Tensor, usual: Tensor) -> Tensor:
    """The weights as multiples of the `usual` weight, clamped to a safe range."""
    return (weights / usual).clamp(1e-6, 1e6)


def usual_weight(weights: Tensor) -> Tensor:
    """The median weight."""
    return weights.sort().values[len(weights) // 2]


def _strengths(problem: Problem) -> Tensor | None:
    """The weight that each link adds to its pair, or None if there are no weights or times.

    Edge weights are divided by their median. Times add a hyperbolic recency decay: an event's
    weight halves when 10% of all events are newer.
    """
    weights = problem.weights
    if weights is not None and len(weights):
        weights = relative(weights, usual_weight(weights))
    if problem.times is None:
        return weights
    count = len(problem.times)
    fresh = (1 / (1 + 10 * (count - stamps(problem.times)) / count)).float().to(problem.device)
    return NEWEST * fresh if weights is None else NEWEST * fresh * weights


def _damped(links: Sets) -> Sets:
    """Take the square roots of the weights, so that a few heavy links do not dominate the rest."""
    return links if links.weights is None else Sets(links.ptr, links.ids, links.weights.sqrt())
