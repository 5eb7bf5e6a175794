"""Pair features from the order of each source's events: which targets tend to follow which."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets, offsets
from hashgnn.links.evidence.columns import PairColumns
from hashgnn.links.evidence.history import Past
from hashgnn.links.evidence.rows import diagonal, scaled, totals
from hashgnn.links.graph.problem import Problem

_WINDOW, _PER_STEP, _BACKWARDS = 10, 0.75, 0.5
_EVENTS = 2**21  # Only this many of the latest events are counted.
RECENCY = 0.6  # A target's weight is multiplied by this for each later event of its source.
_ONLY_LAST = 0.1  # A much faster decay, which leaves little but the latest target.


class Transitions:
    """Weighted counts of how often one target follows another in the same source's history.

    A target counts if it comes up to ten events later, with a weight that decays with the distance.
    One that comes up to ten events earlier counts half as much. A target's *total* is 1 plus the
    sum of its counts.

    Attributes:
        onward: For each target, the `keep` other targets with the highest counts. A count is
            divided by the square root of the row's total and the fourth root of the column's.
        inward: The transpose of `onward`.
        worth: The square root of each target's total.
    """

    def __init__(self, problem: Problem, keep: int) -> None:
        links, count = problem.links[:, -_EVENTS:], problem.num_nodes
        if problem.symmetric:
            links = torch.stack([links, links.flip(0)], 2).flatten(1)
        sources, order = links[0].sort(stable=True)
        targets = links[1, order].int()
        nearby = _nearby(sources.int(), targets)
        events = ops.transpose(
            Sets(torch.arange(len(targets) + 1, device=targets.device), targets), count
        )
        total = ops.neighbor_reduce(totals(nearby)[:, None], events, "sum")[:, 0] + 1
        chances = ops.multiply_sets(scaled(events, 1 / total), nearby, keep, diagonal(total))
        self.onward = scaled(chances, total**0.5, total**-0.25)
        self.inward, self.worth = ops.transpose(self.onward, count), total**0.5


@dataclass(frozen=True)
class Sequence:
    """How strongly the transitions lead to v from u's latest targets, as seen by `past`."""

    transitions: Transitions
    past: Past
    symmetric: bool

    def between(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        """Unless links are symmetric, u is always the source here, and only its history is used."""
        return PairColumns([], []) if self.symmetric else self._walk(u, v)

    def from_end(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        return self._walk(u, other.past.named(v)) if self.symmetric else PairColumns([], [])

    def _walk(self, u: Tensor, v: Tensor) -> PairColumns:
        inward, worth = self.transitions.inward, self.transitions.worth
        tables, rows = self.past.latest_targets(u, (RECENCY, _ONLY_LAST))
        known, v = v < len(worth), v.clamp(max=len(worth) - 1)
        recent, last = (ops.shared_sums(table, inward, rows, v, worth) for table in tables)
        return PairColumns([torch.cat([recent, last[1:4]]) * known], [])


def _nearby(sources: Tensor, targets: Tensor) -> Sets:
    """For each event, the weighted targets of nearby events of its source. Targets may repeat."""
    steps = torch.arange(_WINDOW, device=sources.device).float()
    weights = torch.cat(
        [_BACKWARDS * _PER_STEP ** steps.flip(0), steps.new_zeros(1), _PER_STEP**steps]
    )
    owners, ids = (
        torch.nn.functional.pad(part, (_WINDOW, _WINDOW + 1), value=-1).unfold(0, len(weights), 1)[
            :-1
        ]
        for part in (sources, targets)
    )
    kept = (owners == sources[:, None]) & (weights > 0)
    return Sets(offsets(kept.sum(1)), ids[kept], weights.expand_as(kept)[kept])
