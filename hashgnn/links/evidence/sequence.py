"""Evidence from the order within each source's own history: which targets tend to follow which."""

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
_EVENTS = 2**21  # The latest so many are counted.
RECENCY = 0.6  # What a source's target is worth for each later one that it has.
_ONLY_LAST = 0.1


class Transitions:
    """How often one target comes up to ten places after another, or at half weight before it.

    Attributes:
        onward: Each target's `keep` heaviest, divided by the square root of its own total and by
            the fourth root of theirs.
        inward: The transpose.
        worth: The square root of each target's total, plus 1.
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
    """One step along the transitions, from the latest targets that `past` sees of a source."""

    transitions: Transitions
    past: Past
    symmetric: bool

    def between(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        """A directed pair keeps its order here, and only its source's history is of use."""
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
    """For each event, the targets around it in its source's history. A target may repeat."""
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
