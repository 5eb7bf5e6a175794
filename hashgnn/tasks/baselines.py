"""Simple baselines for link prediction: popularity, personalised PageRank, and EdgeBank.

Each takes a graph and returns a function from sources `[Q]` to the scores of all nodes `[Q, N]`.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.inputs.graph import Graph
from hashgnn.links.evidence.rows import scaled, totals

Table = Callable[[Tensor], Tensor]
_RESTART, _ROUNDS = 0.3, 16


def popularity(graph: Graph) -> Table:
    """Score a target by its in-degree, whatever the source."""
    degree = graph.degree().float()
    return lambda sources: degree.expand(len(sources), -1)


def pagerank(graph: Graph) -> Table:
    """Score a target by personalised PageRank from the source, with restart probability 0.3."""
    senders = graph.senders
    leaving = totals(ops.transpose(senders, len(senders))).clamp(min=1e-30)
    step = scaled(senders, torch.full_like(leaving, 1 - _RESTART), 1 / leaving)

    def table(sources: Tensor) -> Tensor:
        at = sources, torch.arange(len(sources), device=sources.device)
        ranks = leaving.new_zeros(len(senders), len(sources))
        for done in range(_ROUNDS + 1):
            ranks = ops.neighbor_reduce(ranks, step, "sum") if done else ranks
            ranks[at] += _RESTART
        return ranks.t()

    return table


def edgebank(graph: Graph) -> Table:
    """Score 1 for a pair that is already an edge, and otherwise 0 (Poursafaei et al., 2022)."""
    met = ops.transpose(graph.senders, graph.num_nodes)

    def table(sources: Tensor) -> Tensor:
        rows = met.select(sources)
        out = sources.new_zeros(len(sources), len(met), dtype=torch.float32)
        return out.index_put_((rows.rows(), rows.ids.long()), out.new_ones(()))

    return table
