"""`Snapshot`: all that is worked out about one graph, and the features of any pairs on it.

A stored head was trained on exactly these columns. So a change to them, here or in the evidence
that they come from, needs a new `Model.version`, with the old code kept for the files that name it.
"""

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets
from hashgnn.inputs.graph import Graph
from hashgnn.links.columns import Columns, Evidence, stacked
from hashgnn.links.content import Content, Topics
from hashgnn.links.history import Past, stamps
from hashgnn.links.low_rank import LowRank
from hashgnn.links.problem import Problem
from hashgnn.links.rows import weight_at
from hashgnn.links.walks import PageRank, Steps, Walks
from hashgnn.methods.spectral import SpectralSketch

_ENTRIES = 2**24  # In one table. A large graph gets narrower rows, down to a least width.


def width(num_nodes: int, least: int, most: int) -> int:
    return min(most, max(least, _ENTRIES // max(1, num_nodes)))


def content_of(problem: Problem, dim: int, seed: int) -> Content | None:
    if problem.x is None:
        return None
    return Content(problem.x, problem.counts, width(problem.num_nodes, 64, max(4, dim // 4)), seed)


class Snapshot:
    """The graph is seen as one undirected whole, and as the predicted relation if that differs."""

    def __init__(self, problem: Problem, content: Content | None, dim: int, seed: int) -> None:
        self.problem, self.content, count = problem, content, problem.num_nodes
        forth = ops.compress(problem.links[0], problem.links[1], _strengths(problem), count)
        forth = _damped(forth)
        whole = ops.add_sets(forth, ops.transpose(forth, count), 1, 1)
        relation = forth if problem.directed else whole
        self.links = whole if problem.symmetric else forth
        self.others = None
        if problem.others is not None:
            u, v = torch.cat([problem.others.pairs, problem.others.pairs.flip(0)], 1)
            self.others = ops.compress(u, v, None, count)
            whole = ops.add_sets(whole, self.others, 1, 1)
        views = [Steps(whole, symmetric=True)]
        if relation is not whole:
            views.append(Steps(relation, symmetric=not problem.directed))
        walks = [Walks(steps, width(count, 48, 1024)) for steps in views]
        self.walks = walks[-1]
        self.page_rank = PageRank(whole, views[0], width(4 * count, 32, 128))
        rank = max(4, 2 * width(count, 32, min(dim // 8, count // 8)))
        self.low_rank = LowRank(views[-1], problem.mask(problem.targets), rank, seed)
        self.evidence: list[Evidence] = [self, *walks, self.page_rank, self.low_rank]
        if content is not None:
            self.evidence.append(Topics(content, whole))
        model = SpectralSketch(width(count, 32, max(4, dim // 8)), seed=seed)
        self.vectors = model(None, Graph.from_senders(whole))
        # Orders the two ends of an undirected link: by degree, and then by what is around them.
        self.standing = whole.sizes() << 32 | walks[0].source_peers.sizes()

    def between(self, u: Tensor, v: Tensor) -> Columns:
        levels = [ops.match_pairs(self.vectors, self.vectors, u, v)]
        return Columns(
            [], levels if self.others is None else [*levels, weight_at(self.others, u, v)]
        )

    def from_end(self, u: Tensor, v: Tensor) -> Columns:
        # A directed link may have its reverse in the graph, and an event may repeat.
        tells = self.problem.directed or self.problem.times is not None
        return Columns([weight_at(self.links, u, v)] if tells else [], [])

    def describe(self, pairs: Tensor, past: Past | None) -> tuple[Tensor, Tensor]:
        """The amounts and levels of `Columns`. Pairs that share a source are fastest in a run."""
        u, v = pairs
        evidence = [*self.evidence, *([past] if past else [])]
        common = stacked(part.between(u, v) for part in evidence)
        near, far = (
            stacked(part.from_end(*ends) for part in evidence) for ends in ((u, v), (v, u))
        )
        turned = None
        if self.problem.symmetric:
            first, second = self.standing[u], self.standing[v]
            turned = (first > second) | (first == second) & (u > v)
        amounts, levels = (
            torch.cat(
                [both, a, b] if turned is None else [both, b.where(turned, a), a.where(turned, b)]
            )
            for both, a, b in zip(common, near, far, strict=True)
        )
        return amounts, levels


def _strengths(problem: Problem) -> Tensor | None:
    """What each link adds to its pair. An event counts for half once a tenth of all are later."""
    weights = problem.weights
    if weights is not None and len(weights):
        weights = (weights / weights.sort().values[len(weights) // 2]).clamp(1e-6, 1e6)
    if problem.times is None:
        return weights
    count = len(problem.times)
    fresh = (1 / (1 + 10 * (count - stamps(problem.times)) / count)).float().to(problem.device)
    return 3 * fresh if weights is None else 3 * fresh * weights


def _damped(links: Sets) -> Sets:
    """Roots keep a few heavy links from drowning the rest."""
    return links if links.weights is None else Sets(links.ptr, links.ids, links.weights.sqrt())
